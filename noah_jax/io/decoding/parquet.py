"""A Parquet file as rows. pyarrow is an extra."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from noah_jax.errors import MAX_TABLE_CELLS, InputError, excerpt
from noah_jax.io.decoding.rows import Rows
from noah_jax.io.decoding.text import check_unpacked_size

Named = tuple[str, Sequence[str]]


@contextlib.contextmanager
def needing_pyarrow(path: Path) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise InputError(f"{path}: is a Parquet file; run `pip install pyarrow`, or save it as CSV") from None


def read_parquet(content: bytes, path: Path, notes: list[str]) -> Rows:
    with needing_pyarrow(path):
        import pyarrow.parquet

        from noah_jax.io.decoding.arrow_cells import cells_of
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        check_unpacked_size(path, len(content), sum(group.total_byte_size for group in groups))
        if sum(group.column(i).num_values for group in groups for i in range(group.num_columns)) > MAX_TABLE_CELLS:
            raise InputError(f"{path}: has over {MAX_TABLE_CELLS:,} cells; save it as CSV, or make it a part")
        table, columns = file.read(), list[Named]()
        for field, column in zip(table.schema, table.columns, strict=True):
            cells, remark = cells_of(field, column)
            columns.append((field.name, cells))
            notes += [f"{path.name}: the column {excerpt(field.name)} {remark}"] if remark else []
        columns = _with_index_first(columns, json.loads((table.schema.metadata or {}).get(b"pandas", "{}")), path)
    except InputError:
        raise
    except (
        pyarrow.ArrowException,
        OSError,
        ValueError,
        OverflowError,
        LookupError,
        TypeError,
        AttributeError,
    ) as error:
        raise InputError(f"{path}: is not a readable Parquet file ({error}); get the file again") from None
    rows = [[name for name, _ in columns], *map(list, zip(*(cells for _, cells in columns), strict=True))]
    lines = [number for number, row in enumerate(rows, 1) if any(row)]
    return Rows(path, [rows[number - 1] for number in lines], lines, "\t", has_header=True)


def _with_index_first(columns: list[Named], pandas: dict[str, Any], path: Path) -> list[Named]:
    """Where a CSV file has it. pandas stores an index as the last columns, or a range in the metadata alone."""
    stored_as = [entry for entry in pandas.get("index_columns", ["__index_level_0__"]) if isinstance(entry, str)]
    names = {entry.get("field_name"): entry.get("name") for entry in pandas.get("columns", ())}
    index = [(str(names.get(name) or ""), cells) for name, cells in columns if name in stored_as]
    others = [(name, cells) for name, cells in columns if name not in stored_as]
    num_rows = len(columns[0][1]) if columns else 0
    for entry in pandas.get("index_columns", ()):
        if isinstance(entry, dict):
            numbers, name = range(entry["start"], entry["stop"], entry["step"]), entry["name"]
            if name is None and (numbers.start, numbers.step) == (0, 1):
                continue  # the rows' own numbers
            if len(numbers) != num_rows:
                raise InputError(
                    f"{path}: its index {excerpt(name or '')} is for {len(numbers)} rows, but it has {num_rows}; "
                    "save it again with the index as a column"
                )
            index.append(("" if name is None else str(name), list(map(str, numbers))))
    return [column for column in index if column not in others] + others
