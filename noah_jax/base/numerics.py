"""Array operations that stay accurate in float32 and quick under XLA."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Shaped

TINY = 1e-37
_LOG_ALMOST_ONE = -1e-7
RUN_LENGTH = 32
# For this few values, starting a pass of a search costs more than its probes do.
_FEW_VALUES, _PROBES_PER_PASS = 256, 15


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
        complement = jnp.where(x > -1 / 16, -x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120)))), 1 - p)
        near_zero = -p * (1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p * (1 / 5 + p / 6)))))
    else:
        complement, near_zero = -jnp.expm1(x), jnp.log1p(-p)
    log_complement = jnp.where(p < 1 / 16, near_zero, jnp.log(complement))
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
    return array.at[nowhere].set(0, mode="drop", unique_indices=True)


def lookup(table: Array, index: Int[Array, "*shape"]) -> Array:
    """``table[index]`` for indices that are known to be in range, without the checks."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def running_sum(values: Float[Array, "length width"]) -> Float[Array, "length width"]:
    """The cumulative sum down each column, as triangular products: `jnp.cumsum` is slow on the CPU.

    It is quickest if the length is at most `RUN_LENGTH` or a multiple of it.
    """
    length, width = values.shape
    triangle = jnp.asarray(np.tri(min(length, RUN_LENGTH)), values.dtype)
    if length <= RUN_LENGTH:
        return matmul(triangle, values)
    runs = jnp.pad(values, ((0, -length % RUN_LENGTH), (0, 0))).reshape(-1, RUN_LENGTH, width)
    within = matmul(jnp.broadcast_to(triangle, (len(runs), *triangle.shape)), runs)
    before = materialized(jnp.pad(running_sum(within[:, -1])[:-1], ((1, 0), (0, 0))))
    return (within + before[:, None]).reshape(-1, width)[:length]


def first_above(
    table: Shaped[Array, "length width"], column: Int[Array, " count"] | int, value: Shaped[Array, " count"]
) -> Int[Array, " count"]:
    """The first row at which an ascending column exceeds each value; the last row if none does."""
    length, width = table.shape
    if len(value) <= _FEW_VALUES:
        return _first_above_in_few_passes(table, jnp.broadcast_to(column, value.shape), value)
    passes = (length - 1).bit_length()

    def narrow(done: Array, row: Array) -> Array:
        ahead = jnp.minimum(row + (jnp.int32(1) << (passes - 1 - done).astype(jnp.int32)), length - 1)
        return jnp.where(lookup(table.ravel(), (ahead - 1) * width + column) <= value, ahead, row)

    return jax.lax.fori_loop(0, passes, narrow, jnp.zeros(value.shape, jnp.int32))


def _first_above_in_few_passes(table: Array, column: Array, value: Array) -> Array:
    length, width = table.shape
    row, span = jnp.zeros(value.shape, jnp.int32), length
    while span > 1:
        step = -(-span // (_PROBES_PER_PASS + 1))
        probes = jnp.minimum(row[:, None] + np.arange(step - 1, span - 1, step, dtype=np.int32)[None], length - 1)
        is_passed = lookup(table.ravel(), probes * width + column[:, None]) <= value[:, None]
        row, span = row + step * is_passed.sum(1, dtype=jnp.int32), step
    return jnp.minimum(row, length - 1)


def draw_from_columns(
    key: PRNGKeyArray, weights: Float[Array, "length width"], column: Int[Array, " count"]
) -> Int[Array, " count"]:
    """Draws a row from each given column, in proportion to the weights."""
    cumulative = running_sum(weights)
    value = jax.random.uniform(key, column.shape, weights.dtype) * lookup(cumulative[-1], column)
    return first_above(cumulative, column, value)


def draw_categorical(key: PRNGKeyArray, logits: Float[Array, " length"], count: int) -> Int[Array, " count"]:
    """Draws from softmax(logits), in two levels where one float32 cannot tell the categories apart."""
    weights = jnp.exp(logits - logits.max())
    only_column = jnp.zeros(count, jnp.int32)
    if len(logits) <= 2048:
        return draw_from_columns(key, weights[:, None], only_column)
    column_key, row_key = jax.random.split(key)
    table = jnp.pad(weights, (0, -len(weights) % 1024)).reshape(-1, 1024)
    column = draw_from_columns(column_key, table.sum(0)[:, None], only_column)
    return jnp.minimum(draw_from_columns(row_key, table, column) * 1024 + column, len(logits) - 1)
