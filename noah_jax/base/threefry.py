"""Random numbers that are a function of a key and a counter: Threefry-2×32 (Salmon et al., SC 2011).

`jax.random` has the same cipher, but on a CPU it runs it as a loop, which takes a third of a second to compile
wherever it stands. Written out, it is one small kernel. And a sampler that counts by hyperedge gives the same
hyperedges however its work is divided.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, UInt32

Stream = UInt32[Array, " 2"]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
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
    return jnp.stack(encrypt(stream, jnp.asarray(number).astype(jnp.uint32), _LAST_TURN))


def uniform(stream: Stream, subject: Int[ArrayLike, "..."], turn: Int[ArrayLike, "..."]) -> Float[Array, "..."]:
    """A number strictly between 0 and 1 for each pair of counters. The two broadcast."""
    return uniform_pair(stream, subject, turn)[0]


def uniform_pair(stream: Stream, subject: Int[ArrayLike, "..."], turn: Int[ArrayLike, "..."]) -> tuple[Array, Array]:
    """`uniform`, and a second such number at no further cost."""
    counters = (jnp.asarray(counter).astype(jnp.uint32) for counter in (subject, turn))
    words = encrypt(stream, *jnp.broadcast_arrays(*counters))
    first, second = (((bits >> 9).astype(jnp.float32) + 0.5) / 2**23 for bits in words)
    return first, second


@jax.jit
def encrypt(stream: Stream, left: UInt32[Array, "..."], right: UInt32[Array, "..."]) -> tuple[Array, Array]:
    """Twenty rounds, with a part of the key added after every four."""
    parts = [stream[0], stream[1], stream[0] ^ stream[1] ^ _PARITY]
    left, right = lax.add(left, parts[0]), lax.add(right, parts[1])
    for block in range(1, 6):
        for bits in _ROTATIONS[1 - block % 2]:
            left = lax.add(left, right)
            rotated = lax.bitwise_or(
                lax.shift_left(right, np.uint32(bits)), lax.shift_right_logical(right, np.uint32(32 - bits))
            )
            right = lax.bitwise_xor(rotated, left)
        left = lax.add(left, parts[block % 3])
        right = lax.add(lax.add(right, parts[(block + 1) % 3]), np.uint32(block))
    return left, right
