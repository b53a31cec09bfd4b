"""Random numbers that are a function of a key and a counter: Threefry-2×32 (Salmon et al., SC 2011).

A sampler that counts by hyperedge gives the same hyperedges however its work is divided.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import threefry_2x32
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, UInt32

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


def encrypt(stream: Stream, left: UInt32[Array, "..."], right: UInt32[Array, "..."]) -> UInt32[Array, "2 ..."]:
    return threefry_2x32(stream, jnp.stack([left, right]))
