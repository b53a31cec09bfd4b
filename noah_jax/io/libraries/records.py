"""What the libraries share that keep a record of attributes for each node."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from noah_jax.base.errors import InputError
from noah_jax.data.hypergraph import Hypergraph, NodeId
from noah_jax.io.assemble import Source, assemble, source_of_records
from noah_jax.io.columns.values import as_cell
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import with_notes
from noah_jax.io.writing.nodes import node_records


def as_id(value: Any) -> NodeId:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and value != value) or str(value) == "<NA>":
        raise InputError("an id is missing; fill it in or remove the row")
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if type(value) in (int, str) else as_cell(value)


def ignored_in(edge_records: Iterable[Mapping]) -> list[str]:
    found = {name == "weight" for record in edge_records for name in record if (name, record[name]) != ("weight", 1)}
    return [f"ignored the {'weights' if is_weight else 'attributes of hyperedges'}" for is_weight in sorted(found)]


def attribute_records(hypergraph: Hypergraph, raw: bool) -> dict[NodeId, dict[str, Any]]:
    records = node_records(hypergraph if raw else dataclasses.replace(hypergraph, columns=()))
    return dict(zip(hypergraph.node_ids, records, strict=True))


def from_records(
    labelled: LabelledEdges, records: Mapping[Any, Mapping], options: dict[str, Any], notes: list[str]
) -> Hypergraph:
    by_id = {as_id(name): record for name, record in records.items()}
    if len(by_id) < len(records):
        raise InputError(f"{labelled.place}: two node ids read the same as text; use integers or strings")
    source = source_of_records(labelled, by_id, notes) if by_id else Source(labelled)
    return with_notes(assemble(source, ReadOptions(**options), notes), notes)
