"""Array operations that stay accurate in float32 and quick under XLA."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

# About the least normal float32, to add where a divisor may be 0.
TINY = 1e-37
# The logarithm of the largest float32 below 1.
_LOG_ALMOST_ONE = -1e-7
# Below this, five or six terms of a series are exact in float32.
_SERIES_RANGE = 1 / 16
# Long rows are summed in *runs* of this length, each by one small matrix product.
RUN_LENGTH = 32
# A uniform float32 has 23 bits, which leaves about 13 for each of so many categories.
_CATEGORIES_PER_ROW = 1024


def matmul(left: Array, right: Array) -> Array:
    """A matrix product in full precision, which accelerators do not give by default."""
    return jnp.matmul(left, right, precision="highest")


@jax.custom_jvp
def exp_and_log1mexp(log_p: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """p and log(1 − p) from log p. The second is accurate at both ends, and finite also at p = 1."""
    return _with_complement(log_p)[:2]


@exp_and_log1mexp.defjvp
def _exp_and_log1mexp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    p, log_complement, complement = _with_complement(primals[0])
    change = p * tangents[0]
    return (p, log_complement), (change, -change / complement)


def _with_complement(log_p: Array) -> tuple[Array, Array, Array]:
    x = jnp.minimum(log_p.ravel(), _LOG_ALMOST_ONE)
    p = jnp.exp(x)
    if x.dtype == jnp.float32:
        # The series of expm1 and log1p, where they matter: one exp and one log in all, which XLA vectorises.
        complement = jnp.where(x > -_SERIES_RANGE, -x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))), 1 - p)
        near_zero = -p * (1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p * (1 / 5 + p / 6)))))
    else:
        complement, near_zero = -jnp.expm1(x), jnp.log1p(-p)
    log_complement = jnp.where(p < _SERIES_RANGE, near_zero, jnp.log(complement))
    return p.reshape(log_p.shape), log_complement.reshape(log_p.shape), complement.reshape(log_p.shape)


def log1mexp(log_p: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """log(1 − p) from log p."""
    return exp_and_log1mexp(log_p)[1]


def materialized(array: Array) -> Array:
    """The same values, but stored. XLA on the CPU would recompute them in every gather that reads them.

    It fuses through `optimization_barrier`, but not through a scatter.
    """
    if array.size == 0:
        return array
    nowhere = tuple(np.array([length, length + 1], np.int32) for length in array.shape)
    return array.at[nowhere].set(np.zeros((), array.dtype), mode="drop", unique_indices=True)


def lookup(table: Array, index: Int[Array, "*shape"]) -> Array:
    """``table[index]`` for indices that are known to be in range, without the checks."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def running_sum(values: Float[Array, "count length"]) -> Float[Array, "count length"]:
    """The cumulative sum along each row, as triangular products: `jnp.cumsum` is slow on the CPU.

    It is quickest if the length is at most `RUN_LENGTH` or a multiple of it.
    """
    count, length = values.shape
    triangle = jnp.asarray(np.tri(min(length, RUN_LENGTH)).T, values.dtype)
    if length <= RUN_LENGTH:
        return matmul(values, triangle)
    runs = jnp.pad(values, ((0, 0), (0, -length % RUN_LENGTH))).reshape(-1, RUN_LENGTH)
    within = matmul(runs, triangle).reshape(count, -1, RUN_LENGTH)
    before = running_sum(jnp.pad(within[:, :-1, -1], ((0, 0), (1, 0))))
    return (within + before[:, :, None]).reshape(count, -1)[:, :length]


def first_above(
    table: Shaped[Array, "num_rows length"], row: Int[Array, " count"] | int, value: Shaped[Array, " count"]
) -> Int[Array, " count"]:
    """The first place at which an ascending row exceeds each value; the last place if it nowhere does."""
    length = table.shape[1]
    passes = (length - 1).bit_length()

    def narrow(done: Array, place: Array) -> Array:
        ahead = jnp.minimum(place + (jnp.int32(1) << (passes - 1 - done).astype(jnp.int32)), length - 1)
        return jnp.where(lookup(table.ravel(), row * length + ahead - 1) <= value, ahead, place)

    return jax.lax.fori_loop(0, passes, narrow, jnp.zeros(value.shape, jnp.int32))


def pick_in_rows(
    weights: Float[Array, "num_rows length"], row: Int[Array, " count"] | int, uniform_draw: Float[Array, " count"]
) -> Int[Array, " count"]:
    """Turns uniform numbers into places in the given rows, in proportion to the weights."""
    ends = running_sum(weights)
    return first_above(ends, row, uniform_draw * lookup(ends[:, -1], jnp.asarray(row)))


def pick_in_each_row(
    weights: Float[Array, "count length"], uniform_draw: Float[Array, " count"]
) -> Int[Array, " count"]:
    """`pick_in_rows` for one place in every row, without a loop. It never lands on a weight of 0."""
    ends = running_sum(weights)
    value = uniform_draw[:, None] * ends[:, -1:]
    # The last positive weight that begins at or before the value, whichever way the sums are rounded.
    before = jnp.pad(ends[:, :-1], ((0, 0), (1, 0)))
    return jnp.where((before <= value) & (weights > 0), jnp.arange(weights.shape[1], dtype=jnp.int32)[None], 0).max(1)


def pick_category(logits: Float[Array, " length"], uniform_draws: Float[Array, "2 count"]) -> Int[Array, " count"]:
    """Picks by softmax(logits), in two levels where one float32 cannot tell the categories apart."""
    weights = jnp.exp(logits - logits.max())
    if len(logits) <= 2 * _CATEGORIES_PER_ROW:
        return pick_in_rows(weights[None], 0, uniform_draws[0])
    table = jnp.pad(weights, (0, -len(weights) % _CATEGORIES_PER_ROW)).reshape(-1, _CATEGORIES_PER_ROW)
    row = pick_in_rows(table.sum(1)[None], 0, uniform_draws[1])
    return jnp.minimum(row * _CATEGORIES_PER_ROW + pick_in_rows(table, row, uniform_draws[0]), len(logits) - 1)


@jax.custom_batching.custom_vmap
def any_in_batch(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag itself, but under `vmap` whether any in the batch is set.

    A loop that goes on by it stays one loop for the batch. Otherwise every turn would copy the whole state, to spare
    those that are done; so their further turns have to change nothing.
    """
    return flag


@any_in_batch.def_vmap
def _any_in_batch_under_vmap(size: int, is_batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags.any()), False
