"""For programs that take longer to compile than to run."""

from collections.abc import Callable
from typing import Any

import jax

_LITTLE_EFFORT = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}


def compiled_quickly(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit` without LLVM's optimisations. It has to be the outermost ``jit``."""
    return jax.jit(function, compiler_options=_LITTLE_EFFORT, **options)
