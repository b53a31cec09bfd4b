"""Compiling can take longer than running. This spends less on it, or spends it while other work goes on."""

import contextlib
import enum
import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any

import jax

# The older code generator takes half the time, and its programs a quarter longer. XLA may drop it.
_OLDER_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
_NO_OPTIMISATION = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
_NO_SPLITTING = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


class Effort(enum.Enum):
    """How hard the CPU's compiler works. The more, the longer it takes, and the quicker the program runs."""

    LITTLE = enum.auto()  # its programs take about three times as long
    SOME = enum.auto()
    FULL = enum.auto()


def compiled_quickly(function: Callable[..., Any], *, effort: Effort = Effort.LITTLE, **options: Any) -> Any:
    """`jax.jit` with the given effort. It has to be the outermost ``jit``."""

    def for_compiler() -> dict[str, Any]:
        return {Effort.LITTLE: {**_known(), **_NO_OPTIMISATION}, Effort.SOME: _known(), Effort.FULL: {}}[effort]

    return _jitted_when_called(function, for_compiler, options)


def compiled_for_one_thread(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` for a program that several threads call side by side. It has to be the outermost ``jit``.

    On a CPU, XLA would also split each operation between the cores, whose caches would then keep trading the data.
    """
    return _jitted_when_called(function, lambda: _NO_SPLITTING, options)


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


def _jitted_when_called(
    function: Callable[..., Any], for_compiler: Callable[[], dict[str, Any]], options: dict[str, Any]
) -> Any:
    """Finding the compiler's options can start a device, which an import may not do."""
    jitted = functools.cache(lambda: jax.jit(function, compiler_options=for_compiler() or None, **options))
    return lambda *arguments: jitted()(*arguments)


@functools.cache
def _known() -> dict[str, Any]:
    try:
        jax.jit(lambda: (), compiler_options=_OLDER_EMITTERS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _OLDER_EMITTERS
