"""Nodes that resemble the real ones and are not them.

Each has a real *donor*. A row that many real nodes share is handed out as it is. Any other trades values with like
rows, which keeps how common each value is, and its numbers are moved towards a neighbouring value.
"""

import dataclasses
import functools
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from noah_jax.data.columns import Column, binary_view, format_date, levels_of, mid_ranks
from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.data.patterns import distinct_nodes
from noah_jax.data.sources import SourceColumn, has_raw_columns, source_columns

LEAST_SHARING = 5
_NEIGHBOURS, _MAX_CANDIDATES, _ROUNDS, _MAX_CHECKED_COLUMNS = 8, 4096, 24, 64
_MOST_VARIANTS, _VARIANT_ENTRIES = 16, 2**22


def synthetic_nodes(
    rng: np.random.Generator, real: Hypergraph, donors: Int[np.ndarray, " count"], weights: np.ndarray | None = None
) -> tuple[Hypergraph, float]:
    """The nodes 0, 1, 2, …, and the share of them that equal a real node which no other real node equals.

    A column of greater weight, from 1 up, is traded less.
    """
    sources, is_raw = source_columns(real), has_raw_columns(real)
    if not sources:
        return bare_nodes(range(len(donors)), np.zeros((len(donors), 0), bool), ()), 0.0
    rows = _Rows(real, sources)
    count = min(-(-len(donors) // real.num_nodes), _MOST_VARIANTS, max(_VARIANT_ENTRIES // rows.levels.size, 1))
    lenders = rows.variants(rng, count, np.ones(len(sources)) if weights is None else weights)
    # The copies of a donor take the variants in turn.
    turn = np.empty(len(donors), np.int64)
    turn[np.argsort(donors, kind="stable")] = np.arange(len(donors))
    chosen, rare = turn % count * real.num_nodes + donors, np.flatnonzero(rows.sharing[donors] < LEAST_SHARING)

    columns, hashes, has_real_numbers = [], rows.hashes(lenders)[chosen], np.ones(len(donors), bool)
    for index, (column, _) in enumerate(sources if is_raw else ()):
        columns.append(taken := column.take(lenders[chosen, index]))
        if column.is_numeric:
            columns[-1] = _perturbed(rng, column, taken, rare)
            order = np.argsort(column.values)  # a moved number can land on another node's
            holder = order[np.searchsorted(column.values[order][:-1], columns[-1].values)]
            hashes += rows.tokens[holder, index] - rows.tokens[lenders[chosen, index], index]
            has_real_numbers &= (column.values[holder] == columns[-1].values) | taken.missing
    is_exposed = has_real_numbers & np.isin(hashes, rows.unique)
    if is_raw:
        attributes = binary_view(columns, real.encoding, len(donors))
    else:
        attributes = np.hstack([real.attributes[lenders[:, i], span] for i, (_, span) in enumerate(sources)])[chosen]
    return bare_nodes(range(len(donors)), attributes, real.attribute_names, real.encoding, columns), float(
        is_exposed.mean()
    )


class _Rows:
    """The real table. A *variant* of it names, for each node and column, the real node that lends the value."""

    def __init__(self, real: Hypergraph, sources: Sequence[SourceColumn]) -> None:
        self.real, self.sources = real, sources
        self.levels = np.column_stack([levels_of(column) for column, _ in sources])
        rng = np.random.default_rng(0)
        self.tokens = np.column_stack(
            [rng.integers(0, 2**64, level.max() + 1, np.uint64)[level] for level in self.levels.T]
        )
        self.own = self.tokens.sum(1)
        distinct, row, counts = np.unique(self.own, return_inverse=True, return_counts=True)
        self.sharing, self.unique = counts[row], distinct[counts == 1]
        self.is_checked = len(sources) <= _MAX_CHECKED_COLUMNS
        # For what goes together, a number counts by its quartile.
        self.coarse = [
            distinct_nodes(real.attributes[:, span], [column.missing[:, None]])[1] if column.is_numeric else level
            for (column, span), level in zip(sources if self.is_checked else (), self.levels.T, strict=False)
        ]

    def hashes(self, lenders: Int[np.ndarray, "count num_columns"]) -> np.ndarray:
        return np.take_along_axis(self.tokens, lenders, 0).sum(1)

    def variants(
        self, rng: np.random.Generator, count: int, weights: np.ndarray
    ) -> Int[np.ndarray, "rows num_columns"]:
        """``count`` tables, one below the other. A rare row trades until it is no longer its own."""
        length, rare = len(self.own), np.flatnonzero(self.sharing < LEAST_SHARING)
        lenders = np.tile(np.arange(length, dtype=np.int32)[:, None], (count, len(weights)))
        if len(rare) == 0:
            return lenders
        among = rare if len(rare) > _NEIGHBOURS else np.arange(length)
        neighbours = np.tile(_like_nodes(rng, self.real, self.sources, weights, rare, among), (count, 1))
        starts = np.repeat(np.arange(count) * length, len(rare))
        rows, neighbours = starts + np.tile(rare, count), starts[:, None] + neighbours
        for _ in range(_ROUNDS):
            pending = rng.permutation(np.flatnonzero(self.hashes(lenders[rows]) == self.own[rows % length]))
            pairs = np.column_stack(
                [rows[pending], neighbours[pending, rng.integers(neighbours.shape[1], size=len(pending))]]
            )
            is_first = np.zeros(pairs.size, bool)
            is_first[np.unique(pairs, return_index=True)[1]] = True
            self._trade(rng, lenders, pairs[is_first.reshape(-1, 2).all(1)], weights)
        # A row that could not trade would give its node away, so it yields to a like one.
        hashes = self.hashes(lenders[rows])
        stuck = np.flatnonzero((hashes == self.own[rows % length]) & (self.sharing[rows % length] == 1))
        lenders[rows[stuck]] = lenders[neighbours[stuck, 0]]
        return lenders

    def _trade(
        self, rng: np.random.Generator, lenders: np.ndarray, pairs: Int[np.ndarray, "count 2"], weights: np.ndarray
    ) -> None:
        if not self.is_checked:
            is_traded = (rng.random((len(pairs), len(weights))) < 0.5 * weights.min() / weights[None])[
                :, self._exclusive_runs
            ]
            lenders[pairs] = np.where(is_traded[:, None], lenders[pairs[:, ::-1]], lenders[pairs])
            return
        for column in rng.permutation(len(weights)).tolist():
            chosen = pairs[rng.random(len(pairs)) < 0.5 * weights.min() / weights[column]]
            offered = lenders[chosen[:, ::-1], column]
            is_valid = np.ones(len(chosen), bool)
            for other in set(range(len(weights))) - {column}:
                is_valid &= self._have_met(column, offered, other, lenders[chosen, other]).all(1)
            lenders[chosen[is_valid], column] = offered[is_valid]

    def _have_met(self, one: int, its_lenders: np.ndarray, other: int, other_lenders: np.ndarray) -> np.ndarray:
        """Whether some real node has both values. Values that exclude each other so go on doing that."""
        if self.sources[one].column.is_numeric and self.sources[other].column.is_numeric:
            return np.ones(its_lenders.shape, bool)
        first, second = self.coarse[one].astype(np.int64) * len(self.own), self.coarse[other]
        return np.isin(first[its_lenders] + second[other_lenders], first + second)

    @functools.cached_property
    def _exclusive_runs(self) -> Int[np.ndarray, " num_columns"]:
        """For each column, the first of its run of flags that no node has two of. A run is traded whole."""
        first, seen = np.arange(len(self.sources)), np.ones(len(self.own), bool)
        for index, (column, span) in enumerate(self.sources):
            holders = self.real.attributes[:, span.start] | (column.kind != "flag")
            is_apart = index > 0 and not (seen & holders).any()
            first[index], seen = (first[index - 1], seen | holders) if is_apart else (index, holders)
        return first


def _like_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    sources: Sequence[SourceColumn],
    weights: np.ndarray,
    wanted: Int[np.ndarray, " count"],
    among: Int[np.ndarray, " num_candidates"],
) -> Int[np.ndarray, "count num_neighbours"]:
    """The nearest other nodes, nearest first: by differing categories, and by gaps in rank."""
    candidates = rng.permutation(among)[:_MAX_CANDIDATES]
    features = np.hstack(
        [weight**0.5 * _features(real, source) for source, weight in zip(sources, weights, strict=True)]
    ).astype(float)
    count, found = min(_NEIGHBOURS, max(len(candidates) - 1, 1)), []
    theirs = features[candidates]
    for block in np.array_split(wanted, len(wanted) * len(candidates) // 2**22 + 1):
        distances = (theirs**2).sum(1)[None] - 2 * features[block] @ theirs.T
        distances[block[:, None] == candidates[None]] = np.inf
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        found.append(candidates[np.take_along_axis(nearest, np.take_along_axis(distances, nearest, 1).argsort(1), 1)])
    return np.vstack(found)


def _features(real: Hypergraph, source: SourceColumn) -> np.ndarray:
    if source.column.is_numeric:
        return 2 * np.nan_to_num(mid_ranks(source.column), nan=-0.5)[:, None]
    return real.attributes[:, source.attributes][:, :_MAX_CANDIDATES]


def _perturbed(rng: np.random.Generator, real: Column, column: Column, rows: np.ndarray) -> Column:
    """Moves a number that few nodes have to somewhere between its neighbours, at the column's own precision."""
    distinct, counts = np.unique(real.values[~real.missing], return_counts=True)
    values = column.values
    rows = rows[~np.isnan(values[rows])]
    place = np.searchsorted(distinct, values[rows])
    rows, place = rows[counts[place] < LEAST_SHARING], place[counts[place] < LEAST_SHARING]
    if len(rows) == 0:
        return column
    # The extremes move inwards, so that no record holder is shown.
    centre = np.clip(place, min(2, (len(distinct) - 1) / 2), max(len(distinct) - 3, (len(distinct) - 1) / 2))
    moved = np.interp(centre + rng.uniform(-1.5, 1.5, len(rows)), np.arange(len(distinct)), distinct)
    digits = next((d for d in range(10) if np.allclose(distinct.round(d), distinct, rtol=1e-12, atol=0)), 10)
    fresh, codes = np.unique(moved.round(digits), return_inverse=True)
    all_codes = column.codes.copy()
    all_codes[rows] = len(column.cells) + codes
    cells = (*column.cells, *_spelled(fresh, digits, real))
    return dataclasses.replace(
        column, cells=cells, codes=all_codes, numbers=np.append(np.asarray(column.numbers), fresh)
    )


def _spelled(numbers: np.ndarray, digits: int, like: Column) -> list[str]:
    """With the column's unit and decimal mark."""
    if like.kind == "date":
        return list(map(format_date, numbers.tolist()))
    match = re.fullmatch(r"[-+−]?([^-+−0-9.,]*).*[0-9][.,]?(.*?)", str(like.cells[0]))
    before, after = match.groups() if match else ("", "")
    mark = "," if any(re.search(r",(\d{1,2}|\d{4,})(?!\d)", str(cell)) for cell in like.cells) else "."
    return [before + f"{number:.{digits}f}".replace(".", mark) + after for number in numbers.tolist()]
