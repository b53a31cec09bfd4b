"""The *marks* of hyperedges, which are their times and their weights, from a table's cells or from records."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from noah_jax.data.columns import SECONDS_A_DAY
from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.dates import parse_dates, swappable_dates
from noah_jax.io.columns.values import as_cell, is_missing, parse_numbers
from noah_jax.io.file import File
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.options import ReadOptions
from noah_jax.io.rows import TEXT, as_list
from noah_jax.io.text import lines_of

TIME, WEIGHT = ROLES = ("time", "weight")
# The keys of a record that are taken without a flag. XGI's datasets have the second.
_KEYS = {TIME: ("time", "timestamp"), WEIGHT: ("weight",)}
_NUMBERS = (pa.int64(), pa.float64())
_ISO_DATES = (pa.timestamp("us"), pa.timestamp("ns"), pa.timestamp("us", "UTC"))
_WITH_ZONE = re.compile(r"(?i).*:.*(z|utc|[-+]\d\d:?(\d\d)?)")


class Cells(NamedTuple):
    """The cells of one role. Several may belong to one hyperedge."""

    texts: pa.Array
    place: Callable[[int], str]  # of a cell, for a message
    owners: Int[np.ndarray, " num_cells"] | None = None  # the hyperedge of each; by default one each, in order
    has_decimal_commas: bool = False


def flag_of(role: str, options: ReadOptions) -> str | None:
    """The column that the user has named: None for the usual one, and "" for none."""
    return options.time_column if role == TIME else options.weight_column


def with_cells(
    labelled: LabelledEdges, role: str, cells: Cells, options: ReadOptions, notes: list[str]
) -> LabelledEdges:
    if flag_of(role, options) == "" or (values := _values(role, cells, options, notes)) is None:
        return labelled
    owners = np.arange(len(values)) if cells.owners is None else cells.owners
    by_edge = np.zeros(labelled.edges.num_edges, values.dtype)
    by_edge[owners[::-1]] = values[::-1]  # so that each has its first cell
    differing = np.flatnonzero(by_edge[owners] != values)
    if role == WEIGHT and (len(differing) or labelled.weights is not None):
        notes.append("left out the weights that differ within a hyperedge, since they belong to its memberships")
        return labelled
    if len(differing):
        raise InputError(
            f"{cells.place(differing[0])}: its hyperedge has another time above; to make a hyperedge of each time, "
            "name both columns as in --edge_column=edge,time, or leave the times out with --time_column="
        )
    return labelled._replace(times=by_edge) if role == TIME else labelled._replace(weights=by_edge)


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
        if role == WEIGHT and owners is not None and any(cell.startswith("-") for cell in cells):
            notes.append("left out the weights of the memberships, which have signs")  # as HIF allows
        elif role == TIME or set(cells) != {"1"}:
            labelled = with_listed(labelled, role, cells, place, options, notes, owners)
    if unused:
        notes.append(f"ignored the attributes of {'hyperedges' if owners is None else 'memberships'}")
    return labelled


def check_flags_are_met(labelled: LabelledEdges, options: ReadOptions, notes: Sequence[str]) -> None:
    """A column that the user has named is read, or a note says why not."""
    for role, marks in zip(ROLES, (labelled.times, labelled.weights), strict=True):
        if (name := flag_of(role, options)) and marks is None and not any(f"the {role}s" in note for note in notes):
            raise InputError(f"{labelled.place}: has no column {excerpt(name)}; correct or drop --{role}_column")


def _values(role: str, cells: Cells, options: ReadOptions, notes: list[str]) -> np.ndarray | None:
    """None for a column that only has the usual name, and holds something else."""
    coded = cells.texts.dictionary_encode()
    distinct, codes = _parsed(role, coded.dictionary, cells, options), coded.indices.to_numpy()
    is_valid = np.isfinite(distinct) if role == TIME else distinct >= 0
    if not np.isfinite(distinct).any() and flag_of(role, options) is None:
        for word in itertools.islice(itertools.filterfalse(is_missing, as_list(coded.dictionary)), 1):
            what = "numbers or dates" if role == TIME else "numbers"
            notes.append(f"left out the {role}s, such as {excerpt(word)}, which are no {what}")
        return None
    for row in np.flatnonzero(~is_valid[codes])[:1]:
        text = cells.texts[row].as_py()
        wanted = "a number or a date, as the others have" if role == TIME else "a number from 0 up"
        raise InputError(
            f"{cells.place(row)}: the {role} is {'missing' if is_missing(text) else excerpt(text)}; give {wanted}, "
            f"or leave the {role}s out with --{role}_column="
        )
    if distinct.dtype.kind == "M" and _WITH_ZONE.fullmatch(coded.dictionary[0].as_py()):
        notes.append("turned the times into UTC")
    return distinct[codes]


def _parsed(role: str, texts: pa.Array, cells: Cells, options: ReadOptions) -> np.ndarray:
    """NaN or NaT for a cell that is of another kind than most. Arrow reads the plain spellings, and exactly."""
    for kind in _NUMBERS + _ISO_DATES * (role == TIME):
        with contextlib.suppress(pa.ArrowInvalid):
            values = texts.cast(kind).to_numpy()
            return np.where(np.isinf(values), np.nan, values) if kind == pa.float64() else values
    listed = as_list(texts)
    numbers = np.array(parse_numbers(listed, cells.has_decimal_commas), float)
    if role == WEIGHT or np.isfinite(numbers).all():
        return numbers
    days, _, could_swap = parse_dates(listed, options.date_order)
    if len(days) - days.count(None) <= np.isfinite(numbers).sum():
        return numbers
    if could_swap and not options.date_order:
        raise swappable_dates(cells.place(0), "the times", listed[0])
    return (SECONDS_A_DAY * np.array(days, float)).round().astype("datetime64[s]")
