"""Moves each number that few real nodes have to somewhere among its neighbours, within the real rows' relations."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from noah_jax.data.columns import Column, format_date
from noah_jax.data.synthetic.disguise import LEAST_SHARING
from noah_jax.data.synthetic.relations import Relation, Table, linked_columns, table_of

Numbers = Float[np.ndarray, " count"]

# A number moves by up to so many places among the column's values, and from no nearer to an end than the second.
_MOST_PLACES, _PLACES_FROM_END = 1.5, 2
# No number moves into a gap that is over so many times the median of the gaps within so many places.
_WIDE_GAP, _NEARBY_GAPS = 3, 5
# A stretch between two wide gaps needs so many values, or a move within it would only point to them.
_LEAST_IN_STRETCH = 3
# A move to a number that no real node has is tried so often. After that, any other than its own will do.
_FRESH_TRIES, _MOST_TRIES = 8, 24
# A number that needs more places after the point is taken to have had no rounding.
_MOST_DIGITS = 10


class _Scale:
    """A real column's distinct numbers, in *stretches* between wide gaps, such as that before a code of 999."""

    def __init__(self, column: Column) -> None:
        self.distinct, counts = np.unique(column.values[~column.missing], return_counts=True)
        self.rare, self.commonest = self.distinct[counts < LEAST_SHARING], self.distinct[counts.argmax()]
        self.digits, gaps = _digits_of(self.distinct), np.diff(self.distinct)
        nearby = sliding_window_view(
            np.pad(gaps, (_NEARBY_GAPS, _NEARBY_GAPS + 1), constant_values=np.nan), 2 * _NEARBY_GAPS + 1
        )
        usual = np.sort(nearby[:-1])[np.arange(len(gaps)), (np.isfinite(nearby[:-1]).sum(1) - 1) // 2]
        stretch = np.append(0, np.cumsum(gaps > _WIDE_GAP * usual))
        self.first, self.last = np.searchsorted(stretch, stretch), np.searchsorted(stretch, stretch, "right") - 1
        self.roomy = np.flatnonzero(self.last - self.first + 1 >= _LEAST_IN_STRETCH)

    def is_fresh(self, values: Numbers) -> Bool[np.ndarray, " count"]:
        """Whether each lies within a stretch, and is no rare real number."""
        above = np.searchsorted(self.distinct[:-1], values)
        is_within = (self.distinct[self.first[above]] <= values) & (values <= self.distinct[above])
        return is_within & ~np.isin(values, self.rare)

    def near(self, rng: np.random.Generator, values: Numbers) -> Numbers:
        """Draws within the nearest stretch that has room. The extremes move inwards, so no record holder is shown."""
        if len(self.roomy) == 0:
            return np.full(len(values), self.commonest)
        homes = self.distinct[self.roomy]
        home = self.roomy[np.searchsorted((homes[1:] + homes[:-1]) / 2, values)]
        first, last = self.first[home], self.last[home]
        margin = np.minimum(_PLACES_FROM_END, (last - first) / 2)
        places = home.clip(first + margin, last - margin) + rng.uniform(-_MOST_PLACES, _MOST_PLACES, len(values))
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
