"""Keys: their checks, those derived for a purpose, and random numbers by counter."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, UInt32

from noah_jax.errors import InputError, excerpt


class Purpose(enum.IntEnum):
    """What a derived key is for. A sample numbers its own parts from 0, so these numbers lie far above."""

    FITTING = 2**31  # callers may pass one key to both `fit` and `generate`
    LAST_REPLICA = 2**31 + 1
    STEERING_TRIALS = 2**31 + 2
    TRADING_PILOT = 2**31 + 3
    RESIZING = 2**31 + 4
    FURTHER_PERIODS = 2**31 + 5
    FURTHER_DRAWS = 2**31 + 6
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


def key_parts(key: PRNGKeyArray) -> tuple[np.ndarray, Any]:
    """The numbers and the implementation of a key, which can travel to other processes' devices as the key cannot."""
    return np.asarray(jax.random.key_data(key)), jax.random.key_impl(key)


# ----------------------------------------
# Random numbers that are a function of a key and a counter: Threefry-2×32 (Salmon et al., SC 2011).
#
# A sampler that counts by hyperedge gives the same hyperedges however its work is divided.


Stream = UInt32[Array, " 2"]

# The golden ratio spreads the streams' keys, so that none is that of a small seed.
_STREAM_STEP = 0x9E3779B9
_LAST_TURN = np.uint32(2**32 - 1)


def streams(key: PRNGKeyArray, count: int) -> UInt32[Array, "count 2"]:
    """Independent streams from a key of any kind. None has the numbers that `jax.random` draws from the key."""
    words = jax.random.key_data(key)
    if words.shape != (2,):
        words = jax.random.bits(key, (2,), jnp.uint32)
    steps = np.arange(1, count + 1, dtype=np.uint32) * np.uint32(_STREAM_STEP)
    return words[None] ^ np.column_stack([steps, 0 * steps])


def substream(stream: Stream, number: Int[ArrayLike, ""]) -> Stream:
    """Another stream for each number. It takes the last turn, which `uniform` should not be given as well."""
    return encrypt(stream, jnp.asarray(number).astype(jnp.uint32), _LAST_TURN)


def uniform(stream: Stream, subject: Int[ArrayLike, "..."], turn: Int[ArrayLike, "..."]) -> Float[Array, "..."]:
    """A number strictly between 0 and 1 for each pair of counters. The two broadcast."""
    return uniform_pair(stream, subject, turn)[0]


def uniform_pair(stream: Stream, subject: Int[ArrayLike, "..."], turn: Int[ArrayLike, "..."]) -> tuple[Array, Array]:
    """`uniform`, and a second such number at no further cost."""
    counters = (jnp.asarray(counter).astype(jnp.uint32) for counter in (subject, turn))
    words = encrypt(stream, *jnp.broadcast_arrays(*counters))
    first, second = (((bits >> 9).astype(jnp.float32) + 0.5) / 2**23 for bits in words)
    return first, second


def encrypt(stream: Stream, left: UInt32[Array, "..."], right: UInt32[ArrayLike, "..."]) -> UInt32[Array, "2 ..."]:
    return threefry_2x32(stream, jnp.stack([left, jnp.asarray(right)]))
