"""Independent hyperedges."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from noah_jax.base.numerics import pick_category
from noah_jax.data.padded import Sample, check_shape
from noah_jax.noah_plus.growth import Growing, add_members, begin, draw_next, make_urn
from noah_jax.noah_plus.layout.population import PlusPopulation
from noah_jax.noah_plus.params import PlusParams, node_weights

# So many hyperedges grow side by side. More would wait longer for the largest among them.
_LANES = 64


def sample(key: PRNGKeyArray, params: PlusParams, population: PlusPopulation, num_edges: int, max_size: int) -> Sample:
    """Draws independent hyperedges, as rows of node indices in the order of joining.

    Args:
        key: the source of randomness.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        num_edges: static under ``jit``.
        max_size: the row length, static under ``jit``. Longer hyperedges are cut and flagged in ``overflow``.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> draw = jax.jit(noah_plus.sample, static_argnums=(3, 4))
        >>> draw(key, plus_state.params, plus_data.population, 10, 32).members.shape
        (10, 32)
    """
    check_shape(num_edges, max_size)
    return Sample.from_sizes(*_draw(key, (params, population), num_edges, max_size))


def draw_chunk(
    key: PRNGKeyArray, model: tuple[PlusParams, PlusPopulation], first: Array, _: Array, num_rows: int, max_size: int
) -> tuple[Int[Array, "num_rows max_size"], Int[Array, " num_rows"]]:
    """The chunk of a stream that begins with hyperedge number ``first``."""
    return _draw(jax.random.fold_in(key, first // num_rows), model, num_rows, max_size)


def _draw(
    key: PRNGKeyArray, model: tuple[PlusParams, PlusPopulation], num_edges: int, max_size: int
) -> tuple[Int[Array, "num_edges max_size"], Int[Array, " num_edges"]]:
    """Members and true sizes. The hyperedges do not depend on ``max_size``."""
    params, population = jax.tree.map(jnp.asarray, model)
    size_key, member_key = jax.random.split(key)
    lanes, width = min(num_edges, _LANES), min(max_size, len(population.size_counts) - 1)
    chances = jax.random.uniform(size_key, (2, num_edges + -num_edges % lanes))
    sizes = pick_category(jnp.log(population.size_counts), chances)
    urn = make_urn(node_weights(params, population), population)

    def grow(key: PRNGKeyArray, sizes: Array) -> Array:
        def add_one(turn: Array, growing: Growing) -> Growing:
            node = draw_next(jax.random.fold_in(key, turn), params, population, growing, urn)
            return add_members(growing, population, node, turn < sizes)

        return jax.lax.fori_loop(0, jnp.minimum(sizes.max(), width), add_one, begin(sizes, width, population)).members

    # Hyperedges of like size grow together, so that few of them wait for a long one.
    order = jnp.argsort(sizes)
    batches = (jax.random.split(member_key, len(sizes) // lanes), sizes[order].reshape(-1, lanes))
    grown = jax.lax.map(lambda batch: grow(*batch), batches).reshape(-1, width)
    members = jnp.zeros((len(sizes), max_size), jnp.int32).at[order, :width].set(grown)
    return members[:num_edges], sizes[:num_edges]
