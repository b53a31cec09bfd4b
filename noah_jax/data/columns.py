"""A source column as the user gave it, and the rule that gives its binary view.

A rule is a JSON object, so that the model file can keep it and apply it to a new population.
"""

import dataclasses
import datetime
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

# Text, or several categories at once.
Cell = str | tuple[str, ...]
Rule = Mapping[str, Any]

KINDS = ("flag", "category", "several", "number", "date")
EPOCH = datetime.datetime(1970, 1, 1)
SECONDS_A_DAY = 86400


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Column:
    """One column of the node table.

    Attributes:
        name: its header.
        kind: ``flag``, ``category``, ``several`` (categories at once), ``number`` or ``date``.
        cells: the distinct cells, as they were written.
        codes: node i has ``cells[codes[i]]``, or is missing if its code is −1.
        numbers: what each distinct cell means, unless it is a category. A date is its days since 1970.
    """

    name: str
    kind: str
    cells: tuple[Cell, ...]
    codes: Int[np.ndarray, " num_nodes"]
    numbers: Float[np.ndarray, " num_cells"] | None = None

    @property
    def missing(self) -> Bool[np.ndarray, " num_nodes"]:
        return self.codes < 0

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "date")

    @property
    def values(self) -> np.ndarray:
        """One value per node: floats with NaN where missing, or for categories objects with None."""
        if self.numbers is not None:
            return np.append(self.numbers, np.nan)[self.codes]
        return np.fromiter((*self.cells, None), object)[self.codes]

    def take(self, rows: Int[np.ndarray, " num_taken"]) -> "Column":
        """The given nodes. Row −1 is a node without a value."""
        return dataclasses.replace(self, codes=np.append(self.codes, np.int32(-1))[rows])

    def __repr__(self) -> str:
        return f"Column({self.name!r}, {self.kind}, {len(self.cells)} values, {self.missing.sum()} missing)"


def categories_in(cell: Cell) -> tuple[str, ...]:
    return tuple(unicodedata.normalize("NFC", text) for text in ((cell,) if isinstance(cell, str) else cell))


def format_date(days: float) -> str:
    moment = EPOCH + datetime.timedelta(seconds=round(days * SECONDS_A_DAY))
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def flag_column(name: str, codes: Shaped[np.ndarray, " num_nodes"]) -> Column:
    return Column(name, "flag", ("0", "1"), codes.astype(np.int32), np.array([0.0, 1.0]))


def flag_rules(names: Sequence[str]) -> tuple[Rule, ...]:
    return tuple({"column": name, "kind": "flag", "values": []} for name in names)


def attribute_names(rules: Sequence[Rule]) -> tuple[str, ...]:
    """Readable names, such as ``remote``, ``dept=Sales`` and ``age>30``."""
    names = []
    for rule in rules:
        if rule["kind"] == "flag":
            names.append(rule["column"])
        elif rule["kind"] == "categories":
            names += [f"{rule['column']}={value}" for value in rule["values"]]
        else:
            show = format_date if "date_order" in rule else "{:.15g}".format
            names += [f"{rule['column']}>{show(value)}" for value in rule["values"]]
    return tuple(names)


def bits_of_cells(column: Column, rule: Rule) -> Bool[np.ndarray, "num_cells+1 width"]:
    """The binary view of each distinct cell. The last row is that of a missing one: 0 everywhere."""
    if rule["kind"] != "categories":
        cuts = np.array([0.0] if rule["kind"] == "flag" else rule["values"])
        return np.append(np.asarray(column.numbers), -np.inf)[:, None] > cuts[None]
    place = {category: index for index, category in enumerate(rule["values"])}
    bits = np.zeros((len(column.cells) + 1, len(place)), bool)
    for row, cell in enumerate(column.cells):
        bits[row, [place[category] for category in categories_in(cell) if category in place]] = True
    return bits


def binary_view(
    columns: Sequence[Column], rules: Sequence[Rule], num_nodes: int
) -> Bool[np.ndarray, "num_nodes num_attributes"]:
    blocks = [bits_of_cells(column, rule)[column.codes] for column, rule in zip(columns, rules, strict=True)]
    return np.concatenate([np.zeros((num_nodes, 0), bool), *blocks], axis=1)


def compact(column: Column) -> Column:
    """With only the cells that some node has, in sorted order. So they tell nothing beyond the nodes' values."""
    used = sorted(np.unique(column.codes[~column.missing]).tolist(), key=lambda code: str(column.cells[code]))
    place = np.full(len(column.cells) + 1, -1, np.int32)
    place[used] = np.arange(len(used))
    numbers = None if column.numbers is None else column.numbers[used]
    return Column(column.name, column.kind, tuple(column.cells[code] for code in used), place[column.codes], numbers)


def mid_ranks(column: Column) -> Float[np.ndarray, " num_nodes"]:
    """A number's ranks, from 0 to 1. Ties share the middle one, and a missing value gets NaN."""
    ranks = np.full(len(column.codes), np.nan)
    _, level, counts = np.unique(column.values[~column.missing], return_inverse=True, return_counts=True)
    ranks[~column.missing] = ((np.cumsum(counts) - counts / 2) / max(counts.sum(), 1))[level]
    return ranks


def levels_of(column: Column) -> Int[np.ndarray, " num_nodes"]:
    """Numbers the distinct values from 0. A flag's spellings are one value, and missing is the last."""
    known = column.codes if column.numbers is None else column.values
    return np.unique(np.where(column.missing, np.inf, known), return_inverse=True)[1].astype(np.int32)
