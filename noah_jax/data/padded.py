"""Fixed shapes for compiled code: hyperedges as rows of one length, and the sizes to which data is padded."""

from __future__ import annotations

import operator
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.errors import InputError


class Sample(NamedTuple):
    """Row i holds the hyperedge ``members[i][mask[i]]``, and −1 in its other places.

    ``overflow[i]`` says that the hyperedge was longer than the row and is cut; raise ``max_size`` then.
    """

    members: Int[Array, "num_edges max_size"]
    mask: Bool[Array, "num_edges max_size"]
    overflow: Bool[Array, " num_edges"]

    @staticmethod
    def from_sizes(members: Int[Array, "num_edges max_size"], sizes: Int[Array, " num_edges"]) -> Sample:
        max_size = members.shape[1]
        mask = jnp.arange(max_size)[None] < sizes[:, None]
        return Sample(jnp.where(mask, members, -1), mask, sizes > max_size)


class Sizes(NamedTuple):
    """What `prepare` pads to. Hypergraphs with as many attributes then give data of one shape, which `vmap` can take.

    Example:
        >>> noah_jax.Sizes.of(real)
        Sizes(num_nodes=120, num_edges=600, num_memberships=3136, max_size=12)
    """

    num_nodes: int
    num_edges: int
    num_memberships: int
    max_size: int

    @staticmethod
    def of(*hypergraphs: Hypergraph) -> Sizes:
        """The least that hold each of them."""
        own = ((one.num_nodes, one.num_edges, one.num_memberships, int(one.sizes.max())) for one in hypergraphs)
        return Sizes._make(map(max, zip(*own, strict=True)))


def checked_learnt_shape(
    hypergraph: Hypergraph, has_terms: bool, learnt_attributes: int, pad_to: Sizes | None
) -> tuple[int, int] | None:
    """Checks the arguments that both models' `prepare` takes. Gives the shape of the learnt attributes, if any."""
    if hypergraph.num_edges == 0:
        raise InputError("the hypergraph has no hyperedges; give at least one")
    if learnt_attributes < 0 or (learnt_attributes and has_terms):
        raise InputError("learnt_attributes takes a count, and 2×2 tables; drop affinity")
    if pad_to is not None and has_terms:
        raise InputError("pad_to takes 2×2 tables, since other affinities have the shapes of their data; drop affinity")
    if pad_to is not None and (not isinstance(pad_to, Sizes) or any(map(operator.gt, Sizes.of(hypergraph), pad_to))):
        raise InputError(f"pad_to is {pad_to}; give at least noah_jax.{Sizes.of(hypergraph)}")
    return ((pad_to or hypergraph).num_nodes, learnt_attributes) if learnt_attributes else None


def check_learnt(attributes: Float[Array, "num_nodes num_attributes"], wanted: tuple[int, int] | None) -> None:
    """``wanted`` is their shape, if the data was prepared for learnt attributes."""
    if jnp.shape(attributes) != wanted:
        cure = f"give the shape {wanted}" if wanted else "prepare the data with learnt_attributes"
        raise InputError(f"attributes of shape {jnp.shape(attributes)} cannot replace this data's; {cure}")


def check_shape(num_edges: int, max_size: int) -> None:
    if min(num_edges, max_size) < 1:
        raise InputError(f"num_edges is {num_edges} and max_size is {max_size}; both must be at least 1")
