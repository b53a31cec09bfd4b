"""What a private model knows of the columns. A *field* is a column whose values are cut down to a few *levels*."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse import csr_array

from noah_jax.data.columns import Cell, Rule, format_date

OTHER = "(other)"  # stands for all the categories that too few nodes have
# The shares of the values below the knots of a number. Nothing is learnt of what lies beyond the outer two.
KNOT_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)


class Field(NamedTuple):
    """Its levels are "missing" if it has gaps, and then its values, or else the ranges between its knots."""

    name: str
    kind: str  # as in `Column`
    has_gaps: bool = True
    values: Sequence[str] = ()
    knots: Sequence[float] = ()
    is_whole: bool = False
    is_signed: bool = True
    date_order: str = ""

    @property
    def num_levels(self) -> int:
        return self.has_gaps + (len(self.values) or len(self.knots) - 1)


class Levels(NamedTuple):
    """Of all fields, one after the other."""

    field: Int[np.ndarray, " num_levels"]
    closes: Bool[np.ndarray, " num_levels"]  # whether a node that has it can have no later one of its field
    attracts: Bool[np.ndarray, " num_levels"]  # to lack a value, or to have some rare one, makes no two nodes alike

    @property
    def by_field(self) -> csr_array:
        """The matrix that adds up the levels of each field."""
        count = len(self.field)
        return csr_array((np.ones(count), (self.field, np.arange(count))), (self.field.max(initial=-1) + 1, count))

    @property
    def is_one_of(self) -> Bool[np.ndarray, " num_levels"]:
        """Whether each node has exactly one level of that field."""
        return (np.bincount(self.field, ~self.closes) == 0)[self.field]


def levels_of_fields(fields: Sequence[Field]) -> Levels:
    rows = [
        (index, is_gap or not (field.kind == "several" or field.num_levels == 1), not (is_gap or value == OTHER))
        for index, field in enumerate(fields)
        for place, value in enumerate([""] * field.has_gaps + list(field.values or field.knots[1:]))
        for is_gap in [field.has_gaps and place == 0]
    ]
    field, closes, attracts = np.array(rows, np.int32).reshape(-1, 3).T
    return Levels(field, closes > 0, attracts > 0)


def levels_of_bits(num_bits: int, runs: Sequence[range]) -> Levels:
    """Each bit is a field, but for the runs of which every node has one."""
    starts, closes = np.ones(num_bits, bool), np.zeros(num_bits, bool)
    for run in runs:
        starts[run[1:]], closes[run] = False, True
    return Levels(np.cumsum(starts, dtype=np.int32) - 1, closes, np.ones(num_bits, bool))


def rule_of(field: Field) -> dict[str, Any]:
    """How a sample's column is turned into attributes."""
    if field.kind == "flag":
        return {"column": field.name, "kind": "flag", "values": []}
    if field.kind in ("category", "several"):
        as_lists = {"separator": "[]"} if field.kind == "several" else {}
        return {"column": field.name, "kind": "categories", "values": list(field.values), "missing": [], **as_lists}
    numbers = sorted(map(float, field.values))
    quartiles = np.quantile(numbers, KNOT_SHARES[1:-1], method="lower").tolist() if numbers else field.knots[1:-1]
    as_dates = {"date_order": field.date_order} if field.kind == "date" else {}
    return {"column": field.name, "kind": "thresholds", "values": sorted(set(quartiles or field.knots[:1])), **as_dates}


def as_stored(fields: Sequence[Field]) -> list[Rule]:
    return [{**rule_of(field), "field": field._asdict()} for field in fields]


def from_stored(rules: Sequence[Rule]) -> list[Field]:
    return [Field(**rule["field"]) for rule in rules]


def cells_at(rng: np.random.Generator, field: Field, held: Bool[np.ndarray, "num_nodes num_levels"]) -> list[Cell]:
    """The cells of nodes that have these levels. A number lies anywhere in its range."""
    is_missing, held = held[:, 0] & field.has_gaps, held[:, field.has_gaps :]
    cells: list[Any]
    if field.kind == "several":
        cells = [tuple(itertools.compress(field.values, row)) for row in held]
    elif field.values:
        cells = np.where(held.any(1), np.array(field.values, object)[held.argmax(1)], "0").tolist()
    else:
        knots, level = np.array(field.knots), held.argmax(1)
        numbers = knots[level + 1] - rng.random(len(level)) * np.diff(knots)[level]
        # A thousandth of the whole range is fine enough.
        digits = int(np.ceil(3 - np.log10(np.ptp(knots) or 1)))
        numbers = 0 + (np.ceil(numbers) if field.is_whole else np.round(numbers, max(digits, 0)))  # never -0
        cells = list(map(format_date if field.kind == "date" else "{:.15g}".format, numbers.tolist()))
    return ["" if lacks else cell for cell, lacks in zip(cells, is_missing, strict=True)]
