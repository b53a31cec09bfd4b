"""To and from data frames."""

from typing import Any

from noah_jax.base.errors import InputError
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.io.columns.table import find_column
from noah_jax.io.labels import label_pairs
from noah_jax.io.libraries.records import as_id, from_records
from noah_jax.io.options import ReadOptions
from noah_jax.io.writing.nodes import node_records


def from_frames(memberships: Any, nodes: Any = None, **options: Any) -> Hypergraph:
    """From data frames.

    Args:
        memberships: a row per (edge, node).
        nodes: a row per node, keyed by ``node``, ``id`` or its index.
        **options: the encoding options of `read`.

    Returns:
        The hypergraph.

    Example:
        >>> convert.from_frames(*convert.to_frames(real))
        Hypergraph(120 nodes, 600 hyperedges, 6 attributes)
    """
    settings, place = ReadOptions(**options), "the membership frame"
    edge_names = [settings.edge_column] if settings.edge_column else ["edge", "hyperedge"]
    edge = find_column(list(map(str, memberships.columns)), edge_names, place, "edge_column")
    node = find_column(list(map(str, memberships.columns)), [settings.node_column or "node"], place, "node_column")
    if edge is None or node is None:
        raise InputError(f"{place}: has no edge and node columns; name them with edge_column and node_column")
    notes: list[str] = []
    labelled = label_pairs(place, zip(map(as_id, memberships[edge]), map(as_id, memberships[node]), strict=True), notes)
    if nodes is None:
        return from_records(labelled, {}, options, notes)
    columns = {str(name): list(nodes[name]) for name in nodes.columns}
    key = find_column(columns, [settings.id_column] if settings.id_column else ["node", "id"], "nodes", "id_column")
    ids = list(getattr(nodes, "index", ())) if key is None else columns.pop(key)
    if len(set(ids)) != len(nodes) or (key is None and settings.id_column):
        raise InputError("the node frame: needs one row per node, keyed by a column; name it with id_column")
    records = {name: {column: cells[row] for column, cells in columns.items()} for row, name in enumerate(ids)}
    return from_records(labelled, records, options, notes)


def to_frames(hypergraph: Hypergraph, *, raw: bool = False) -> tuple[Any, Any]:
    """To pandas.

    Args:
        hypergraph: real or generated.
        raw: give the source columns with their raw values, in place of the attributes as 0 and 1.

    Returns:
        The frame of memberships, and that of the attributes, indexed by node.

    Example:
        >>> convert.to_frames(real)[1].shape
        (120, 6)
    """
    import pandas

    ids = pandas.Index(list(hypergraph.node_ids), name="node")
    memberships = pandas.DataFrame({"edge": edges_of(hypergraph).owners, "node": ids[hypergraph.members]})
    if raw:
        return memberships, pandas.DataFrame(list(node_records(hypergraph)), ids)
    return memberships, pandas.DataFrame(hypergraph.attributes.copy(), ids, list(hypergraph.attribute_names))
