"""Hyperedges as rows of one length, which is what a compiled sampler can return."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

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


def check_shape(num_edges: int, max_size: int) -> None:
    if min(num_edges, max_size) < 1:
        raise InputError(f"num_edges is {num_edges} and max_size is {max_size}; both must be at least 1")
