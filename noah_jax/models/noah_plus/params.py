"""NoAH-plus's parameters, and the attraction that they define.

Given the group G so far, in a hyperedge of size bucket b, node v is next in proportion to

    (d_v + ½) · exp(β_v + x_v · c + 2 (κ_b + λ_{community of v}) · share of G in v's community)

where, with z the mean attributes of G less those of all nodes,

    c = u_b + W z + w_b ⊙ z + a ⊙ [all of G have it] + o ⊙ [none of G has it].

For the first member c = u_b. A typed column adds mean_{u∈G} log f(x_u, x_v) + log mean_{u∈G} f′(x_u, x_v) to the
exponent, with two fits of its affinity: v can be drawn to all of G, or to any one of it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.affinities.terms import embedded, spread, table_of
from noah_jax.base.numerics import lookup, matmul
from noah_jax.models.noah_plus.population import NUM_BUCKETS, PlusPopulation

# κ and λ end up near 5, where the others stay near 1. The factor lets one learning rate suit all.
COHESION_SCALE = 2.0
# Wider attributes get no W, and one w for all sizes.
MAX_INTERACTING_ATTRIBUTES = 64


class PlusParams(NamedTuple):
    """All start at 0, which is a model of degrees and sizes alone. `fit` leaves β there.

    Example:
        >>> noah_plus.init(key, plus_data, optimizer).params.all_have.tolist()
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    """

    node: Float[Array, " num_nodes"]  # β
    attribute_by_size: Float[Array, "num_buckets num_attributes"]  # u
    interaction: Float[Array, "num_interacting num_interacting"]  # W
    likeness: Float[Array, "num_likeness_buckets num_attributes"]  # w
    all_have: Float[Array, " num_attributes"]  # a
    none_has: Float[Array, " num_attributes"]  # o
    cohesion_by_size: Float[Array, " num_buckets"]  # κ
    cohesion: Float[Array, " num_communities"]  # λ


class TypedPlusParams(NamedTuple):
    """`PlusParams`, and for each term of the population the params of f, of f′ and of its embedding."""

    node: Array
    attribute_by_size: Array
    interaction: Array
    likeness: Array
    all_have: Array
    none_has: Array
    cohesion_by_size: Array
    cohesion: Array
    toward_all: tuple[Any, ...] = ()
    toward_any: tuple[Any, ...] = ()
    embeddings: tuple[Any, ...] = ()


AnyPlusParams = PlusParams | TypedPlusParams


class Groups(NamedTuple):
    """All that the attraction needs to know of some partly grown hyperedges."""

    bucket: Int[Array, " count"]
    length: Int[Array, " count"]
    attribute_sums: Float[Array, "count num_attributes"]
    community_counts: Float[Array, "count num_communities"]
    level_counts: tuple[Float[Array, "count num_columns num_levels"], ...] = ()


def parameter_shapes(population: PlusPopulation) -> dict[str, tuple[int, ...]]:
    num_nodes, num_attributes = len(population.stratum), len(population.mean_attributes)
    is_narrow = num_attributes <= MAX_INTERACTING_ATTRIBUTES
    return {
        "node": (num_nodes,),
        "attribute_by_size": (NUM_BUCKETS, num_attributes),
        "interaction": (num_attributes * is_narrow,) * 2,
        "likeness": (NUM_BUCKETS if is_narrow else 1, num_attributes),
        "all_have": (num_attributes,),
        "none_has": (num_attributes,),
        "cohesion_by_size": (NUM_BUCKETS,),
        "cohesion": population.community_sizes.shape,
    }


def node_weights(params: AnyPlusParams, population: PlusPopulation) -> Float[Array, " num_nodes"]:
    """The factor that belongs to the node alone."""
    return (population.degrees + 0.5) * jnp.exp(params.node)


def attribute_pull(params: Any, mean: Any, overall: Any, bucket: Any, product: Callable = matmul) -> Any:
    """c − u_b for groups with the given mean attributes. Works on host arrays too."""
    z = mean - overall[None]
    likeness = params.likeness[bucket] if len(params.likeness) > 1 else params.likeness
    pull = likeness * z + params.all_have[None] * (mean > 1 - 1e-5) + params.none_has[None] * (mean == 0)
    return pull + product(z, params.interaction.T) if params.interaction.size else pull


def term_tables(params: AnyPlusParams, population: PlusPopulation) -> list[tuple[Array, Array]]:
    """For each term, log f and f′ by column, source level and target level."""
    typed = TypedPlusParams(*params)
    fits = zip(embedded(population.terms, typed.embeddings), typed.toward_all, typed.toward_any, strict=True)
    return [(table_of(term, to_all), jnp.exp(table_of(term, to_any))) for term, to_all, to_any in fits]


def scores(
    params: AnyPlusParams, population: PlusPopulation, groups: Groups
) -> tuple[Float[Array, "count num_patterns"], Float[Array, "count num_communities"]]:
    """The exponent's parts that go by a node's pattern, and by its community."""
    params = jax.tree.map(jnp.asarray, params)
    length, has_members = jnp.maximum(groups.length, 1)[:, None], (groups.length > 0)[:, None]
    pull = attribute_pull(params, groups.attribute_sums / length, population.mean_attributes, groups.bucket)
    c = pull * has_members + lookup(params.attribute_by_size, groups.bucket)
    by_pattern = matmul(c, population.pattern_attributes.T)
    for term, counts, tables in zip(
        population.terms, groups.level_counts, term_tables(params, population), strict=True
    ):
        shares = counts.swapaxes(0, 1) / length[None]
        by_level = matmul(shares, tables[0]) + jnp.log(matmul(shares, tables[1]) + 1e-20)
        by_pattern += spread((by_level * has_members[None]).swapaxes(0, 1), term.level)
    cohesion = params.cohesion_by_size[groups.bucket][:, None] + params.cohesion[None]
    return by_pattern, COHESION_SCALE * cohesion * groups.community_counts / length


def stratum_scores(
    params: AnyPlusParams, population: PlusPopulation, groups: Groups
) -> Float[Array, "count num_strata"]:
    """The logarithm of the factor that a stratum's nodes share."""
    by_pattern, by_community = scores(params, population, groups)
    return (lookup(by_pattern.T, population.stratum_pattern) + lookup(by_community.T, population.stratum_community)).T
