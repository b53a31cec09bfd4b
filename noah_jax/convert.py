"""To and from other libraries' hypergraphs. Each library is imported only by the function that needs it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from noah_jax.data.hypergraph import NO_NODE_TABLE, Hypergraph, NodeId, edge_by_node, edges_of, events_of, with_events
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, check_attribute_shape
from noah_jax.io.assemble import Source, assemble, source_of_records, with_notes
from noah_jax.io.columns.table import find_column
from noah_jax.io.columns.values import as_cell
from noah_jax.io.labels import LabelledEdges, label_pairs, label_rows, owners_of, relabel
from noah_jax.io.marks import ROLES, flag_of, with_listed, with_records
from noah_jax.io.options import ReadOptions
from noah_jax.io.writing.events import edge_records, membership_tables
from noah_jax.io.writing.nodes import node_records

__all__ = [
    "from_frames",
    "from_hyperedge_index",
    "from_hypernetx",
    "from_incidence",
    "from_xgi",
    "to_frames",
    "to_hyperedge_index",
    "to_hypernetx",
    "to_incidence",
    "to_xgi",
]


def from_xgi(hypergraph: Any, **options: Any) -> Hypergraph:
    """From XGI, with the times and the weights. Node attributes are encoded as a table's columns are.

    Args:
        hypergraph: an ``xgi.Hypergraph``.
        **options: the encoding options of `read`.

    Returns:
        Our hypergraph.

    Example:
        >>> convert.from_xgi(convert.to_xgi(real))
        Hypergraph(120 nodes, 600 hyperedges, 6 attributes)
    """
    if hasattr(hypergraph.edges, "dimembers"):
        raise InputError("this is a directed hypergraph, and NoAH models undirected ones; drop the directions")
    labelled = label_rows("the XGI hypergraph", (map(as_id, edge) for edge in hypergraph.edges.members()))
    notes: list[str] = []
    labelled = with_records(
        labelled, [hypergraph.edges[edge] for edge in hypergraph.edges], ReadOptions(**options), notes
    )
    return from_records(labelled, {node: hypergraph.nodes[node] for node in hypergraph.nodes}, options, notes)


def to_xgi(hypergraph: Hypergraph, *, raw: bool = False) -> Any:
    """To XGI.

    Args:
        hypergraph: real or generated.
        raw: give the source columns with their raw values, in place of the attributes as 0 and 1.

    Returns:
        An ``xgi.Hypergraph``.

    Example:
        >>> convert.to_xgi(real).num_edges
        600
    """
    import xgi

    converted = xgi.Hypergraph()
    converted.add_nodes_from(attribute_records(hypergraph, raw).items())
    converted.add_edges_from(dict(enumerate(hypergraph.edge_list())))
    converted.set_edge_attributes(marks_by_edge(hypergraph))
    return converted


def from_hypernetx(hypergraph: Any, **options: Any) -> Hypergraph:
    """From HyperNetX, with the isolated nodes that it has properties for.

    Args:
        hypergraph: a ``hypernetx.Hypergraph``.
        **options: the encoding options of `read`.

    Returns:
        Our hypergraph.

    Example:
        >>> convert.from_hypernetx(convert.to_hypernetx(real))
        Hypergraph(120 nodes, 600 hyperedges, 6 attributes)
    """
    pairs = [(edge, node) for edge, nodes in hypergraph.incidence_dict.items() for node in nodes]
    records: dict[Any, dict] = {node: {} for node in hypergraph.nodes} | _properties(hypergraph.nodes)
    # HyperNetX gives every node the weight 1 unless it has its own.
    if all(record.get("weight", 1) == 1 for record in records.values()):
        for record in records.values():
            record.pop("weight", None)
    settings, notes = ReadOptions(**options), list[str]()
    labelled = label_pairs("the HyperNetX hypergraph", ((as_id(edge), as_id(node)) for edge, node in pairs), notes)
    of_edge = {as_id(edge): record for edge, record in _properties(hypergraph.edges).items()}
    labelled = with_records(labelled, [of_edge.get(name, {}) for name in labelled.names or ()], settings, notes)
    of_pair, owners = _properties(hypergraph.incidences), owners_of(labelled, (as_id(edge) for edge, _ in pairs))
    labelled = with_records(labelled, [of_pair.get(pair, {}) for pair in pairs], settings, notes, owners)
    return from_records(labelled, records, options, notes)


def _properties(view: Any) -> dict[Any, dict]:
    """Of HyperNetX's nodes, edges or incidences."""
    records = view.property_store.properties.to_dict("index")
    for record in records.values():
        record.pop("_level", None)
        record.update(record.pop("misc_properties", None) or {})
    return records


def to_hypernetx(hypergraph: Hypergraph, *, raw: bool = False) -> Any:
    """To HyperNetX, which keeps the properties of isolated nodes but does not list them.

    Args:
        hypergraph: real or generated.
        raw: give the source columns with their raw values, in place of the attributes as 0 and 1.

    Returns:
        A ``hypernetx.Hypergraph``.

    Example:
        >>> len(convert.to_hypernetx(real).edges)
        600
    """
    import hypernetx

    edges, nodes = dict(enumerate(hypergraph.edge_list())), attribute_records(hypergraph, raw)
    return hypernetx.Hypergraph(edges, node_properties=nodes, edge_properties=marks_by_edge(hypergraph) or None)


def from_frames(memberships: Any, nodes: Any = None, **options: Any) -> Hypergraph:
    """From data frames.

    Args:
        memberships: a row per (edge, node), which may have a ``time`` and a ``weight``.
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
    owners = owners_of(labelled, map(as_id, memberships[edge]))
    for role in ROLES:
        names = [flag_of(role, settings) or role]
        if name := find_column(list(map(str, memberships.columns)), names, place, f"{role}_column"):
            cells = memberships[name]
            labelled = with_listed(labelled, role, cells, lambda row: f"{place}, row {row}", settings, notes, owners)
    if nodes is None:
        return from_records(labelled, {}, options, notes)
    columns = {str(name): list(nodes[name]) for name in nodes.columns}
    key = find_column(columns, [settings.id_column] if settings.id_column else ["node", "id"], "nodes", "id_column")
    ids = list(getattr(nodes, "index", ())) if key is None else columns.pop(key)
    if len(set(ids)) != len(nodes) or (key is None and settings.id_column):
        raise InputError("the node frame: needs one row per node, keyed by a column; name it with id_column")
    records = {name: {column: cells[row] for column, cells in columns.items()} for row, name in enumerate(ids)}
    return from_records(labelled, records, options, notes, has_keys=False)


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
    (table,) = membership_tables([events_of(hypergraph)])
    memberships = pandas.DataFrame({**table, "node": ids[hypergraph.members]})
    if raw:
        return memberships, pandas.DataFrame(list(node_records(hypergraph)), ids)
    return memberships, pandas.DataFrame(hypergraph.attributes.copy(), ids, list(hypergraph.attribute_names))


def from_incidence(incidence: Any, attributes: ArrayLike | None = None) -> Hypergraph:
    """From an incidence matrix.

    Args:
        incidence: SciPy's or NumPy's, with one row per node and one column per hyperedge.
        attributes: 0 and 1, with one row per node.

    Returns:
        The hypergraph.

    Example:
        >>> convert.from_incidence([[1, 0], [1, 1]]).edge_list()
        [[0, 1], [1]]
    """
    matrix = sparse.coo_array(incidence, copy=True)
    matrix.eliminate_zeros()
    notes = [] if (matrix.data == 1).all() else ["ignored the weights; every non-zero entry is a membership"]
    return _from_indices(matrix.row, matrix.col, matrix.shape[0], matrix.shape[1], attributes, notes)


def to_incidence(hypergraph: Hypergraph) -> sparse.csc_array:
    """To an incidence matrix.

    Args:
        hypergraph: real or generated.

    Returns:
        A sparse 0/1 matrix with one row per node and one column per hyperedge.

    Example:
        >>> convert.to_incidence(real).shape
        (120, 600)
    """
    return edge_by_node(edges_of(hypergraph), hypergraph.num_nodes, np.int64).T.copy()


def from_hyperedge_index(
    hyperedge_index: ArrayLike, x: ArrayLike | None = None, *, num_nodes: int | None = None
) -> Hypergraph:
    """From PyTorch Geometric's arrays.

    Args:
        hyperedge_index: nodes in row 0, and hyperedges in row 1.
        x: features that are 0 or 1.
        num_nodes: needed only for isolated nodes without ``x``.

    Returns:
        The hypergraph.

    Example:
        >>> convert.from_hyperedge_index([[0, 1, 1], [0, 0, 1]]).edge_list()
        [[0, 1], [1]]
    """
    index = np.asarray(hyperedge_index)
    if index.ndim != 2 or len(index) != 2 or index.dtype.kind not in "iu" or index.min(initial=0) < 0:
        raise InputError("hyperedge_index must be non-negative integers of shape (2, num_memberships)")
    if num_nodes is None:
        num_nodes = int(index[0].max(initial=-1)) + 1 if x is None else len(np.asarray(x))
    used, edges = np.unique(index[1], return_inverse=True)
    empty = int(used.max(initial=-1)) + 1 - len(used)
    notes = [f"dropped {empty} hyperedges without members"] if empty else []
    return _from_indices(index[0], edges, num_nodes, len(used), x, notes)


def to_hyperedge_index(
    hypergraph: Hypergraph,
) -> tuple[Int[np.ndarray, "2 num_memberships"], Float[np.ndarray, "num_nodes num_attributes"]]:
    """To PyTorch Geometric's arrays, for `torch.from_numpy`.

    Args:
        hypergraph: real or generated.

    Returns:
        ``hyperedge_index`` as int64, and the attributes ``x`` as float32.

    Example:
        >>> convert.to_hyperedge_index(real)[1].shape
        (120, 6)
    """
    index = np.stack([hypergraph.members, edges_of(hypergraph).owners]).astype(np.int64)
    return index, hypergraph.attributes.astype(np.float32)


def _from_indices(
    nodes: np.ndarray, edges: np.ndarray, num_nodes: int, num_edges: int, attributes: Any, notes: list[str]
) -> Hypergraph:
    check_attribute_shape(num_nodes, 0, "the indices")
    population = Hypergraph.from_edges([], np.zeros((num_nodes, 0)) if attributes is None else attributes)
    if population.num_nodes != num_nodes or nodes.max(initial=-1) >= num_nodes:
        raise InputError(f"the node indices and the attribute rows do not fit {num_nodes} nodes; give a row per node")
    if attributes is None:
        population = dataclasses.replace(population, roster_doubt=NO_NODE_TABLE)
    grouped = Edges.from_sizes(np.bincount(edges, minlength=num_edges), nodes[np.argsort(edges, kind="stable")])
    labelled = LabelledEdges("the indices", grouped, range(num_nodes))
    return with_notes(with_events(population, relabel(labelled, np.arange(num_nodes), notes)), notes)


def as_id(value: Any) -> NodeId:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or (isinstance(value, float) and value != value) or str(value) == "<NA>":
        raise InputError("an id is missing; fill it in or remove the row")
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if type(value) in (int, str) else as_cell(value)


def marks_by_edge(hypergraph: Hypergraph) -> dict[int, dict[str, Any]]:
    marks = events_of(hypergraph).marks
    return dict(enumerate(edge_records(hypergraph.num_edges, marks))) if marks else {}


def attribute_records(hypergraph: Hypergraph, raw: bool) -> dict[NodeId, dict[str, Any]]:
    records = node_records(hypergraph if raw else dataclasses.replace(hypergraph, columns=()))
    return dict(zip(hypergraph.node_ids, records, strict=True))


def from_records(
    labelled: LabelledEdges,
    records: Mapping[Any, Mapping],
    options: dict[str, Any],
    notes: list[str],
    has_keys: bool = True,
) -> Hypergraph:
    by_id = {as_id(name): record for name, record in records.items()}
    if len(by_id) < len(records):
        raise InputError(f"{labelled.place}: two node ids read the same as text; use integers or strings")
    source = source_of_records(labelled, by_id, notes, has_keys) if by_id else Source(labelled)
    return with_notes(assemble(source, ReadOptions(**options), notes), notes)
