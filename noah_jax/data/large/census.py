"""The counts of a whole hypergraph, which every process knows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.base.lengths import lengthened
from noah_jax.base.team import Team
from noah_jax.data.large.pieces import pieces
from noah_jax.data.ragged import Edges

# From here on, work that would hold several copies of the memberships streams them instead.
_LARGE_MEMBERSHIPS = 2**23


class Census(NamedTuple):
    degrees: Int[np.ndarray, " num_nodes"]
    of_size: Int[np.ndarray, " largest_size+1"]  # how many hyperedges have each size

    @property
    def num_edges(self) -> int:
        return int(self.of_size.sum())

    @property
    def num_memberships(self) -> int:
        return int(self.of_size @ np.arange(len(self.of_size)))

    @property
    def largest_size(self) -> int:
        return len(self.of_size) - 1

    @property
    def mean_size(self) -> float:
        return self.num_memberships / max(self.num_edges, 1)

    @property
    def is_large(self) -> bool:
        return self.num_memberships > _LARGE_MEMBERSHIPS

    def count_of_size(self, size: int) -> int:
        return int(self.of_size[size : size + 1].sum())


def take_census(edges: Edges, num_nodes: int, team: Team) -> Census:
    degrees, of_size = np.zeros(num_nodes, np.int64), np.zeros(1, np.int64)
    for piece in pieces(edges):
        degrees += np.bincount(piece.members, minlength=num_nodes)
        counts = np.bincount(piece.sizes, minlength=len(of_size))
        of_size = counts + lengthened(of_size, len(counts))
    return Census(team.sum(degrees), team.sum(lengthened(of_size, int(team.max(len(of_size))))))


def largest_size(edges: Edges) -> int:
    return max(int(piece.sizes.max(initial=0)) for piece in pieces(edges))
