"""Hyperedges with their times and weights: as a table with a row for each membership, or as records."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from noah_jax.data.events import Events
from noah_jax.data.hypergraph import Hypergraph, events_of
from noah_jax.io.escapes import escaped
from noah_jax.io.rows import TEXT, as_list
from noah_jax.io.writing.lines import check_writable_ids
from noah_jax.io.writing.nodes import quoted_cell
from noah_jax.io.writing.staging import open_text

EVENTS_FILE = "events.csv"
_COLUMNS = ("edge", "time", "node", "weight")


def is_events_header(row: Sequence[str]) -> bool:
    return len(row) > 2 and row[0] == "edge" and list(row) == [name for name in _COLUMNS if name in row]


def membership_tables(chunks: Iterable[Events]) -> Iterator[dict[str, np.ndarray]]:
    """``edge`` counts from 0, and ``node`` is an index."""
    num_edges = 0
    for chunk in chunks:
        yield _table(chunk, num_edges)
        num_edges += chunk.edges.num_edges


def _table(chunk: Events, first_edge: int) -> dict[str, np.ndarray]:
    owners = chunk.edges.owners
    columns = {"edge": first_edge + owners.astype(np.int64), "node": chunk.edges.members}
    columns |= {name: own[owners] for name, own in chunk.marks.items()}
    return {name: columns[name] for name in _COLUMNS if name in columns}


def table_formatter(nodes: Hypergraph, first_edge: int = 0) -> Callable[[Events], str]:
    """For the chunks of one CSV file, in order. The first gets the header."""
    check_writable_ids(nodes.node_ids)
    ids = pa.array(
        (str(name) if isinstance(name, int) else quoted_cell(escaped(name)) for name in nodes.node_ids), TEXT
    )
    num_edges, has_begun = first_edge, False

    def format_rows(chunk: Events) -> str:
        nonlocal num_edges, has_begun
        table = _table(chunk, num_edges)
        cells = (ids.take(own) if name == "node" else pa.array(own).cast(TEXT) for name, own in table.items())
        rows = as_list(compute.binary_join_element_wise(*cells, pa.scalar(",", TEXT)))
        header = [] if has_begun else [",".join(table)]
        num_edges, has_begun = num_edges + chunk.edges.num_edges, True
        return "\n".join([*header, *rows, ""])

    return format_rows


def copied_to_table(path: Path, nodes: Hypergraph, chunks: Iterable[Events]) -> Iterator[Events]:
    """The chunks again, for a format that has no room for their times and weights. Those that have any are written."""
    if not events_of(nodes).marks:
        yield from chunks
        return
    with open_text(path) as file:
        as_rows = table_formatter(nodes)
        for chunk in chunks:
            file.write(as_rows(chunk))
            yield chunk


def edge_records(num_edges: int, marks: Mapping[str, np.ndarray]) -> Iterator[dict[str, Any]]:
    """The marks as JSON has them."""
    columns = [(np.datetime_as_string(own) if own.dtype.kind == "M" else own).tolist() for own in marks.values()]
    rows = zip(*columns, strict=True) if marks else itertools.repeat((), num_edges)
    return (dict(zip(marks, row, strict=True)) for row in rows)
