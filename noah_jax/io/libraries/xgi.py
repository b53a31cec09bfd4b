"""To and from XGI."""

from typing import Any

from noah_jax.base.errors import InputError
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.labels import label_rows
from noah_jax.io.libraries.records import as_id, attribute_records, from_records, ignored_in


def from_xgi(hypergraph: Any, **options: Any) -> Hypergraph:
    """From XGI. Node attributes are encoded as a table's columns are.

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
    notes = ignored_in(hypergraph.edges[edge] for edge in hypergraph.edges)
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
    return converted
