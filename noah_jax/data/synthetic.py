"""Nodes that resemble the real ones and are not them.

Each has a real *donor*. A row that many real nodes share is handed out as it is. Any other is composed from like
nodes, a set of tied columns at a time, and its numbers are moved towards a neighbouring value.
"""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from noah_jax.data.columns import Column, binary_view, format_date, levels_of, mid_ranks
from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.data.patterns import distinct_nodes
from noah_jax.data.sources import SourceColumn, has_raw_columns, source_columns

LEAST_SHARING = 5
_NEIGHBOURS, _MAX_CANDIDATES, _REDRAWS, _MAX_TIED_COLUMNS = 8, 4096, 4, 64
# Two values exclude each other if they never meet, where by chance they would this often.
_EXPECTED_MEETINGS = 3.0


def synthetic_nodes(
    rng: np.random.Generator, real: Hypergraph, donors: Int[np.ndarray, " count"]
) -> tuple[Hypergraph, float]:
    """The nodes 0, 1, 2, …, and the share of them that equal a real node which no other real node equals."""
    sources, is_raw = source_columns(real), has_raw_columns(real)
    levels = np.column_stack([np.zeros((real.num_nodes, 0), np.int32), *(levels_of(c) for c, _ in sources)])
    row = distinct_nodes(levels[:, :0] > 0, [levels])[1]
    is_rare = np.bincount(row)[row] < LEAST_SHARING
    tied = _tied_columns(real, sources, levels)
    lenders = np.tile(donors.astype(np.int32)[:, None], tied.max(initial=-1) + 1)
    rare = np.flatnonzero(is_rare[donors])
    is_unique, rows_of_real = np.bincount(row)[row] == 1, _RowHash(levels, tied)
    if len(rare) and sources:
        wanted, which = np.unique(donors[rare], return_inverse=True)
        neighbours, pending = _like_nodes(rng, real, sources, wanted), np.arange(len(rare))
        # Numbers will be moved anyway. Without any, a composed row can happen to be a rare real one.
        for _ in range(1 if any(column.is_numeric for column, _ in sources) else _REDRAWS):
            choice = rng.integers(neighbours.shape[1], size=(len(pending), lenders.shape[1]))
            lenders[rare[pending]] = neighbours[which[pending, None], choice]
            pending = pending[np.isin(rows_of_real.of(lenders[rare[pending]]), rows_of_real.whole[is_rare])]
        else:
            if not any(column.is_numeric for column, _ in sources) and not is_rare.all():
                common = _like_nodes(rng, real, sources, wanted, np.flatnonzero(~is_rare))[:, 0]
                lenders[rare[pending]] = common[which[pending], None]

    columns = [column.take(lenders[:, group]) for (column, _), group in zip(sources, tied, strict=True)]
    is_unchanged = np.ones(len(donors), bool)
    for index, (column, _) in enumerate(sources):
        if column.is_numeric:
            before, columns[index] = columns[index].values, _perturbed(rng, column, columns[index], rare)
            is_unchanged &= (columns[index].values == before) | np.isnan(before)
    exposed = is_unchanged & np.isin(rows_of_real.of(lenders), rows_of_real.whole[is_unique])
    if is_raw:
        attributes = binary_view(columns, real.encoding, len(donors))
    else:
        blocks = (real.attributes[lenders[:, group], span] for (_, span), group in zip(sources, tied, strict=True))
        attributes = np.hstack([np.zeros((len(donors), 0), bool), *blocks])
    nodes = bare_nodes(range(len(donors)), attributes, real.attribute_names, real.encoding, columns if is_raw else ())
    return nodes, float(exposed.mean()) if sources else 0.0


class _RowHash:
    """A row's hash is the sum of its tied sets' hashes."""

    def __init__(self, levels: Int[np.ndarray, "num_nodes num_columns"], tied: Int[np.ndarray, " num_columns"]) -> None:
        rng = np.random.default_rng(0)
        self.parts = np.zeros((len(levels), tied.max(initial=-1) + 1), np.uint64)
        for level, group in zip(levels.T, tied, strict=True):
            self.parts[:, group] += rng.integers(0, 2**64, level.max() + 1, np.uint64)[level]
        self.whole = self.parts.sum(1)

    def of(self, lenders: Int[np.ndarray, "count num_sets"]) -> np.ndarray:
        return np.take_along_axis(self.parts, lenders, 0).sum(1)


def _tied_columns(
    real: Hypergraph, sources: Sequence[SourceColumn], levels: np.ndarray
) -> Int[np.ndarray, " num_columns"]:
    """Numbers the sets of columns in which some values exclude each other, as a city does most countries."""
    links = np.zeros((len(sources),) * 2, bool)
    if len(sources) > _MAX_TIED_COLUMNS:  # among so many, only neighbouring flags: a category that came as bits
        seen = np.zeros(real.num_nodes, bool)
        for index, (column, span) in enumerate(sources):
            holders = real.attributes[:, span.start]
            is_apart = column.kind == "flag" and index > 0 and not (seen & holders).any()
            is_linked = is_apart and seen.sum() * holders.sum() / real.num_nodes >= 3 * _EXPECTED_MEETINGS
            links[index - 1, index], seen = is_linked, (seen | holders) if is_linked else holders
        return connected_components(sparse.csr_array(links), directed=False)[1]
    coarse = [
        distinct_nodes(real.attributes[:, span], [column.missing[:, None]])[1] if column.is_numeric else level
        for (column, span), level in zip(sources, levels.T, strict=True)
    ]
    for one, other in itertools.combinations(range(len(sources)), 2):
        if not (sources[one].column.is_numeric and sources[other].column.is_numeric):
            links[one, other] = _exclude(
                coarse[one], coarse[other], sources[one].column.kind == sources[other].column.kind == "flag"
            )
    return connected_components(sparse.csr_array(links), directed=False)[1] if sources else np.zeros(0, int)


def _exclude(one: Int[np.ndarray, " num_nodes"], other: Int[np.ndarray, " num_nodes"], are_flags: bool) -> bool:
    """Whether a value never meets some of the other column's, which it would by chance. Two flags need no evidence."""
    met = sparse.csr_array((np.ones(len(one)), (one, other))) > 0
    counts, other_counts = np.bincount(one), np.bincount(other)
    missed = (counts * (len(one) - met @ other_counts), other_counts * (len(one) - met.T @ counts))
    return max(part.max() for part in missed) / len(one) > (0 if are_flags else _EXPECTED_MEETINGS)


def _like_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    sources: Sequence[SourceColumn],
    wanted: Int[np.ndarray, " count"],
    among: np.ndarray | None = None,
) -> Int[np.ndarray, "count num_neighbours"]:
    """The nearest other nodes, nearest first: by differing categories, and by gaps in rank."""
    candidates = rng.permutation(np.arange(real.num_nodes) if among is None else among)[:_MAX_CANDIDATES]
    features = np.hstack([_features(real, source) for source in sources]).astype(np.float32)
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
