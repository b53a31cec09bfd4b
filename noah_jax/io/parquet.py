"""A Parquet file as rows. pyarrow is an extra."""

from pathlib import Path

from noah_jax.base.errors import MAX_TABLE_CELLS, InputError
from noah_jax.io.rows import Rows
from noah_jax.io.text import check_unpacked_size
from noah_jax.io.values import as_cell


def read_parquet(content: bytes, path: Path) -> Rows:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: is a Parquet file; run `pip install pyarrow`, or save it as CSV") from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        check_unpacked_size(path, len(content), sum(group.total_byte_size for group in groups))
        if sum(group.column(i).num_values for group in groups for i in range(group.num_columns)) > MAX_TABLE_CELLS:
            raise InputError(f"{path}: has over {MAX_TABLE_CELLS:,} cells; save it as CSV")
        table = file.read()
        columns = {
            name: ["" if value != value else as_cell(value) for value in column.to_pylist()]
            for name, column in zip(table.column_names, table.columns, strict=True)
        }
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: is not a readable Parquet file ({error}); get the file again") from None
    if "__index_level_0__" in columns:  # where a CSV file has it
        columns = {"": columns.pop("__index_level_0__"), **columns}
    cells = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    lines = [number for number, row in enumerate(cells, 1) if any(row)]
    return Rows(path, [cells[number - 1] for number in lines], lines, "\t", has_header=True)
