"""Checks and derives JAX keys, and carries them over to the steps that run on the host."""

from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, excerpt


def check_key(key: object) -> None:
    """Accepts both styles of key."""
    dtype, shape = getattr(key, "dtype", np.dtype(object)), getattr(key, "shape", None)
    is_typed = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if shape not in ([()] if is_typed else [(2,), (4,)] if dtype == np.uint32 else []):
        raise InputError(f"the first argument is {excerpt(key)}; give one key, such as jax.random.key(0)")


def fitting_key(key: PRNGKeyArray) -> PRNGKeyArray:
    """A stream that no chunk of a sample uses, since callers may pass one key to both `fit` and `generate`."""
    return jax.random.fold_in(key, 2**31)


def numpy_rng(key: PRNGKeyArray, *path: int) -> np.random.Generator:
    """A NumPy generator that depends on the key and on ``path`` alone."""
    return np.random.default_rng([*np.asarray(jax.random.key_data(key)).tolist(), len(path), *path])


def key_parts(key: PRNGKeyArray) -> tuple[np.ndarray, Any]:
    """The numbers and the kind of a key, which can travel to other processes' devices as the key cannot."""
    return np.asarray(jax.random.key_data(key)), jax.random.key_impl(key)
