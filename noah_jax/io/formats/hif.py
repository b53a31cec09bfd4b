"""The Hypergraph Interchange Format."""

import json
from collections.abc import Iterable
from typing import Any, NoReturn, TextIO

from noah_jax.data.events import Events
from noah_jax.data.hypergraph import Hypergraph, NodeId
from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source, source_of_records
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import composed, label_pairs, owners_of
from noah_jax.io.marks import with_records
from noah_jax.io.text import load_json
from noah_jax.io.writing.events import edge_records
from noah_jax.io.writing.nodes import copy_column, node_records

# For each list: the keys that a record needs, and those that it may have.
_RECORDS = {
    "incidences": (("edge", "node"), ("weight", "direction", "attrs")),
    "nodes": (("node",), ("weight", "attrs")),
    "edges": (("edge",), ("weight", "attrs")),
}
_TYPES = {
    "edge": (int, str),
    "node": (int, str),
    "weight": (int, float),
    "direction": (str,),
    "attrs": (dict,),
}
# Our files say how their raw values were cut, so that they read as the same attributes again.
_RULES = "noah_jax encoding"
_PRIVACY = "noah_jax privacy"
_COPIES = "noah_jax copies"  # names the value of a synthetic node that is no attribute
_EXPECTED = {"weight": "a number", "direction": "head or tail", "attrs": "an object"}


def claim(file: File) -> Claim | None:
    """Any JSON that no other format takes, so that its faults are told as HIF's."""
    return CERTAIN if file.document is not None and not file.is_table else None


def read(file: File) -> Source:
    """Checks the document against the standard, and takes its hyperedges and node attributes."""
    place, options, notes = str(file.path), file.options, file.notes
    document = load_json(file.text, place) if file.document is None else file.document
    _check_document(document, place, notes)
    incidences, nodes, edges = (document.get(name, []) for name in _RECORDS)
    if document.get("network-type") == "directed":
        raise InputError(f"{place}: is a directed hypergraph, and NoAH models undirected ones; drop the directions")
    if document.get("network-type") == "asc":
        notes.append("read the listed simplices as hyperedges, without adding their faces")
    if any("direction" in record for record in incidences):
        notes.append("ignored the directions, since the hypergraph is not marked as directed")
    if any(record.get("weight", 1) != 1 for record in nodes):
        notes.append("ignored the weights of the nodes")
    if empty := len({record["edge"] for record in edges} - {record["edge"] for record in incidences}):
        notes.append(f"dropped {empty} hyperedges without members")

    labelled = label_pairs(place, ((record["edge"], record["node"]) for record in incidences), notes)
    of_edge = {composed(record["edge"]): _about(record) for record in edges}
    labelled = with_records(
        labelled, [of_edge.get(composed(name), {}) for name in labelled.names or ()], options, notes
    )
    owners = owners_of(labelled, (record["edge"] for record in incidences))
    labelled = with_records(labelled, list(map(_about, incidences)), options, notes, owners)
    attributes: dict[NodeId, dict] = {}
    about = document.get("metadata", {})
    for record in nodes:
        known = attributes.setdefault(record["node"], {})
        for name, value in record.get("attrs", {}).items():
            if name != about.get(_COPIES) and known.setdefault(name, value) != value and value == value:
                raise InputError(f"{place}: node {excerpt(record['node'])} has two values of {excerpt(name)}; keep one")
    if len(attributes) < len(nodes):
        notes.append(f"merged {len(nodes) - len(attributes)} repeated node records")
    return source_of_records(labelled, attributes, notes)._replace(rules=about.get(_RULES))


def _about(record: dict[str, Any]) -> dict[str, Any]:
    return record.get("attrs", {}) | {name: record[name] for name in record.keys() & {"weight"}}


def write_hif(file: TextIO, nodes: Hypergraph, chunks: Iterable[Events]) -> None:
    """Streams the document. It has all three lists, which some readers need."""
    ids = [json.dumps(name) for name in nodes.node_ids]
    about = {_RULES: nodes.encoding if nodes.columns else None, _PRIVACY: nodes.privacy, _COPIES: copy_column(nodes)}
    metadata = json.dumps({name: content for name, content in about.items() if content})
    file.write(f'{{"network-type": "undirected", "metadata": {metadata},\n"nodes": [')
    for node, (name, attrs) in enumerate(zip(ids, node_records(nodes), strict=True)):
        attrs |= {} if nodes.copies is None else {str(about[_COPIES]): int(nodes.copies[node])}
        file.write(f'{"," if node else ""}\n{{"node": {name}, "attrs": {json.dumps(attrs)}}}')
    file.write('],\n"incidences": [')
    num_edges, marks = 0, []
    for chunk in filter(lambda chunk: chunk.edges.num_edges, chunks):
        pairs = zip(chunk.edges.owners.tolist(), chunk.edges.members.tolist(), strict=True)
        records = (f'\n{{"edge": {num_edges + edge}, "node": {ids[node]}}}' for edge, node in pairs)
        file.write(("," if num_edges else "") + ",".join(records))
        num_edges += chunk.edges.num_edges
        marks.append((chunk.edges.num_edges, chunk.marks))
    file.write('],\n"edges": [')
    for edge, attrs in enumerate(record for count, own in marks for record in edge_records(count, own)):
        # The standard has a place for the weight, but XGI looks for it among the attributes.
        record = {"edge": edge, **{name: attrs[name] for name in attrs.keys() & {"weight"}}}
        file.write(f"{',' if edge else ''}\n{json.dumps(record | {'attrs': attrs} if attrs else record)}")
    file.write("]}\n")


def _check_document(document: Any, place: str, notes: list[str]) -> None:
    def refuse(cause: str) -> NoReturn:
        raise InputError(f"{place}: is not valid HIF: {cause}; correct the file")

    if not isinstance(document, dict) or "incidences" not in document:
        refuse("it has no 'incidences'")
    if "type" in document and "network-type" not in document:
        notes.append("took 'type' for 'network-type', as Hypergraphx writes it")
        document["network-type"] = document.pop("type")
    if unknown := set(document) - {"network-type", "metadata", *_RECORDS}:
        refuse(f"the top level has the unknown key {excerpt(min(unknown))}")
    if document.get("network-type", "undirected") not in ("undirected", "directed", "asc"):
        refuse(f"'network-type' is {excerpt(document['network-type'])}, not undirected, directed or asc")
    if not isinstance(document.get("metadata", {}), dict):
        refuse("'metadata' is not an object")
    for name, (required, optional) in _RECORDS.items():
        if not isinstance(document.get(name, []), list):
            refuse(f"'{name}' is not a list")
        for index, record in enumerate(document.get(name, [])):
            if fault := _record_fault(record, required, optional):
                refuse(f"{name}[{index}] {fault}")


def _record_fault(record: Any, required: tuple[str, ...], optional: tuple[str, ...]) -> str | None:
    if not isinstance(record, dict):
        return "is not an object"
    for key in required:
        if key not in record:
            return f"has no '{key}'"
        if type(record[key]) is float and record[key].is_integer():  # an integer, to JSON Schema
            record[key] = int(record[key])
    for key, value in record.items():
        if key not in required and key not in optional:
            return f"has the unknown key {excerpt(key)}"
        if type(value) not in _TYPES[key] or (key == "direction" and value not in ("head", "tail")):
            return f"has {key} {excerpt(value)}, not {_EXPECTED.get(key, 'a string or an integer')}"
    return None
