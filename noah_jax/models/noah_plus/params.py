"""NoAH-plus's parameters, and the attraction that they define.

Given the group G so far, in a hyperedge of size bucket b, node v is next in proportion to

    (d_v + ½) · exp(β_v + x_v · c + 2 (κ_b + λ_{community of v}) · share of G in v's community)

where, with z the mean attributes of G less those of all nodes,

    c = u_b + W z + w_b ⊙ z + a ⊙ [all of G have it] + o ⊙ [none of G has it].

For the first member c = u_b. A typed column adds mean_{u∈G} log f(x_u, x_v) + log mean_{u∈G} f′(x_u, x_v) to the
exponent, with two fits of its affinity: v can be drawn to all of G, or to any one of it.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from noah_jax.affinities.terms import LEAST_FACTOR, Term, embedded, spread, table_of
from noah_jax.compute.numerics import lookup, matmul
from noah_jax.models.noah_plus.population import NUM_BUCKETS, PlusPopulation

# κ and λ end up near 5, where the others stay near 1. The factor lets one learning rate suit all.
COHESION_SCALE = 2.0
# Wider attributes get no W, and one w for all sizes, since there would be more parameters than data.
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
    toward_all: tuple[Any, ...] = ()  # for each term, the params of f
    toward_any: tuple[Any, ...] = ()  # and of f′
    embeddings: tuple[Any, ...] = ()


class Groups(NamedTuple):
    """All that the attraction needs to know of some partly grown hyperedges."""

    bucket: Int[Array, " count"]
    length: Int[Array, " count"]
    attribute_sums: Float[Array, "count num_attributes"]
    community_counts: Float[Array, "count num_communities"]
    level_counts: tuple[Float[Array, "count num_columns num_levels"], ...] = ()


class Exponent(NamedTuple):
    """For each group, the exponent of a node v is x_v · slopes + Σ_l by_level[l, v's level] + by_community[v's]."""

    slopes: Float[Array, "count num_attributes"]  # c
    by_level: tuple[Float[Array, "count num_columns num_levels"], ...]
    by_community: Float[Array, "count num_communities"]


PatternAttributes = Float[Array, "num_patterns num_attributes"]
# For each term, log f and f′ by column, source level and target level.
TermTables = list[tuple[Array, Array]]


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


def node_weights(params: PlusParams, population: PlusPopulation) -> Float[Array, " num_nodes"]:
    """The factor that belongs to the node alone. It is 0 for padding."""
    return jnp.maximum(population.degrees + 0.5, 0) * jnp.exp(params.node)


def no_members(
    bucket: Int[Array, " count"], attributes: PatternAttributes, num_communities: int, terms: Sequence[Term]
) -> Groups:
    def zeros(*shape: int) -> Array:
        return jnp.zeros((len(bucket), *shape), attributes.dtype)

    levels = tuple(zeros(*term.values.shape) for term in terms)
    return Groups(bucket, jnp.zeros_like(bucket), zeros(attributes.shape[1]), zeros(num_communities), levels)


def joined(
    groups: Groups,
    attribute_sums: Float[Array, "num_rows num_attributes"],
    terms: Sequence[Term],
    row: Int[Array, " count"],
    pattern: Int[Array, " count"],
    community: Int[Array, " count"],
    joins: Bool[Array, " count"],
) -> Groups:
    """The groups after some nodes of the given patterns and communities have each joined that of its row.

    The caller has added their attributes, in the form that suits it.
    """
    one = joins.astype(attribute_sums.dtype)

    def with_levels(counts: Array, term: Term) -> Array:
        return counts.at[row[:, None], jnp.arange(counts.shape[1])[None], lookup(term.level, pattern)].add(one[:, None])

    return Groups(
        groups.bucket,
        groups.length.at[row].add(joins.astype(groups.length.dtype)),
        attribute_sums,
        groups.community_counts.at[row, community].add(one),
        tuple(map(with_levels, groups.level_counts, terms)),
    )


def term_tables(params: PlusParams, terms: Sequence[Term]) -> TermTables:
    both = jax.tree.map(lambda *fits: jnp.stack(fits), params.toward_all, params.toward_any)  # to compile f once
    tables = map(jax.vmap(table_of, (None, 0)), embedded(terms, params.embeddings), both)
    return [(to_all, jnp.exp(to_any)) for to_all, to_any in tables]


def exponent(
    params: PlusParams, tables: TermTables, mean_attributes: Float[Array, " num_attributes"], groups: Groups
) -> Exponent:
    length, has_members = jnp.maximum(groups.length, 1)[:, None], (groups.length > 0)[:, None]
    mean = groups.attribute_sums / length
    z = mean - mean_attributes[None]
    likeness = lookup(params.likeness, groups.bucket) if len(params.likeness) > 1 else params.likeness
    pull = likeness * z + params.all_have[None] * (mean > 1 - 1e-5) + params.none_has[None] * (mean == 0)
    if params.interaction.size:
        pull += matmul(z, params.interaction.T)
    c = pull * has_members + lookup(params.attribute_by_size, groups.bucket)

    def of_term(counts: Array, fits: tuple[Array, Array]) -> Array:
        shares = counts.swapaxes(0, 1) / length[None]
        by_level = matmul(shares, fits[0]) + jnp.log(matmul(shares, fits[1]) + LEAST_FACTOR)
        return (by_level * has_members[None]).swapaxes(0, 1)

    cohesion = lookup(params.cohesion_by_size, groups.bucket)[:, None] + params.cohesion[None]
    by_community = COHESION_SCALE * cohesion * groups.community_counts / length
    return Exponent(c, tuple(map(of_term, groups.level_counts, tables)), by_community)


def scores(
    params: PlusParams, population: PlusPopulation, groups: Groups
) -> tuple[Float[Array, "count num_patterns"], Float[Array, "count num_communities"]]:
    """The exponent's parts that go by a node's pattern, and by its community."""
    params = jax.tree.map(jnp.asarray, params)
    tables = term_tables(params, population.terms)
    slopes, by_level, by_community = exponent(params, tables, population.mean_attributes, groups)
    by_pattern = matmul(slopes, population.pattern_attributes.T)
    for term, rows in zip(population.terms, by_level, strict=True):
        by_pattern += spread(rows, term.level)
    return by_pattern, by_community


def stratum_scores(params: PlusParams, population: PlusPopulation, groups: Groups) -> Float[Array, "count num_strata"]:
    """The logarithm of the factor that a stratum's nodes share."""
    by_pattern, by_community = scores(params, population, groups)
    return (lookup(by_pattern.T, population.stratum_pattern) + lookup(by_community.T, population.stratum_community)).T
