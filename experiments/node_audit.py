"""Attacks the release of a fit that protects nodes, as `audit.py` attacks the one that protects hyperedges.

The *canary* is a person with a value that nobody else has, and with many memberships. The attacker knows everyone else
and sees every noisy result. They work out what each would have been with the canary and without, and make the
likelihood-ratio test on the noisy sums. A value of the canary's that is named settles it.
"""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import noah_jax
from experiments.audit import Scores, judged
from noah_jax import Hypergraph
from noah_jax.data.sources import source_columns
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent.features import UNIT
from noah_jax.models.maxent.node_privacy.release import release
from noah_jax.models.maxent.node_privacy.schema import cells_of
from noah_jax.models.maxent.privacy.noise import Budget, Noisy

_UNIQUE = "Canary"


class Entry(NamedTuple):
    """One use of the budget."""

    kind: str
    exact: Any
    result: Any
    bound: int = 1  # of a threshold, the counts that one node may add to


class Taped(Budget):
    """Keeps what goes in and what comes out. Given a tape, it gives that one's results again, whatever goes in.

    A share of the noise below 1 breaks the mechanisms on purpose. At 0, every value is named.
    """

    def __init__(self, guarantee: Guarantee, share_of_noise: float = 1, replayed: Sequence[Entry] = ()) -> None:
        super().__init__(guarantee, names_values=True)
        self.share_of_noise, self.replayed, self.tape = share_of_noise, replayed, list[Entry]()

    def _taped(self, entry: Entry) -> Any:
        self.tape.append(entry._replace(result=self.replayed[len(self.tape)].result) if self.replayed else entry)
        return self.tape[-1].result

    def noisy(self, sums: np.ndarray, share: float) -> Noisy:
        exact, (values, deviation) = sums / UNIT, super().noisy(sums, share)
        return self._taped(Entry("noisy", exact, Noisy(exact + self.share_of_noise * (values - exact), deviation)))

    def best(self, scores: np.ndarray, share: float) -> int:
        return self._taped(Entry("best", scores, super().best(scores, share)))

    def quantile(self, values: np.ndarray, candidates: np.ndarray, below: float, share: float) -> float:
        return self._taped(Entry("quantile", values, super().quantile(values, candidates, below, share)))

    def frequent(self, counts: Mapping[str, int], most_keys: int, share: float) -> dict[str, int]:
        named = super().frequent(counts, most_keys, share)
        return self._taped(Entry("frequent", counts, named if self.share_of_noise else dict(counts), most_keys))


def tape_of(real: Hypergraph, budget: Taped) -> list[Entry]:
    release(real, cells_of(real, {}), {}, budget)
    return budget.tape


def neighbours(real: Hypergraph) -> tuple[Hypergraph, Hypergraph]:
    """With the canary, and without. It joins every fourth hyperedge, and its first column has a value of its own."""
    columns = {column.name: [(*column.cells, "")[code] for code in column.codes] for column, _ in source_columns(real)}
    rows = [["node", *columns], *zip(real.node_ids, *columns.values(), strict=True)]
    canary = [_UNIQUE, _UNIQUE, *(max(cells) for cells in list(columns.values())[1:])]
    edges = real.edge_list()
    joined = [[*edge, _UNIQUE] if at % 4 == 0 else edge for at, edge in enumerate(edges)]

    def read(table: Sequence[Sequence[Any]], groups: Sequence[Sequence[Any]]) -> Hypergraph:
        with tempfile.TemporaryDirectory() as folder:
            for name, lines in (("nodes.csv", table), ("edges.txt", groups)):
                Path(folder, name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
            return noah_jax.read(folder, format="lines")

    return read([*rows, canary], joined), read(rows, edges)


def audit(real: Hypergraph, guarantee: Guarantee, num_runs: int, share_of_noise: float = 1.0) -> dict[str, Any]:
    """``num_runs`` with the canary, and as many without."""
    present, absent = neighbours(real)

    def scores(truth: Hypergraph, other: Hypergraph) -> Scores:
        tapes = (tape_of(truth, Taped(guarantee, share_of_noise)) for _ in range(num_runs))
        return np.array([_log_likelihood_ratio(one, tape_of(other, Taped(guarantee, replayed=one))) for one in tapes])

    return judged(scores(present, absent), -scores(absent, present), guarantee, share_of_noise)


def _log_likelihood_ratio(own: Sequence[Entry], other: Sequence[Entry]) -> float:
    """Of the results, between the two sets of data that went in."""
    total = 0.0
    for one, two in zip(own, other, strict=True):
        if one.kind == "noisy" and len(one.exact):
            values, deviation = one.result
            total += (((values - two.exact) ** 2).sum() - ((values - one.exact) ** 2).sum()) / (2 * deviation**2)
        if one.kind == "frequent" and not set(one.result) <= set(two.exact):
            total += 1e6  # no run without that node could have named it
    return total
