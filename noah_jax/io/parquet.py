"""A Parquet file, which reads as the CSV file of the same table would."""

import contextlib
import decimal
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from jaxtyping import Int
from pyarrow import compute, types

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import MAX_TABLE_CELLS, InputError, excerpt
from noah_jax.io.columns.values import as_cell
from noah_jax.io.rows import BLANKS, TEXT, Rows
from noah_jax.io.text import check_unpacked_size, unpacked

Columns = tuple[list[pa.Array], Int[np.ndarray, " num_rows"]]  # with the line that each row would have in CSV

# A batch has about so many values in its longest column, which is read from the disk in so many bytes at a time.
_BATCH_VALUES, _BUFFER_BYTES = 2**20, 2**22
_OURS = b"noah_jax"  # a key of the metadata
_UNNAMED_INDEX = ("__index_level_0__", "__null_dask_index__")


class Parquet:
    """Its ``header`` has a data frame's index first, though pandas stores that last or in the metadata alone."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self._path, self._notes = path, notes
        with self._opened() as file:
            schema, self._about = file.schema_arrow, file.metadata
            pandas = schema.pandas_metadata or {}
            titles = {entry.get("field_name"): entry.get("name") for entry in pandas.get("columns", ())}
            index = pandas.get("index_columns", _UNNAMED_INDEX)
            stored = [(name, at) for at, name in enumerate(schema.names) if name in index or name in _UNNAMED_INDEX]
            others = [(name, at) for at, name in enumerate(schema.names) if (name, at) not in stored]
            named = [(titles.get(name), at) for name, at in stored] + list(self._ranges(index))
        first = [("" if name is None or name in _UNNAMED_INDEX else str(name), source) for name, source in named]
        columns = [(name, source) for name, source in first if name not in dict(others)] + others
        self.header, self._sources = [name.strip() for name, _ in columns], [source for _, source in columns]
        self.lists = [place for place, at in enumerate(self._sources) if isinstance(at, int) and is_list(schema[at])]
        self.is_ours, self._fields = _OURS in (schema.metadata or {}), schema.names
        self.zone = next(
            (kind.tz for kind in schema.types if types.is_timestamp(kind) and "/" in (kind.tz or "")), None
        )
        self._groups = list(map(self._about.row_group, range(self._about.num_row_groups)))

    def columns(self, places: Sequence[int], num_rows: int | None = None) -> Iterator[Columns]:
        """Some columns in their own types, batch by batch."""
        lengths = (max(group.column(at).num_values for at in range(group.num_columns)) for group in self._groups)
        num_rows = num_rows or max(_BATCH_VALUES * self._about.num_rows // max(sum(lengths), 1), 1)
        sources, done = [self._sources[place] for place in places], 0
        wanted = sorted({source for source in sources if isinstance(source, int)})
        names = None if len(wanted) == len(self._fields) else [self._fields[at] for at in wanted]
        with self._opened() as file:
            for batch in file.iter_batches(num_rows, columns=names, use_threads=False) if self._about.num_rows else ():
                rows = np.arange(done, done := done + len(batch))
                arrays = [
                    batch[wanted.index(source)] if isinstance(source, int) else pa.array(source[0] + source[1] * rows)
                    for source in sources
                ]
                yield arrays, rows + 2

    def batches(self, num_rows: int | None = None) -> Iterator[Rows]:
        yield Rows.from_lists([self.header], [1])
        for columns, lines in self.columns(range(len(self.header)), num_rows):
            yield Rows.from_columns(list(map(self.as_text, columns)), lines).without_blank_rows()

    def check_can_be_held(self) -> None:
        check_unpacked_size(self._path, self._path.stat().st_size, sum(g.total_byte_size for g in self._groups))
        if sum(g.column(at).num_values for g in self._groups for at in range(g.num_columns)) > MAX_TABLE_CELLS:
            raise InputError(f"{self._path}: has over {MAX_TABLE_CELLS:,} cells; save it as CSV")

    def as_text(self, array: pa.Array) -> pa.Array:
        """A missing value is empty. Arrow spells most types, and Python the distinct values of the others."""
        kind = array.type
        if types.is_dictionary(kind):
            return self.as_text(array.dictionary).take(array.indices).fill_null("")
        if types.is_timestamp(kind) or types.is_time(kind):
            in_utc = array.cast(pa.timestamp(kind.unit)) if types.is_timestamp(kind) else array
            return compute.replace_substring_regex(in_utc.cast(TEXT), r"\.0+$", "").fill_null("")
        if types.is_floating(kind) or types.is_duration(kind):
            distinct, place = np.unique(array.to_numpy(zero_copy_only=False), return_inverse=True)
            return pa.array(map(self._spelled, distinct), TEXT).take(place)
        if not (types.is_nested(kind) or types.is_decimal(kind) or isinstance(kind, pa.BaseExtensionType)):
            with contextlib.suppress(pa.ArrowInvalid):  # bytes that are no text
                return compute.utf8_trim(array.cast(TEXT), BLANKS * (not self.is_ours)).fill_null("")
        if is_list(array):
            items = self.as_text(array.flatten()).to_pylist()
            ends = np.cumsum(compute.list_value_length(array).fill_null(0)).tolist()
            lists = (list(filter(None, items[start:stop])) for start, stop in zip([0, *ends], ends, strict=False))
            return compute.if_else(array.is_valid(), pa.array(map(as_cell, lists), TEXT), "")
        return pa.array(map(self._spelled, array.to_pylist()), TEXT)

    def _spelled(self, value: Any) -> str:
        if isinstance(value, np.timedelta64):
            return "" if np.isnat(value) else f"{as_cell(value / np.timedelta64(1, 'D'))} days"
        if isinstance(value, np.floating):  # NumPy prints a type's own digits, so a float32 0.1 stays 0.1
            return "" if np.isnan(value) else as_cell(float(str(value)))
        if isinstance(value, decimal.Decimal):  # databases store whole numbers so too
            return re.sub(r"\.0*$", "", f"{value:f}")
        if isinstance(value, list | dict):  # a map or a struct
            return json.dumps(dict(value) if value else {}, ensure_ascii=False, default=self._spelled)
        if not isinstance(value, bytes):
            return as_cell(value)
        with contextlib.suppress(UnicodeError):
            return as_cell(value.decode())
        self._notes.append(f"{self._path.name}: read the bytes that are not UTF-8 text as hexadecimal codes")
        return "0x" + value.hex()

    def _ranges(self, index: Iterable[Any]) -> Iterator[tuple[Any, tuple[int, int]]]:
        """The name, the start and the step of each index that is a range, but for the rows' own numbers."""
        for entry in index:
            if isinstance(entry, dict) and (entry["name"], entry["start"], entry["step"]) != (None, 0, 1):
                if (count := len(range(entry["start"], entry["stop"], entry["step"]))) != self._about.num_rows:
                    raise InputError(
                        f"{self._path}: its index {excerpt(entry['name'] or '')} is for {count} rows, but it has "
                        f"{self._about.num_rows}; save it again with the index as a column"
                    )
                yield entry["name"], (entry["start"], entry["step"])

    @contextlib.contextmanager
    def _opened(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        with unpacked(self._path) as content:
            try:
                yield pyarrow.parquet.ParquetFile(content, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            except InputError:
                raise
            except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
                raise InputError(f"{self._path}: is not a readable Parquet file ({error}); get it again") from None


def is_list(column: pa.Array | pa.Field) -> bool:
    kinds = (pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType)
    return isinstance(column.type, kinds) and not types.is_map(column.type)


def write_memberships(path: Path, node_ids: Sequence[NodeId], tables: Iterable[dict[str, np.ndarray]]) -> None:
    """There is at least one table. Its column ``node`` indexes the ids."""
    are_integers = all(isinstance(name, int) and abs(name) < 2**63 for name in node_ids)
    ids = pa.array(node_ids, pa.int64()) if are_integers else pa.array(map(str, node_ids), pa.string())
    about = {_OURS: b"memberships"}
    typed = (pa.table({**table, "node": ids.take(table["node"])}, metadata=about) for table in tables)
    with pyarrow.parquet.ParquetWriter(path, (first := next(typed)).schema) as writer:
        for table in itertools.chain([first], typed):
            writer.write(table)
