"""Takes out of a node table the labels and the numbers that only a few real nodes have."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from noah_jax.data.columns import Cell, Column, Rule, attribute_names, format_date
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns

# ----------------------------------------
# The real table without the labels and the cuts that only a few nodes could have given it.


# What so many real nodes share gives none of them away. Five is the usual threshold of statistical offices.
LEAST_SHARING = 5
_RARE = "rare-"


def disguised(real: Hypergraph) -> Hypergraph:
    """Every node keeps its attributes. A rare category is called ``rare-1`` or the like, and a rare cut moves."""
    holders, sources = real.attributes.sum(0), source_columns(real)
    if not real.columns:
        names = list(real.attribute_names)
        for column, span in sources:
            if all(name.startswith(stem := column.name + "=") for name in names[span]):
                values = [name.removeprefix(stem) for name in names[span]]
                labels = _made_up(values, holders[span])
                names[span] = [stem + labels.get(value, value) for value in values]
        return dataclasses.replace(real, attribute_names=tuple(names), encoding=(), columns=())
    rules, columns = list[Rule](), list[Column]()
    for (column, span), rule in zip(sources, real.encoding, strict=True):
        if rule["kind"] == "categories":
            labels = _made_up(rule["values"], holders[span])
            rule = {**rule, "values": [labels.get(value, value) for value in rule["values"]]}
            column = dataclasses.replace(column, cells=tuple(_relabelled(cell, labels) for cell in column.cells))
        elif column.is_numeric and not rule.get("given"):
            rule = {**rule, "values": [_moved_cut(cut, column.values) for cut in rule["values"]]}
        rules.append(rule)
        columns.append(column)
    names_now = attribute_names(rules)
    return dataclasses.replace(real, attribute_names=names_now, encoding=tuple(rules), columns=tuple(columns))


def labelled_like(real: Hypergraph, other: Hypergraph) -> Hypergraph:
    """The real hypergraph, disguised if the other nodes are synthetic ones that bear the disguise."""
    if other.attribute_names == real.attribute_names:
        return real
    masked = disguised(real)
    return (
        masked
        if set(masked.attribute_names) == set(other.attribute_names)
        else labelled_for(real, other.attribute_names)
    )


def labelled_for(real: Hypergraph, names: Iterable[str]) -> Hypergraph:
    """The real hypergraph, disguised if one of some attributes' names has a label that was made up for it."""
    masked = disguised(real)
    made_up = {name for name in masked.attribute_names if f"={_RARE}" in name}.difference(real.attribute_names)
    return masked if made_up and not made_up.isdisjoint(names) else real


def _made_up(values: list[str], holders: Int[np.ndarray, " num_values"]) -> dict[str, str]:
    taken = set(values)
    free = (label for number in itertools.count(1) if (label := f"{_RARE}{number}") not in taken)
    return dict(zip(itertools.compress(values, holders < LEAST_SHARING), free, strict=False))


def _relabelled(cell: Cell, labels: Mapping[str, str]) -> Cell:
    return labels.get(cell, cell) if isinstance(cell, str) else tuple(labels.get(item, item) for item in cell)


def _moved_cut(cut: float, values: Float[np.ndarray, " num_nodes"]) -> float:
    """A quartile is some node's own value. This is a round number on the way to the next, if a whole one fits."""
    gap = values[values > cut].min(initial=math.inf) - cut
    are_whole = not (values[~np.isnan(values)] % 1).any()
    if not 0 < (values == cut).sum() < LEAST_SHARING or math.isinf(gap) or (are_whole and gap == 1):
        return cut
    digits = 0 if are_whole and gap < 3 else -math.floor(math.log10(gap / 3))
    return round(float(cut + gap / 2), max(digits, 0) if not are_whole else min(digits, 0))


# ----------------------------------------
# What holds between two columns of numbers in every real row: an order, or a fixed gap or sum.


Table = Float[np.ndarray, "count num_columns"]  # NaN for what is missing or no number

# With fewer rows that have both values, a relation is as likely to be chance.
_LEAST_ROWS = 8
# Most pairs of columns fail within so many rows, so the rest is looked at only for the others.
_FIRST_ROWS = 200
# Sums of decimal numbers differ by their rounding.
_ROUNDING = 1e-12


class Relation(NamedTuple):
    """``low ≤ second + sign × first ≤ high``. For an order, ``high`` is infinite."""

    first: int
    second: int
    sign: int
    low: float
    high: float

    def holds(self, table: Table) -> Bool[np.ndarray, " count"]:
        value = table[:, self.second] + self.sign * table[:, self.first]
        return ~((value < self.low) | (value > self.high))


def table_of(columns: Sequence[Column]) -> Table:
    return np.column_stack([c.values if c.is_numeric else np.full(len(c.codes), np.nan) for c in columns])


def find_relations(columns: Sequence[Column]) -> list[Relation]:
    numeric = np.flatnonzero([column.is_numeric and not column.missing.all() for column in columns])
    table, found = table_of([columns[index] for index in numeric.tolist()]) if len(numeric) else np.zeros((0, 0)), []
    head = table[:_FIRST_ROWS]
    for first in range(len(numeric)):
        gaps, sums = head - head[:, [first]], head + head[:, [first]]
        may_hold = ~(gaps < 0).any(0) | ~(_spread(sums) > _ROUNDING * abs(np.nan_to_num(sums)).max(0))
        for second in np.flatnonzero(may_hold).tolist():
            if second != first and (rule := _relation_of(table[:, first], table[:, second])):
                found.append(Relation(int(numeric[first]), int(numeric[second]), *rule))
    return found


def linked_columns(relations: Sequence[Relation], num_columns: int) -> Int[np.ndarray, " num_columns"]:
    """A number for each column, which it shares with those that some relations tie it to."""
    ends = np.array([relation[:2] for relation in relations], int).reshape(-1, 2).T
    return connected_components(sparse.coo_array((np.ones(len(relations)), ends), (num_columns,) * 2), False)[1]


def _spread(table: Table) -> Float[np.ndarray, " num_columns"]:
    return np.fmax.reduce(table) - np.fmin.reduce(table)


def _relation_of(
    first: Float[np.ndarray, " num_nodes"], second: Float[np.ndarray, " num_nodes"]
) -> tuple[int, float, float] | None:
    """None too for an order that the columns' ranges keep by themselves."""
    is_known = ~np.isnan(first + second)
    if is_known.sum() < _LEAST_ROWS:
        return None
    slack = _ROUNDING * float(np.nanmax(abs(first) + abs(second)))
    for sign in (-1, 1):
        value = (second + sign * first)[is_known]
        if np.ptp(value) <= slack < np.ptp(first[is_known]):
            return sign, value.min() - slack, value.max() + slack
    least = (second - first)[is_known].min()
    if least < 0 or np.nanmax(first) < np.nanmin(second):
        return None
    return -1, (np.finfo(float).tiny if least > 0 else 0.0), np.inf


# ----------------------------------------
# Moves each number that few real nodes have to somewhere among its neighbours, within the real rows' relations.


Numbers = Float[np.ndarray, " count"]

# A number moves by up to so many places among the column's values, and from no nearer to an end than the second.
_MOST_PLACES, _PLACES_FROM_END = 1.5, 2
# No number moves into a gap that is over so many times the median of the gaps within so many places.
_WIDE_GAP, _NEARBY_GAPS = 3, 5
# A cluster between two wide gaps needs so many values, or a move within it would only point to them.
_LEAST_IN_CLUSTER = 3
# A move to a number that no real node has is tried so often. After that, any other than its own will do.
_FRESH_TRIES, _MOST_TRIES = 8, 24
# A number that needs more places after the point is taken to have had no rounding.
_MOST_DIGITS = 10


class _Scale:
    """A real column's distinct numbers, in *clusters* between wide gaps, such as that before a code of 999."""

    def __init__(self, column: Column) -> None:
        self.distinct, counts = np.unique(column.values[~column.missing], return_counts=True)
        self.rare, self.commonest = self.distinct[counts < LEAST_SHARING], self.distinct[counts.argmax()]
        self.digits, gaps = _digits_of(self.distinct), np.diff(self.distinct)
        nearby = sliding_window_view(
            np.pad(gaps, (_NEARBY_GAPS, _NEARBY_GAPS + 1), constant_values=np.nan), 2 * _NEARBY_GAPS + 1
        )
        usual = np.sort(nearby[:-1])[np.arange(len(gaps)), (np.isfinite(nearby[:-1]).sum(1) - 1) // 2]
        cluster = np.append(0, np.cumsum(gaps > _WIDE_GAP * usual))
        self.first, self.last = np.searchsorted(cluster, cluster), np.searchsorted(cluster, cluster, "right") - 1
        self.roomy = np.flatnonzero(self.last - self.first + 1 >= _LEAST_IN_CLUSTER)

    def is_fresh(self, values: Numbers) -> Bool[np.ndarray, " count"]:
        """Whether each lies within a cluster, and is no rare real number."""
        above = np.searchsorted(self.distinct[:-1], values)
        is_within = (self.distinct[self.first[above]] <= values) & (values <= self.distinct[above])
        return is_within & ~np.isin(values, self.rare)

    def near(self, rng: np.random.Generator, values: Numbers) -> Numbers:
        """Draws within the nearest cluster that has room. The extremes move inwards, so no record holder is shown."""
        if len(self.roomy) == 0:
            return np.full(len(values), self.commonest)
        anchors = self.distinct[self.roomy]
        anchor = self.roomy[np.searchsorted((anchors[1:] + anchors[:-1]) / 2, values)]
        first, last = self.first[anchor], self.last[anchor]
        margin = np.minimum(_PLACES_FROM_END, (last - first) / 2)
        places = anchor.clip(first + margin, last - margin) + rng.uniform(-_MOST_PLACES, _MOST_PLACES, len(values))
        return np.interp(places.clip(first, last), np.arange(len(self.distinct)), self.distinct).round(self.digits)


def moved(
    rng: np.random.Generator, real: Sequence[Column], made: Sequence[Column], relations: Sequence[Relation]
) -> list[Column]:
    """``made`` has the real columns' cells, in rows that keep the relations."""
    numeric = [index for index, column in enumerate(real) if column.is_numeric and not column.missing.all()]
    columns, group = list(made), linked_columns(relations, len(real))
    for number in np.unique(group[numeric]):
        linked = np.flatnonzero(group == number).tolist()
        own = [
            r._replace(first=linked.index(r.first), second=linked.index(r.second))
            for r in relations
            if r.first in linked
        ]
        scales = [_Scale(real[index]) for index in linked]
        table = _moved_together(rng, scales, table_of([made[index] for index in linked]), own)
        for index, scale, values in zip(linked, scales, table.T, strict=True):
            columns[index] = _with_values(made[index], values, scale.digits)
    return columns


def _moved_together(
    rng: np.random.Generator, scales: Sequence[_Scale], before: Table, relations: list[Relation]
) -> Table:
    """One column moves at a time, where all relations still hold after that.

    Those at a fixed gap from it go along. At first so do those in an order with it, which keeps the length of a stay.
    """
    table = before.copy()
    is_rare = np.column_stack([np.isin(values, scale.rare) for values, scale in zip(before.T, scales, strict=True)])
    for turn in range(_MOST_TRIES):
        for index, scale in enumerate(scales):
            rows = np.flatnonzero(is_rare[:, index] & (table[:, index] == before[:, index]))
            offer = table[rows]
            offer[:, index] = scale.near(rng, offer[:, index])
            shift = offer[:, index] - table[rows, index]
            is_taken = ~np.isin(offer[:, index], scale.rare) | (turn >= _FRESH_TRIES)
            for other, sign, is_fixed in _tied_to(index, relations):
                is_free = is_rare[rows, other] & (table[rows, other] == before[rows, other]) & (turn < _FRESH_TRIES)
                shifted = (table[rows, other] - sign * shift).round(scales[other].digits)
                offer[:, other] = np.where(is_fixed | is_free, shifted, table[rows, other])
                is_taken &= is_fixed | ~is_free | scales[other].is_fresh(shifted)
            for relation in relations:
                is_taken &= relation.holds(offer)
            table[rows[is_taken]] = offer[is_taken]
    return _unstuck(table, (is_rare & (table == before)).any(1)) if relations else table


def _tied_to(index: int, relations: Sequence[Relation]) -> list[tuple[int, int, bool]]:
    """Each other column, the sign of its relation, and whether that is fixed."""
    return [(r.first + r.second - index, r.sign, r.high < np.inf) for r in relations if index in r[:2]]


def _unstuck(table: Table, is_stuck: Bool[np.ndarray, " count"]) -> Table:
    """A row that its relations have held in place takes the numbers of the nearest other row with the same gaps."""
    known, place = np.isnan(table) @ 2.0 ** np.arange(table.shape[1]), np.nansum(table, axis=1)
    for pattern in np.unique(known[is_stuck]):
        stuck, free = (np.flatnonzero((known == pattern) & side) for side in (is_stuck, ~is_stuck))
        if len(free := free[np.argsort(place[free])]):
            table[stuck] = table[free[np.searchsorted((place[free][1:] + place[free][:-1]) / 2, place[stuck])]]
    return table


def _with_values(column: Column, values: Numbers, digits: int) -> Column:
    rows: Int[np.ndarray, " count"] = np.flatnonzero((values != column.values) & ~column.missing)
    fresh, places = np.unique(values[rows], return_inverse=True)
    codes = column.codes.copy()
    codes[rows] = len(column.cells) + places
    cells = (*column.cells, *_spelled(fresh, digits, column))
    return dataclasses.replace(column, cells=cells, codes=codes, numbers=np.append(np.asarray(column.numbers), fresh))


def _digits_of(numbers: Float[np.ndarray, " count"]) -> int:
    """How many places after the point they need."""
    enough = (digits for digits in range(_MOST_DIGITS) if np.allclose(numbers.round(digits), numbers, 1e-12, 0))
    return next(enough, _MOST_DIGITS)


def _spelled(numbers: np.ndarray, digits: int, like: Column) -> list[str]:
    """With the column's unit and decimal mark."""
    if like.kind == "date":
        return list(map(format_date, numbers.tolist()))
    match = re.fullmatch(r"[-+−]?([^-+−0-9.,]*).*[0-9][.,]?(.*?)", str(like.cells[0]))
    before, after = match.groups() if match else ("", "")
    mark = "," if any(re.search(r",(\d{1,2}|\d{4,})(?!\d)", str(cell)) for cell in like.cells) else "."
    return [before + f"{number:.{digits}f}".replace(".", mark) + after for number in numbers.tolist()]
