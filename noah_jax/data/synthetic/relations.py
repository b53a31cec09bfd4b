"""What holds between two columns of numbers in every real row: an order, or a fixed gap or sum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from noah_jax.data.columns import Column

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
