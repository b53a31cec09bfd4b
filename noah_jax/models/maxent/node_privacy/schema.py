"""Counts of the secret cells, and the fields that follow from them once they are noisy.

A column's kind, its values and its range are secret too. So the reader's choices, which depend on every row, are not
used: what a node adds to a count here follows from its own cells and from earlier noisy results alone.
"""

import itertools
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array, hstack

from noah_jax.data.columns import Cell, Rule, categories_in
from noah_jax.data.hypergraph import Hypergraph, Written, natural_key
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.io.columns.dates import DATE_ORDERS, parse_dates
from noah_jax.io.columns.encoding import is_name_of_id
from noah_jax.io.columns.values import is_among, is_missing, parse_flag, parse_list, parse_number, strip_unit
from noah_jax.io.file import File
from noah_jax.io.options import ReadOptions
from noah_jax.io.text import load_json
from noah_jax.models.maxent.features import UNIT
from noah_jax.models.maxent.node_privacy.fields import KNOT_SHARES, OTHER, Field
from noah_jax.models.maxent.privacy.noise import Budget, Noisy

# ----------------------------------------
# The secret cells, and what one of them means.


class Cells(NamedTuple):
    """Node i has ``distinct[codes[i]]``. A missing cell is empty."""

    said: Rule  # which is public: the column's name, and what the user has said of it
    distinct: list[Cell]
    codes: Int[np.ndarray, " num_nodes"]


Public = Mapping[str, Sequence]  # by column, the values or the ends of ranges that the user says are no secret


def read_schema(given: str | None) -> Mapping[str, Sequence]:
    """JSON, or the path of such a file."""
    text = given or "{}"
    schema = load_json(
        text if text.lstrip().startswith("{") else File(Path(text), ReadOptions(), []).text, "the schema"
    )

    def is_valid(values: object) -> bool:
        if not isinstance(values, list) or not values:
            return False
        are_numbers = all(type(value) in (int, float) and np.isfinite(value) for value in values)
        return all(isinstance(value, str) and value for value in values) or (are_numbers and len(set(values)) > 1)

    if not (isinstance(schema, dict) and all(map(is_valid, schema.values()))):
        raise InputError(
            'the schema needs a list for each column, of its values or of the ends of its ranges, as in {"dept": '
            '["Sales", "Support"], "age": [18, 30, 50, 70]}'
        )
    return schema


def cells_of(nodes: Hypergraph, schema: Public) -> list[Cells] | None:
    """In the order of their names. None for bits, unless names such as ``dept=Sales`` would give values away."""
    if (written := _written(nodes)) is None:
        written = Written({}, np.zeros(0, int), {})
        if not schema:
            return None
    if unknown := sorted(set(schema).difference(written.columns)):
        known = listing(list(written.columns)) or "none"
        raise InputError(f"the schema has the column {excerpt(unknown[0])}, but the table has {known}")
    for name in (rule["column"] for rule in nodes.encoding if rule.get("given") and rule["column"] not in schema):
        raise InputError(f"--protect=nodes takes the cuts of {excerpt(name)} from a --schema; list them there")
    if written.are_names_secret and written.columns and not schema:
        raise InputError(
            "the keys of the nodes' records are data, since one node can have a key of its own; name those that are "
            f"no secret with --columns or in a --schema, choosing from {listing(list(written.columns))}"
        )
    found = []
    for name in sorted(schema if written.are_names_secret else written.columns, key=natural_key):
        said = {**written.declared.get(name, {}), "name": name, "public": schema.get(name)}
        lacks, code = is_among(said["missing"]) if "missing" in said else is_missing, dict[Cell, int]()
        codes = np.array([code.setdefault(cell, len(code)) for cell in (*written.columns[name], "")])
        bare = (cell[0] if isinstance(cell, tuple) and len(cell) == 1 else cell for cell in code)
        found.append(Cells(said, ["" if lacks(cell) else cell for cell in bare], codes[written.rows]))
    return found


def _written(nodes: Hypergraph) -> Written | None:
    """Each node's cells, from its own values and the public names alone."""
    if nodes.written and (nodes.columns or not nodes.num_attributes):
        return nodes.written
    columns: dict[str, Sequence[Cell]] = {c.name: [*map((*c.cells, "").__getitem__, c.codes)] for c in nodes.columns}
    if not columns and any(re.search("[=>]", name) for name in nodes.attribute_names):
        by_stem = defaultdict[str, list[int]](list)
        for place, name in enumerate(nodes.attribute_names):
            by_stem[re.split("[=>]", name, maxsplit=1)[0]].append(place)
        columns = dict(_column_of_bits(nodes, stem, places) for stem, places in by_stem.items())
    return Written(columns, np.arange(nodes.num_nodes), {}) if columns else None


def _column_of_bits(nodes: Hypergraph, stem: str, places: list[int]) -> tuple[str, list[Cell]]:
    names, bits = [nodes.attribute_names[place] for place in places], nodes.attributes[:, places].tolist()
    if len(names) == 1:
        return names[0], [str(int(bit)) for (bit,) in bits]
    labels = [name.removeprefix(stem).removeprefix("=") for name in names]
    held = (tuple(itertools.compress(labels, row)) for row in bits)
    is_number = labels[0].startswith(">")  # whose cell is the highest cut below it
    return stem, [(own[-1] if own else "≤" + labels[0][1:]) if is_number else own or "" for own in held]


def _number(cell: Cell, said: Rule, date_order: str = "") -> float | None:
    if date_order:
        return parse_dates([cell], date_order).days[0]
    return parse_number(strip_unit([cell])[0][0], said.get("decimal_comma", False))


def _items(cell: Cell, said: Rule) -> tuple[str, ...]:
    items = cell if not isinstance(cell, str) else parse_list(cell) if cell[:1] == "[" else None
    if items is None:
        marks = re.escape(said["separator"]) if "separator" in said else "[;|]"
        items = tuple(filter(None, map(str.strip, re.split(marks, str(cell)) if marks else [str(cell)])))
    return categories_in(items)


def _texts(cell: Cell, said: Rule, field: Field) -> tuple[str, ...]:
    """Its values, as a field spells them."""
    if field.kind == "flag":
        return () if (flag := parse_flag(cell)) is None else (str(int(flag)),)
    if field.kind in ("number", "date"):
        return () if (number := _number(cell, said, field.date_order)) is None else (f"{number + 0:.15g}",)
    if field.kind == "several":
        return tuple(dict.fromkeys(_items(cell, said)))
    return categories_in(cell if isinstance(cell, str) else "; ".join(cell)) if cell else ()


# ----------------------------------------
# The kinds.


_AMOUNTS = ("whole", "fraction", "negative whole", "negative fraction")
_KINDS = ("missing", "yes or no", "0 or 1", *_AMOUNTS, "date", *DATE_ORDERS, "list", "text")
# In deviations of the noise: a kind of cell is there, or is likely to be.
_SURE, _LIKELY = 3, 2
# A column is one of lists if over this share of its cells are.
_LISTS_SHARE = 0.05


def kind_counts(table: Sequence[Cells]) -> Int[np.ndarray, " num_columns*num_kinds"]:
    """A node adds 1 to one count of each column, and the square root of their number divides that."""
    kinds = (np.array([_KINDS.index(_kind(cell, said)) for cell in cells])[codes] for said, cells, codes in table)
    return int(UNIT / len(table) ** 0.5) * np.concatenate([np.bincount(kind, minlength=len(_KINDS)) for kind in kinds])


def _kind(cell: Cell, said: Rule) -> str:
    if cell == "":
        return "missing"
    if not isinstance(cell, str) or _items(cell, said) != categories_in(cell):
        return "list"
    if said.get("is_categorical"):
        return "text"
    if parse_flag(cell) is not None:
        return "yes or no" if cell.isalpha() else "0 or 1"
    (moment,), order, could_swap = parse_dates([cell], None)
    if moment is not None:
        return order if not could_swap and re.match(r"(?!(\d+)\D\1\D)\d\d?[-/.]\d", cell) else "date"
    if (number := _number(cell, said)) is None or re.match(r"0\d+(?![\d:])", cell):
        return "text"
    return _AMOUNTS[(number % 1 > 0) + 2 * (number < 0)]


def kinds_of(declared: Sequence[Rule], counts: Noisy) -> list[Field]:
    """Fields that have no values yet, unless those are public."""
    by_column = (counts.values / counts.deviation).reshape(len(declared), -1)
    return [_field(said, dict(zip(_KINDS, row, strict=True))) for said, row in zip(declared, by_column, strict=True)]


def _field(said: Rule, seen: Mapping[str, float]) -> Field:
    """``seen`` has the counts in deviations of the noise."""

    def total(*kinds: str) -> float:
        return sum(seen[kind] for kind in kinds if seen[kind] > _LIKELY)

    def is_sure(*kinds: str) -> bool:
        return any(seen[kind] > _SURE for kind in kinds)

    sizes = {
        "category": total("text", "list", "yes or no", *_AMOUNTS) * is_sure("text", "list"),
        "flag": total("yes or no", "0 or 1") * (not is_sure(*_AMOUNTS)),
        "number": total(*_AMOUNTS, "0 or 1") * is_sure(*_AMOUNTS) * (total("text") < total(*_AMOUNTS)),
        "date": total("date", *DATE_ORDERS),
    }
    sizes["category"] *= not sizes["number"]
    public, kind = said["public"], max(sizes, key=sizes.__getitem__)
    are_lists = seen["list"] > max(_SURE, _LISTS_SHARE * sizes["category"])
    date_order = said.get("date_order") or max(DATE_ORDERS, key=seen.__getitem__)
    field = Field(said["name"], kind, is_whole=not is_sure(*_AMOUNTS[1::2]), is_signed=is_sure(*_AMOUNTS[2:]))
    if public:
        if len(knots := [day for day in parse_dates(public, date_order).days if day is not None]) == len(public) > 1:
            return field._replace(kind="date", knots=sorted(knots), date_order=date_order)
        if not any(isinstance(value, str) for value in public):
            is_whole = all(isinstance(value, int) for value in public) and field.is_whole
            return field._replace(kind="number", knots=sorted(map(float, public)), is_whole=is_whole)
        values = sorted(set(categories_in(tuple(map(str, public)))) - {OTHER}, key=natural_key)
        return field._replace(kind="several" if are_lists else "category", values=values + [OTHER] * (not are_lists))
    if kind == "flag":
        has_gaps = bool(seen["missing"] > _LIKELY)
        return field._replace(has_gaps=has_gaps, values=["0", "1"] if has_gaps else ["1"])
    kind = "several" if kind == "category" and are_lists else kind
    return field._replace(kind=kind, date_order=date_order if kind == "date" else "")


# ----------------------------------------
# The values that many nodes have.


# Of a list, so many items are counted. More would raise the threshold for every column.
_COUNTED_ITEMS = 3
# Whole numbers keep their own values, as codes need, if the named ones have this share of the nodes.
_NAMED_SHARE = 0.7


def keys_per_node(fields: Sequence[Field]) -> list[int]:
    """For each column, how many counts one node adds to."""
    counted = {"category": 1, "several": _COUNTED_ITEMS, "number": 1}
    is_open = (not (field.values or field.knots) and (field.kind != "number" or field.is_whole) for field in fields)
    return [counted.get(field.kind, 0) * wanted for field, wanted in zip(fields, is_open, strict=True)]


def value_counts(table: Sequence[Cells], fields: Sequence[Field]) -> Counter[str]:
    """By the column's number and the value."""
    counts = Counter[str]()
    for index, ((said, cells, codes), most) in enumerate(zip(table, keys_per_node(fields), strict=True)):
        for cell, count in zip(cells if most else (), np.bincount(codes).tolist(), strict=False):
            texts = sorted(_texts(cell, said, fields[index]), key=lambda text: zlib.crc32(f"{cell}{text}".encode()))
            counts.update({f"{index}:{text.encode().hex()}": count for text in texts[:most]})
    return +counts


def with_values(fields: Sequence[Field], frequent: Mapping[str, int], num_nodes: float) -> list[Field]:
    named: list[dict[str, int]] = [{} for _ in fields]
    for key, count in frequent.items():
        named[int(key.partition(":")[0])][bytes.fromhex(key.partition(":")[2]).decode()] = count

    def filled(field: Field, counts: dict[str, int]) -> Field:
        if not counts or (field.kind == "number" and sum(counts.values()) < _NAMED_SHARE * num_nodes):
            return field
        return field._replace(
            values=sorted(set(counts) - {OTHER}, key=natural_key) + [OTHER] * (field.kind == "category")
        )

    return list(map(filled, fields, named))


# ----------------------------------------
# The knots of a number.


# Every number of three significant digits, and every week from 1800 to 2200.
_MAGNITUDES = (np.arange(100, 1000)[:, None] * 10.0 ** np.arange(-8, 13)[None]).ravel()
_ANY_NUMBER, _ANY_DATE = np.concatenate([-_MAGNITUDES, [0], _MAGNITUDES]), np.arange(-62_000, 84_000, 7.0)
# From the median to a quartile, as shares of the median; and from a quartile to an end, as shares of that.
_TO_QUARTILE, _TO_END = np.append(0, np.geomspace(1e-4, 1e3, 120)), np.linspace(0, 3, 31)
# A quantile lands among the values if there are so many nodes for each deviation of noise, and else far outside.
_LEAST_NODES = 25


def lacks_knots(field: Field) -> bool:
    """Whole numbers under a name such as ``phone`` are taken for ids, and left out."""
    is_id = field.kind == "number" and field.is_whole and is_name_of_id(field.name)
    return field.kind in ("number", "date") and not (field.values or field.knots or is_id)


def with_knots(cells: Cells, field: Field, num_nodes: float, budget: Budget, share: float) -> Field:
    """Five private quantiles. Each has its candidates around the one before. Too few nodes get none."""
    if num_nodes < _LEAST_NODES * budget.deviation(share / len(KNOT_SHARES)):
        return field
    numbers = np.array([_number(cell, cells.said, field.date_order) for cell in cells.distinct], float)[cells.codes]
    numbers = numbers[~np.isnan(numbers)]

    def quantile(place: int, candidates: Float[np.ndarray, " count"]) -> float:
        return budget.quantile(numbers, candidates, KNOT_SHARES[place], share / len(KNOT_SHARES))

    median = quantile(2, _ANY_DATE if field.kind == "date" else _ANY_NUMBER)
    steps = _TO_QUARTILE * (365 if field.kind == "date" else max(abs(median), field.is_whole, 1e-6))
    lower, upper = quantile(1, median - steps), quantile(3, median + steps)
    low, high = quantile(0, lower - _TO_END * (median - lower)), quantile(4, upper + _TO_END * (upper - median))
    knots = np.array([low, lower, median, upper, high])
    knots = knots if field.is_signed or field.date_order else knots.clip(0)
    digits = 0 if field.is_whole else int(np.ceil(2 - np.log10(np.ptp(knots) or 1)))
    return field._replace(knots=(np.round(knots, max(digits, 0)) + 0).tolist())


# ----------------------------------------
# Runs of bits of which every node has one, as a category is written in a matrix.


_LONGEST_RUN = 64
# A run may have this share of exceptions, or as many as so many deviations of the noise.
_EXCEPTIONS, _NOISY_EXCEPTIONS = 0.02, 2.2


def possible_runs(num_bits: int, taken: Sequence[range]) -> list[range]:
    """The first is empty, and stands for no further run."""
    free = np.ones(num_bits + 1, bool)
    free[[num_bits, *(bit for run in taken for bit in run)]] = False
    ends = (min(start + _LONGEST_RUN, start + int(free[start:].argmin())) for start in range(num_bits))
    return [range(0)] + [range(start, stop) for start, end in enumerate(ends) for stop in range(start + 2, end + 1)]


def run_scores(
    bits: Bool[np.ndarray, "num_nodes num_bits"], runs: Sequence[range], num_nodes: float, deviation: float
) -> np.ndarray:
    """Minus the nodes that have not exactly one bit of a run. A node takes at most 1 off each."""
    before = np.zeros((bits.shape[1] + 1, len(bits)), np.int16)  # it may wrap around, but differences are short
    np.cumsum(bits.T, axis=0, dtype=np.int16, out=before[1:])
    exceptions = [np.count_nonzero(before[run.stop] - before[run.start] != 1) for run in runs[1:]]
    return -np.array([round(max(_EXCEPTIONS * num_nodes, _NOISY_EXCEPTIONS * deviation)), *exceptions], np.int64)


# ----------------------------------------
# Each node's levels.


def rows_of(table: Sequence[Cells], fields: Sequence[Field], num_nodes: int) -> csr_array:
    by_name = {cells.said["name"]: cells for cells in table}
    blocks = [_levels_of_cells(by_name[field.name], field)[by_name[field.name].codes] for field in fields]
    return csr_array(hstack([csr_array((num_nodes, 0)), *blocks]))


def rows_of_bits(bits: Bool[np.ndarray, "num_nodes num_bits"], runs: Sequence[range]) -> csr_array:
    """Of a run, a row keeps only its first bit. The bound on a field's total counts on that."""
    rows = bits.copy()
    for run in runs:
        rows[:, run] &= bits[:, run].cumsum(1) == 1
    return csr_array(rows, dtype=float)


def _levels_of_cells(cells: Cells, field: Field) -> csr_array:
    place = {value: level for level, value in enumerate(field.values, field.has_gaps)}

    def levels(cell: Cell) -> list[int]:
        if not (texts := _texts(cell, cells.said, field)):
            return [0] * (field.has_gaps and (cell == "" or field.kind != "several"))
        if field.knots:
            return [1 + int(np.searchsorted(field.knots[1:-1], float(texts[0])))]
        return [place[text if text in place else OTHER] for text in texts if text in place or OTHER in place]

    lists = list(map(levels, cells.distinct))
    rows, columns = np.repeat(np.arange(len(lists)), list(map(len, lists))), [at for own in lists for at in own]
    return csr_array((np.ones(len(rows)), (rows, np.array(columns, int))), (len(lists), field.num_levels))
