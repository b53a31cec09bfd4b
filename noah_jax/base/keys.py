"""Checks and derives JAX keys, and carries them over to the steps that run on the host."""

import enum
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, excerpt


class Purpose(enum.IntEnum):
    """What a derived key is for. A sample numbers its own parts from 0, so these numbers lie far above."""

    FITTING = 2**31  # callers may pass one key to both `fit` and `generate`
    LAST_REPLICA = 2**31 + 1
    STEERING_TRIALS = 2**31 + 2
    TRADING_PILOT = 2**31 + 3
    RESIZING = 2**31 + 4
    SELECTION = 2**32 - 1


def key_for(key: PRNGKeyArray, purpose: Purpose) -> PRNGKeyArray:
    return jax.random.fold_in(key, int(purpose))


def with_further_keys(key: PRNGKeyArray, count: int) -> list[PRNGKeyArray]:
    """``count`` keys for as many samples, of which the first is the key itself."""
    return [key, *(jax.random.fold_in(key, Purpose.SELECTION - index) for index in range(1, count))]


def check_key(key: object) -> None:
    """Accepts both styles of key."""
    dtype, shape = getattr(key, "dtype", np.dtype(object)), getattr(key, "shape", None)
    is_typed_key = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and shape == ()
    is_raw_key = dtype == np.uint32 and shape in ((2,), (4,))
    if not (is_typed_key or is_raw_key):
        raise InputError(f"the first argument is {excerpt(key)}; give one key, such as jax.random.key(0)")


def numpy_rng(key: PRNGKeyArray, *path: int) -> np.random.Generator:
    """A NumPy generator that depends on the key and on ``path`` alone."""
    return np.random.default_rng([*np.asarray(jax.random.key_data(key)).tolist(), len(path), *path])


def portable(key: PRNGKeyArray) -> Callable[[], PRNGKeyArray]:
    """Makes the key anew inside a compiled function, which may then run on the devices of other processes too."""
    numbers, impl = key_parts(key)
    return lambda: jax.random.wrap_key_data(jnp.asarray(numbers), impl=impl)


def key_parts(key: PRNGKeyArray) -> tuple[np.ndarray, Any]:
    """The numbers and the implementation of a key, which can travel to other processes' devices as the key cannot."""
    return np.asarray(jax.random.key_data(key)), jax.random.key_impl(key)
