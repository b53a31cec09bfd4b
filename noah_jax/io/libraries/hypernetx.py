"""To and from HyperNetX."""

from typing import Any

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.labels import label_pairs
from noah_jax.io.libraries.records import as_id, attribute_records, from_records, ignored_in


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
    pairs = ((as_id(edge), as_id(node)) for edge, nodes in hypergraph.incidence_dict.items() for node in nodes)
    records = {node: {} for node in hypergraph.nodes} | hypergraph.nodes.property_store.properties.to_dict("index")
    # HyperNetX gives every node the weight 1 unless it has its own.
    has_weights = any(record.get("weight", 1) != 1 for record in records.values())
    for record in records.values():
        record.pop("_level", None)
        if not has_weights:
            record.pop("weight", None)
        record.update(record.pop("misc_properties", None) or {})
    stores = (part.property_store.properties for part in (hypergraph.edges, hypergraph.incidences))
    notes = ignored_in({"weight": weight} for store in stores for weight in store.get("weight", ()))
    return from_records(label_pairs("the HyperNetX hypergraph", pairs, notes), records, options, notes)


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

    edges = dict(enumerate(hypergraph.edge_list()))
    return hypernetx.Hypergraph(edges, node_properties=attribute_records(hypergraph, raw))
