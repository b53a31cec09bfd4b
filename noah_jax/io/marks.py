"""The *marks* of hyperedges, which are their times and their weights, from a table's cells or from records."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Int
from pyarrow import compute

from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.dates import are_dates, are_mostly_dates, check_dates, parse_dates, zone_named
from noah_jax.io.columns.values import as_cell, check_numbers, is_missing, parse_numbers
from noah_jax.io.file import File
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.options import ReadOptions
from noah_jax.io.rows import TEXT, as_list
from noah_jax.io.text import lines_of

TIME, WEIGHT = ROLES = ("time", "weight")
# Where any other column would be a node, these are taken for the time.
TIME_NAMES = ("time", "timestamp", "datetime", "date", "t")
# The keys of a record that are taken without a flag. XGI's datasets have the second.
_KEYS = {TIME: ("time", "timestamp"), WEIGHT: ("weight",)}
_NUMBERS = (pa.int64(), pa.float64())
_ISO_DATES = (pa.timestamp("us"), pa.timestamp("ns"), pa.timestamp("us", "UTC"))
_WITH_ZONE = re.compile(r"(?i).*:.*(z|[a-z]{2}[ct]|[-+]\d\d:?(\d\d)?)\b.*")
TIME_OF_DAY = re.compile(r"(?i)\d\d?:\d\d[\d:.]*( ?[ap]m)?")
# People join one meeting up to an hour apart, and never half a day. Other clocks go by a share of all observed time.
_AN_HOUR, _HALF_A_DAY, _SHORT_SHARE = np.timedelta64(1, "h"), np.timedelta64(12, "h"), 0.05


class Cells(NamedTuple):
    """The cells of one role. Several may belong to one hyperedge."""

    texts: pa.Array
    place: Callable[[int], str]  # of a cell, for a message
    owners: Int[np.ndarray, " num_cells"] | None = None  # the hyperedge of each; by default one each, in order
    decimal_mark: str = "point"  # as for `parse_numbers`
    may_be_mistyped: bool = False  # or else a program wrote them, and digits that are not all dates are numbers
    declared_zone: str | None = None  # by the type of a Parquet column

    def zone(self) -> str | None:
        """That of the times, if it is known when its summer time begins. An offset such as +01:00 does not say."""
        if self.declared_zone or not _WITH_ZONE.fullmatch(self.texts[0].as_py()):
            return self.declared_zone
        found = compute.extract_regex(self.texts.unique(), r"\b(?P<zone>[A-Z]{2,3}T)\b")
        return zone_named(compute.struct_field(found, "zone").unique().to_pylist())


def cells_in(
    file: File, texts: pa.Array, lines: Int[np.ndarray, " num_cells"], owners: np.ndarray | None = None
) -> Cells:
    zone = file.parquet.zone if file.parquet else None
    return Cells(
        texts, lambda row: f"{file.path}, line {lines[row]}", owners, file.decimal_mark, not file.is_ours, zone
    )


def in_one_cell(columns: Sequence[pa.Array]) -> pa.Array:
    """A date and a time of day, or the one cell of a mark. It is empty if any of its parts is."""
    if len(columns) == 1:
        return columns[0]
    columns = [compute.replace_substring(columns[0], " 00:00:00", ""), *columns[1:]]  # as a workbook has a date
    parts = (compute.if_else(compute.equal(column, ""), None, column) for column in columns)
    return compute.binary_join_element_wise(*parts, pa.scalar(" ", TEXT)).fill_null("")


def flag_of(role: str, options: ReadOptions) -> str | None:
    """The column that the user has named: None for the usual one, and "" for none."""
    return options.time_column if role == TIME else options.weight_column


def with_cells(
    labelled: LabelledEdges, role: str, cells: Cells, options: ReadOptions, notes: list[str]
) -> LabelledEdges:
    values = marks_by_edge(role, cells, labelled.edges.num_edges, options, notes)
    if values is None:
        return labelled
    return (
        labelled._replace(times=values, time_zone=cells.zone()) if role == TIME else labelled._replace(weights=values)
    )


def marks_by_edge(role: str, cells: Cells, num_edges: int, options: ReadOptions, notes: list[str]) -> np.ndarray | None:
    """None if the user wants none, or no cell has one."""
    if flag_of(role, options) == "" or (values := _values(role, cells, options, notes)) is None:
        return None
    owners = np.arange(len(values)) if cells.owners is None else cells.owners
    least = np.full(num_edges, values.max())
    np.minimum.at(least, owners, values)
    excess = values - least[owners]
    if not excess.any():
        return least
    if role == WEIGHT:
        raise InputError(
            f"{cells.place(int(excess.argmax()))}: its hyperedge has another weight in another row; give all its rows "
            "the same, or if these are the weights of the memberships, leave them out with --weight_column="
        )
    if excess.max() >= _short_while(least):
        raise InputError(
            f"{cells.place(int(excess.argmax()))}: its hyperedge has a far earlier time in another row; to make a "
            "hyperedge of each time, name both columns as in --edge_column=edge,time, or leave the times out with "
            "--time_column="
        )
    notes.append("gave each hyperedge the earliest of its rows' times, which differ a little")
    return least


def _short_while(starts: np.ndarray) -> np.ndarray:
    """Rows that lie further apart are several events under one name, such as that of a room."""
    distinct = np.unique(starts)
    usual_gap = np.median(np.diff(distinct)) if len(distinct) > 1 else np.ptp(distinct)
    short = max(_SHORT_SHARE * np.ptp(distinct), usual_gap / 2)
    return np.clip(short, _AN_HOUR, _HALF_A_DAY) if starts.dtype.kind == "M" else short


def with_listed(
    labelled: LabelledEdges,
    role: str,
    values: Iterable[object],
    place: Callable[[int], str],
    options: ReadOptions,
    notes: list[str],
    owners: Int[np.ndarray, " num_cells"] | None = None,
) -> LabelledEdges:
    return with_cells(labelled, role, Cells(pa.array(map(as_cell, values), TEXT), place, owners), options, notes)


def with_file(labelled: LabelledEdges, role: str, file: File | None, options: ReadOptions) -> LabelledEdges:
    """From a file beside the hyperedges, with a line for each."""
    if file is None or flag_of(role, options) == "":
        return labelled
    lines = {number: line for number, line in enumerate(lines_of(file.text), 1) if line.strip() and line[0] != "#"}
    if len(lines) != labelled.edges.num_edges:
        raise InputError(
            f"{file.path}: has {len(lines):,} lines for {labelled.edges.num_edges:,} hyperedges; use files that "
            f"belong together, or leave the {role}s out with --{role}_column="
        )
    return with_listed(
        labelled, role, lines.values(), lambda at: f"{file.path}, line {list(lines)[at]}", options, file.notes
    )


def with_records(
    labelled: LabelledEdges,
    records: Sequence[Mapping],
    options: ReadOptions,
    notes: list[str],
    owners: Int[np.ndarray, " num_records"] | None = None,
) -> LabelledEdges:
    """The attributes of hyperedges, or with ``owners`` of their memberships. The weight 1 goes without saying."""

    def place(index: int) -> str:
        return labelled.place_of(index if owners is None else int(owners[index]))

    unused = {key for record in records for key, value in record.items() if not is_missing(as_cell(value))}
    for role in ROLES:
        flag = flag_of(role, options)
        key = next((key for key in ([flag] if flag else _KEYS[role]) if key in unused), None)
        if key is None or (role == TIME and labelled.times is not None):
            continue
        unused.remove(key)
        cells = [as_cell(record.get(key)) for record in records]
        if role == WEIGHT:
            cells = ["1" if is_missing(cell) else cell for cell in cells]
        if role == WEIGHT and set(cells) == {"1"} and not flag:
            continue
        if role == WEIGHT and owners is not None and not flag and not _are_weights_of_edges(labelled, cells, owners):
            notes.append("left out the weights of the memberships, since only a whole hyperedge can have one")
        elif role == TIME or labelled.weights is None:
            labelled = with_listed(labelled, role, cells, place, options, notes, owners)
    if unused:
        notes.append(f"ignored the attributes of {'hyperedges' if owners is None else 'memberships'}")
    return labelled


def _are_weights_of_edges(labelled: LabelledEdges, cells: Sequence[str], owners: np.ndarray) -> bool:
    """HIF has a weight for each membership, which may have a sign. Some programs put the hyperedge's there."""
    are_alike = len(set(zip(owners.tolist(), cells, strict=True))) == labelled.edges.num_edges
    return are_alike and labelled.weights is None and not any(cell.startswith("-") for cell in cells)


def check_flags_are_met(labelled: LabelledEdges, options: ReadOptions) -> None:
    """A column that the user has named is read, or refused."""
    for role, marks in zip(ROLES, (labelled.times, labelled.weights), strict=True):
        if (name := flag_of(role, options)) and marks is None:
            raise InputError(f"{labelled.place}: has no column {excerpt(name)}; correct or drop --{role}_column")


def _values(role: str, cells: Cells, options: ReadOptions, notes: list[str]) -> np.ndarray | None:
    """None for a column that only has the usual name, and is empty."""
    coded = cells.texts.dictionary_encode()
    texts, codes = coded.dictionary, coded.indices.to_numpy()
    is_named = bool(flag_of(role, options))
    if not is_named and all(is_missing(text.as_py()) for text in texts):
        return None
    if role == TIME and not is_named and TIME_OF_DAY.fullmatch(texts[0].as_py()):
        raise InputError(
            f"{cells.place(0)}: the time {excerpt(texts[0].as_py())} has no date; name both columns as in "
            "--time_column=date,time, or this one alone if it counts from a start"
        )
    distinct = _parsed(role, texts, cells, options, notes)
    is_valid = np.isfinite(distinct) if role == TIME else distinct >= 0
    for row in np.flatnonzero(~is_valid[codes])[:1]:
        text = cells.texts[row].as_py()
        wanted = "a number in every row, or a date in every row" if role == TIME else "a number from 0 up"
        raise InputError(
            f"{cells.place(row)}: the {role} is {'missing' if is_missing(text) else excerpt(text)}; give {wanted}, "
            f"or leave the {role}s out with --{role}_column="
        )
    if distinct.dtype.kind == "M" and _WITH_ZONE.fullmatch(texts[0].as_py()):
        notes.append("turned the times into UTC")
    return distinct[codes]


def _parsed(role: str, texts: pa.Array, cells: Cells, options: ReadOptions, notes: list[str]) -> np.ndarray:
    """NaN or NaT for a cell that is of another kind than most. Arrow reads the plain spellings, exactly and quickly."""
    may_be_dates = role == TIME and any(are_dates([text]) for text in as_list(texts[:3]))
    may_group = compute.all(compute.match_substring_regex(texts, r"^[^.]*$|^[1-9]\d?\d?\.\d{3}$")).as_py()
    for kind in _ISO_DATES if may_be_dates else _NUMBERS[: 1 if may_group else None]:
        with contextlib.suppress(pa.ArrowInvalid):
            values = texts.cast(kind).to_numpy()
            return np.where(np.isinf(values), np.nan, values) if kind == pa.float64() else values
    listed = as_list(texts)
    numbers = parse_numbers(listed, cells.decimal_mark)
    dates = parse_dates(listed if role == TIME else [], options.date_order)
    are_digits = None in dates.microseconds and None not in numbers.values and not cells.may_be_mistyped
    if are_mostly_dates(dates, numbers.values) and not are_digits:
        notes += check_dates(dates, listed, cells.place(0), "the times", bool(options.date_order))
        return np.array(dates.microseconds, "datetime64[us]")
    check_numbers(numbers, cells.place(0), f"the {role}s")
    notes += [f"read the {role}s as numbers in {numbers.unit}"] * bool(numbers.unit)
    return np.array(numbers.values, float)
