"""Hypergraphx's JSON: a list of records, each a node or a hyperedge."""

from typing import Any

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source, source_of_records
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import label_rows
from noah_jax.io.marks import ROLES, with_records
from noah_jax.io.text import load_json


def claim(file: File) -> Claim | None:
    first = _records(file)[:1]
    return CERTAIN if first and ("hypergraph_type" in first[0] or first[0].get("type") in ("node", "edge")) else None


def read(file: File) -> Source:
    records, nodes, edges, of_edges = _records(file), dict[Any, dict](), [], []
    for index, record in enumerate(records):
        if record.get("hypergraph_type") == "DirectedHypergraph":
            raise InputError(
                f"{file.path}: is a directed hypergraph, and NoAH models undirected ones; drop the directions"
            )
        about, members = record.get("metadata", {}), record.get("interaction")
        name = record.get("idx", record.get("name"))
        if record.get("type") == "node" and type(name) in (int, str) and isinstance(about, dict):
            # Older releases keep the attributes in the record itself.
            nodes[name] = about if "metadata" in record else {k: record[k] for k in record if k not in ("type", "name")}
        elif record.get("type") == "edge" and isinstance(members, list) and {*map(type, members)} <= {int, str}:
            edges.append(members)
            own = {name: record[name] for name in record.keys() & set(ROLES)}
            of_edges.append({**(about if isinstance(about, dict) else {}), **own})
        elif "hypergraph_type" not in record:
            raise InputError(
                f"{file.path}: record {index} is neither a node nor a hyperedge of Hypergraphx; correct it"
            )
    if not edges:
        raise InputError(f"{file.path}: has no hyperedge as Hypergraphx writes them; check --format")
    labelled = with_records(label_rows(str(file.path), edges), of_edges, file.options, file.notes)
    return source_of_records(labelled, nodes, file.notes)


def _records(file: File) -> list[dict[str, Any]]:
    """Older releases wrap each record in a string."""
    items = file.document if isinstance(file.document, list) else []
    records = [load_json(item, file.path) if isinstance(item, str) and item[:1] == "{" else item for item in items]
    return records if all(isinstance(record, dict) for record in records) else []
