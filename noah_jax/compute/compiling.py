"""`jax.jit` for the programs that our own jobs run. On a small input, compiling them is most of the time."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# XLA's older code generator, at LLVM's first level and in one piece, takes half as long. Most programs run as fast.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


class Compiled:
    """The options go with this program alone, so a caller's own are untouched. It cannot be called under `jit`.

    One that ``runs_long`` gets XLA's own options, which make gathers up to twice as quick.
    """

    def __init__(self, function: Callable[..., Any], runs_long: bool = False, **jit_options: Any) -> None:
        self._jitted = functools.cache(  # the options ask for the device, which must not happen on import
            lambda: jax.jit(function, compiler_options={} if runs_long else _options(), **jit_options)
        )

    def __call__(self, *arguments: Any) -> Any:
        return self._jitted()(*arguments)

    def compile_for(self, *arguments: Any) -> None:
        """Ahead of the first call with arguments of these shapes."""
        self._jitted().lower(*arguments).compile()


@functools.cache
def _options() -> dict[str, Any]:
    """None of them on an accelerator, or under a version of XLA that does not know them all."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS
