"""For programs that take longer to compile than to run."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any

import jax

_LITTLE_EFFORT = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
# The older code generator takes half the time. XLA may drop it.
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}


def compiled_quickly(function: Callable[..., Any], *, optimised: bool = False, **options: Any) -> Any:
    """`jax.jit` on the CPU's quicker compiler, by default without optimisations. It has to be the outermost ``jit``."""

    @functools.cache
    def jitted() -> Any:
        effort = {} if optimised else _LITTLE_EFFORT
        return jax.jit(function, compiler_options={**_known(), **effort} or None, **options)

    return lambda *arguments: jitted()(*arguments)


def compile_ahead(rehearsal: Callable[[], Iterable[Any]]) -> threading.Thread:
    """Takes the first item of a stream on another thread, which leaves its programs compiled for the real one.

    JAX lets a thread that needs a program wait for the one that is compiling it.
    """

    def rehearse() -> None:
        with contextlib.suppress(Exception):  # the real call will meet the same fault, and report it
            next(iter(rehearsal()))

    thread = threading.Thread(target=rehearse, name="compile ahead")
    thread.start()
    return thread


@functools.cache
def _known() -> dict[str, Any]:
    try:
        jax.jit(lambda: (), compiler_options=_OLDER_EMITTERS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _OLDER_EMITTERS
