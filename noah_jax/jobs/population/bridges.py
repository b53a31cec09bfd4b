"""Joins the blocks of a scaled hypergraph.

Some of the ties between two communities lead to the same community of another block. That is a random lift, which
keeps the degrees, the sizes and nearly all local structure.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.data.ragged import Edges

# This share of the pairs of communities is tied across blocks. It connects the blocks, and spares most triangles.
_BRIDGED_SHARE = 0.06
# A few communities have too few pairs for bridges, so random sets of nodes take their place, as many as the second.
_LEAST_COMMUNITIES, _RANDOM_COMMUNITIES = 3, 32


class Bridges(NamedTuple):
    community: Int[np.ndarray, " block_length"]  # of each fitted node
    # How many blocks further a hyperedge of one community finds its members of another. The reverse tie leads back.
    shifts: Int[np.ndarray, "num_communities num_communities"]
    num_blocks: int

    def cross(self, block: int, edges: Edges, donors: Int[np.ndarray, " num_nodes"]) -> Int[np.ndarray, " members"]:
        """From the members' places in their block to places among all nodes, some of them in other blocks."""
        length = len(self.community)
        of_member = self.community[donors[block * length + edges.members]]
        of_edge = of_member[edges.offsets[:-1] + edges.sizes // 2]  # its middle member's
        has_twins = edges.members < length  # the last block's further nodes have none in the other blocks
        shift = self.shifts[np.repeat(of_edge, edges.sizes), of_member] * has_twins
        return (block + shift) % self.num_blocks * length + edges.members


def make_bridges(rng: np.random.Generator, community: Int[np.ndarray, " block_length"], num_blocks: int) -> Bridges:
    if community.max() < _LEAST_COMMUNITIES:
        community = rng.integers(_RANDOM_COMMUNITIES, size=len(community))
    count = community.max() + 1
    shifts = rng.integers(1, max(num_blocks, 2), (count, count))
    is_bridged = np.triu(rng.random(shifts.shape) < _BRIDGED_SHARE, 1)
    # Every other community leads one block on, which makes a ring through all blocks whatever else is drawn.
    ring = np.arange(0, count - 1, 2)
    shifts[ring, ring + 1], is_bridged[ring, ring + 1] = 1, True
    forwards = shifts * is_bridged
    return Bridges(community, forwards - forwards.T, num_blocks)
