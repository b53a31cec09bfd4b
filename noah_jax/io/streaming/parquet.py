"""Batches from a Parquet file with a list of members in each row, or with a membership in each.

Importing this needs pyarrow.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from pyarrow import compute, types

from noah_jax.errors import InputError, empty_cell, excerpt, listing
from noah_jax.io.columns.table import find_column, is_unnamed
from noah_jax.io.decoding.arrow_cells import cells_of
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.text import open_input
from noah_jax.io.streaming.batch import Batch, Cells
from noah_jax.io.streaming.blocks import NotStreamable

# A batch has about so many members, and a column is read from the disk in so many bytes at a time.
_BATCH_MEMBERS, _BUFFER_BYTES = 2**20, 2**22


def parquet_batches(file: File, edge_names: list[str], node_names: list[str], is_part: bool) -> Iterator[Batch]:
    """Its columns go by one of the names, unless the options name them. A lone column of lists needs no name."""
    with open_input(file.path) as stored:
        try:
            parquet = pyarrow.parquet.ParquetFile(stored, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            if parquet.metadata.num_rows:
                edge, node = _choose_columns(file, parquet.schema_arrow, edge_names, node_names)
                if _is_list(parquet.schema_arrow.field(node).type):
                    if not is_part:
                        _check_order(file, parquet, edge)
                    edge = None
                yield from _batches(file, parquet, edge, node)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{file.path}: is not a readable Parquet file ({error}); get the file again") from None


def _choose_columns(
    file: File, schema: pa.Schema, edge_names: list[str], node_names: list[str]
) -> tuple[str | None, str]:
    def choose(flag: str, usual: list[str]) -> str | None:
        if (given := getattr(file.options, flag)) is None:
            return next(filter(None, (find_column(schema.names, [name], file.path, flag) for name in usual)), None)
        if given not in schema.names and given.isdecimal() and 0 < int(given) <= len(schema):
            return schema.names[int(given) - 1]
        if found := find_column(schema.names, [given], file.path, flag):
            return found
        raise NotStreamable(
            f"{file.path}: has no column {excerpt(given)}; --{flag} takes one of {listing(schema.names)}"
        )

    lists = [field.name for field in schema if _is_list(field.type)]
    edge, node = choose("edge_column", edge_names), choose("node_column", node_names)
    node = node or (lists[0] if len(lists) == 1 else None)
    edge = None if edge == node else edge
    if node is None or (edge is None and node not in lists):
        raise NotStreamable(
            f"{file.path}: has neither one column of lists nor the columns edge and node, but {listing(schema.names)}; "
            "name them with --edge_column and --node_column"
        )
    if unused := [name for name in schema.names if name not in (edge, node) and not _is_index(name)]:
        file.note(f"ignored the columns {listing(list(map(excerpt, unused)))}")
    file.member_columns = [node]
    return edge, node


def _check_order(file: File, parquet: pyarrow.parquet.ParquetFile, edge: str | None) -> None:
    """A file that is read whole gives its lists in the order of their ids, and a streamed one has to give the same."""
    file.note("read the members from lists")
    last = np.zeros(0, np.int64)
    for rows in parquet.iter_batches(_BATCH_MEMBERS, columns=[edge]) if edge else ():
        ids, is_missing = _cells(rows[edge])
        if not isinstance(ids, np.ndarray) or is_missing.any() or (np.diff(ids, prepend=last) <= 0).any():
            raise NotStreamable(f"{file.path}: its rows are not numbered in order; sort them, or make it a part")
        last = ids[-1:]


def _batches(file: File, parquet: pyarrow.parquet.ParquetFile, edge: str | None, node: str) -> Iterator[Batch]:
    about, first_row = parquet.metadata, 1
    groups = map(about.row_group, range(about.num_row_groups))
    num_values = sum(max(group.column(at).num_values for at in range(group.num_columns)) for group in groups)
    length = max(_BATCH_MEMBERS * about.num_rows // max(num_values, about.num_rows), 1)
    for rows in parquet.iter_batches(length, columns=list(filter(None, (edge, node))), use_threads=False):
        lines = np.arange(first_row, first_row + len(rows))
        first_row += len(rows)
        batch = Batch(file.path, np.ones(len(rows), int), [], lines, unit="row")
        if edge is None:
            yield _with_lists(file, batch, rows[node])
            continue
        keys, members = (_filled(batch, name, rows[name]) for name in (edge, node))
        yield batch._replace(members=members, keys=keys)


def _with_lists(file: File, batch: Batch, lists: pa.Array) -> Batch:
    sizes, items = compute.list_value_length(lists).fill_null(0).to_numpy(), lists.flatten()
    members, is_missing = _cells(items)
    if is_missing.any():
        file.note("left out the missing items of its lists")
        sizes = np.bincount(np.repeat(np.arange(len(sizes)), sizes)[~is_missing], minlength=len(sizes))
        members, _ = _cells(items.filter(~is_missing))
    return batch._replace(sizes=sizes, members=members)


def _filled(batch: Batch, name: str, column: pa.Array) -> Cells:
    cells, is_missing = _cells(column)
    if is_missing.any():
        raise empty_cell(batch.place(int(is_missing.argmax())), name)
    return cells


def _cells(array: pa.Array) -> tuple[Cells, np.ndarray]:
    """The cells, and which of them are missing."""
    array = array.dictionary_decode() if types.is_dictionary(array.type) else array
    if types.is_integer(array.type) and (compute.max(array).as_py() or 0) < 2**63:
        return array.fill_null(0).to_numpy().astype(np.int64), array.is_null().to_numpy(zero_copy_only=False)
    if types.is_string(array.type) or types.is_large_string(array.type):
        stripped = compute.utf8_trim_whitespace(array).fill_null("")
        return stripped.to_numpy(zero_copy_only=False).tolist(), compute.binary_length(stripped).to_numpy() == 0
    encoded = array.dictionary_encode(null_encoding="encode")  # so that each distinct value is converted once
    texts = np.array(cells_of(pa.field("", array.type), pa.chunked_array([encoded.dictionary]))[0], object)
    which = encoded.indices.to_numpy()
    return texts[which].tolist(), (texts == "")[which]


def _is_index(name: str) -> bool:
    """As pandas and Dask store one."""
    return name in ("__index_level_0__", "__null_dask_index__") or is_unnamed(name)


def _is_list(kind: pa.DataType) -> bool:
    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
