"""Joins the replicas of a scaled hypergraph.

Some of the ties between two communities lead to the same community of another replica. That is a random lift, which
keeps the degrees, the sizes and nearly all local structure.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.data.ragged import Edges

# This share of the pairs of communities is tied across replicas. It connects the replicas, and spares most triangles.
_BRIDGED_SHARE = 0.06
# A few communities have too few pairs for bridges, so random sets of nodes take their place, as many as the second.
_LEAST_COMMUNITIES, _RANDOM_COMMUNITIES = 3, 32


class Bridges(NamedTuple):
    community: Int[np.ndarray, " num_fitted"]  # of each fitted node
    # How many replicas further a hyperedge of one community finds its members of another. The reverse tie leads back.
    shifts: Int[np.ndarray, "num_communities num_communities"]
    num_replicas: int

    def cross(self, replica: int, edges: Edges, donors: Int[np.ndarray, " num_nodes"]) -> Int[np.ndarray, " members"]:
        """From the members' places in their replica to places among all nodes, some of them in other replicas."""
        length = len(self.community)
        of_member = self.community[donors[replica * length + edges.members]]
        of_edge = of_member[edges.offsets[:-1] + edges.sizes // 2]  # its middle member's
        has_twins = edges.members < length  # the last replica's further nodes have none in the other replicas
        shift = self.shifts[np.repeat(of_edge, edges.sizes), of_member] * has_twins
        return (replica + shift) % self.num_replicas * length + edges.members


def make_bridges(rng: np.random.Generator, community: Int[np.ndarray, " num_fitted"], num_replicas: int) -> Bridges:
    if community.max() < _LEAST_COMMUNITIES:
        community = rng.integers(_RANDOM_COMMUNITIES, size=len(community))
    count = community.max() + 1
    shifts = rng.integers(1, max(num_replicas, 2), (count, count))
    is_bridged = np.triu(rng.random(shifts.shape) < _BRIDGED_SHARE, 1)
    # Every other community leads one replica on, which makes a ring through all replicas whatever else is drawn.
    ring = np.arange(0, count - 1, 2)
    shifts[ring, ring + 1], is_bridged[ring, ring + 1] = 1, True
    forwards = shifts * is_bridged
    return Bridges(community, forwards - forwards.T, num_replicas)
