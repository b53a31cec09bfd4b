"""How often a hyperedge comes again: in a sample, or in the data itself. Hyperedges are compared by fingerprints."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from noah_jax.base.team import ALONE, Team
from noah_jax.data.large.pieces import map_pieces
from noah_jax.data.large.runs import Runs
from noah_jax.data.ragged import Edges, starts_of_runs

# Smaller hyperedges meet by chance.
LEAST_COPIED_SIZE = 3


def copied_shares(real: Edges, samples: Sequence[Edges], team: Team = ALONE) -> Float[np.ndarray, " num_samples"]:
    """The share of each sample's hyperedges of three or more nodes that are hyperedges of ``real``."""
    copied, judged = np.zeros((2, 1 + len(samples)))
    for keys, counts, origin in _sorted_fingerprints([real, *samples], LEAST_COPIED_SIZE).in_ranges(team):
        distinct = np.cumsum(starts_of_runs(keys)) - 1
        is_real = np.zeros(len(keys), bool)
        is_real[distinct[origin == 0]] = True
        copied += np.bincount(origin, counts * is_real[distinct], len(copied))
        judged += np.bincount(origin, counts, len(judged))
    return (team.sum(copied) / np.maximum(team.sum(judged), 1))[1:]


def count_repeats(edges: Edges, team: Team = ALONE) -> int:
    """How many hyperedges equal an earlier one."""
    ranges = _sorted_fingerprints([edges], 1).in_ranges(team)
    return int(team.sum(edges.num_edges - sum(int(starts_of_runs(keys).sum()) for keys, _, _ in ranges)))


def _sorted_fingerprints(origins: Sequence[Edges], least_size: int) -> Runs:
    """Each with how often a piece has it, and with the number of its origin."""

    def of_piece(piece: Edges) -> tuple[np.ndarray, np.ndarray]:
        return np.unique(piece.fingerprints()[piece.sizes >= least_size], return_counts=True)

    runs = Runs(np.uint64, np.int32, np.int16)
    for origin, edges in enumerate(origins):
        for keys, counts in map_pieces(of_piece, edges):
            runs.add(keys, counts, np.full(len(keys), origin))
    return runs
