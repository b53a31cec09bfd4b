"""NoAH-plus's parameters, and the attraction that they define.

Given the group G so far, in a hyperedge of size bucket b, node v is next in proportion to

    (d_v + ½) · exp(β_v + x_v · c + 2 (κ_b + λ_{community of v}) · share of G in v's community)

where, with z the mean attributes of G less those of all nodes,

    c = u_b + W z + w_b ⊙ z + a ⊙ [all of G have it] + o ⊙ [none of G has it].

For the first member c = u_b.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.base.numerics import lookup, matmul
from noah_jax.models.noah_plus.population import NUM_BUCKETS, PlusPopulation

# κ and λ end up near 5, where the others stay near 1. The factor lets one learning rate suit all.
COHESION_SCALE = 2.0
# Wider attributes get no W, and one w for all sizes.
MAX_INTERACTING_ATTRIBUTES = 64


class PlusParams(NamedTuple):
    """All start at 0, which is a model of degrees and sizes alone."""

    node: Float[Array, " num_nodes"]  # β
    attribute_by_size: Float[Array, "num_buckets num_attributes"]  # u
    interaction: Float[Array, "num_interacting num_interacting"]  # W
    likeness: Float[Array, "num_likeness_buckets num_attributes"]  # w
    all_have: Float[Array, " num_attributes"]  # a
    none_has: Float[Array, " num_attributes"]  # o
    cohesion_by_size: Float[Array, " num_buckets"]  # κ
    cohesion: Float[Array, " num_communities"]  # λ


class Groups(NamedTuple):
    """All that the attraction needs to know of some partly grown hyperedges."""

    bucket: Int[Array, " count"]
    length: Int[Array, " count"]
    attribute_sums: Float[Array, "count num_attributes"]
    community_counts: Float[Array, "count num_communities"]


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
    """The factor that belongs to the node alone."""
    return (population.degrees + 0.5) * jnp.exp(params.node)


def stratum_scores(params: PlusParams, population: PlusPopulation, groups: Groups) -> Float[Array, "count num_strata"]:
    """The logarithm of the factor that a stratum's nodes share."""
    params = jax.tree.map(jnp.asarray, params)
    length = jnp.maximum(groups.length, 1)[:, None]
    mean = groups.attribute_sums / length
    z = mean - population.mean_attributes[None]
    likeness = params.likeness[groups.bucket] if len(params.likeness) > 1 else params.likeness
    pull = likeness * z + params.all_have[None] * (mean > 1 - 1e-5) + params.none_has[None] * (mean == 0)
    if params.interaction.size:
        pull += matmul(z, params.interaction.T)
    by_attributes = matmul(pull * (groups.length > 0)[:, None], population.stratum_attributes.T)
    by_size = matmul(params.attribute_by_size, population.stratum_attributes.T)

    cohesion = params.cohesion_by_size[groups.bucket][:, None] + params.cohesion[None]
    by_community = COHESION_SCALE * cohesion * groups.community_counts / length
    return by_attributes + lookup(by_size, groups.bucket) + by_community[:, population.stratum_community]
