"""Checks and derives JAX keys, and carries them over to the steps that run on the host."""

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, excerpt


def check_key(key: object) -> None:
    """Accepts both styles of key."""
    dtype, shape = getattr(key, "dtype", np.dtype(object)), getattr(key, "shape", None)
    if shape != (() if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) else (2,) if dtype == np.uint32 else -1):
        raise InputError(f"the first argument is {excerpt(key)}; give one key, such as jax.random.key(0)")


def fitting_key(key: PRNGKeyArray) -> PRNGKeyArray:
    """A stream that no chunk of a sample uses, since callers may pass one key to both `fit` and `generate`."""
    return jax.random.fold_in(key, 2**31)


def numpy_rng(key: PRNGKeyArray, *path: int) -> np.random.Generator:
    """A NumPy generator that depends on the key and on ``path`` alone."""
    return np.random.default_rng([*np.asarray(jax.random.key_data(key)).tolist(), len(path), *path])
