"""A drawing of the hyperedges around one node, in the real hypergraph and in the generated one."""

from typing import NamedTuple

import networkx
import numpy as np
from jaxtyping import Float

from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.plots import COLOURS, shortened
from noah_jax.report.columns import Classes, classes_of

# A drawing with more becomes a tangle.
_MOST_EDGES, _MOST_NODES, _EDGES_PER_NODE, _LARGEST_EDGE = 14, 45, 3, 15
_PALETTE = (*COLOURS, "#f0e442", "#777777")
_RAMP = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725", "#bbbbbb")


class Dot(NamedTuple):
    x: float
    y: float
    is_centre: bool
    colour: str
    name: str


class Drawing(NamedTuple):
    centre: str
    outlines: list[Float[np.ndarray, "count 2"]]  # of the hyperedges
    dots: list[Dot]


class Neighbourhoods(NamedTuple):
    drawings: dict[str, Drawing]  # real, and generated
    legend: list[tuple[str, str]]  # colours and labels


def neighbourhoods(real: Hypergraph, generated: Hypergraph, column: Column | None) -> Neighbourhoods | None:
    """Around a node that is typical of the memberships and in a small hyperedge of each. None if there is none."""
    weights = [_drawable_degrees(real), _drawable_degrees(generated)]
    if (real.degrees * generated.degrees).any():  # else the sample has nodes of its own
        weights = [np.minimum(*weights)] * 2
    if not all(own.any() for own in weights):
        return None
    centres = list(map(_typical, weights))
    classes = classes_of(column, real.degrees) if column else Classes(np.zeros(real.num_nodes, int), [])
    palette = _RAMP if column and column.is_numeric else _PALETTE
    sides = zip(("real", "generated"), (real, generated), centres, strict=True)
    drawings = {label: _drawing(hypergraph, centre, classes, palette) for label, hypergraph, centre in sides}
    legend = list(zip(palette, map(shortened, classes.labels), strict=False))
    return Neighbourhoods(drawings, legend)


def _typical(weights: Float[np.ndarray, " num_nodes"]) -> int:
    order = np.argsort(weights, kind="stable")
    return int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])


def _is_drawable(sizes: np.ndarray) -> np.ndarray:
    return (sizes > 1) & (sizes <= _LARGEST_EDGE)


def _drawable_degrees(hypergraph: Hypergraph) -> Float[np.ndarray, " num_nodes"]:
    sizes = hypergraph.sizes
    return np.bincount(hypergraph.members, np.repeat(_is_drawable(sizes), sizes), hypergraph.num_nodes)


def around(hypergraph: Hypergraph, centre: int) -> list[list[int]]:
    """Breadth first, a few random hyperedges at each node."""
    edges, rng = edges_of(hypergraph), np.random.default_rng(0)
    by_node, sizes = edge_by_node(edges, hypergraph.num_nodes, bool).T.tocsr(), edges.sizes
    nodes, found = [centre], list[list[int]]()
    for node in nodes:
        own = by_node.indices[by_node.indptr[node] : by_node.indptr[node + 1]]
        own = own[_is_drawable(sizes[own])]
        for members in edges.take(rng.permutation(own)[:_EDGES_PER_NODE]).to_lists():
            new = [member for member in members if member not in nodes]
            if members not in found and len(found) < _MOST_EDGES and len(nodes) + len(new) <= _MOST_NODES:
                found.append(members)
                nodes += new
    return found


def _drawing(hypergraph: Hypergraph, centre: int, classes: Classes, palette: tuple[str, ...]) -> Drawing:
    found = around(hypergraph, centre)
    stars = networkx.Graph((-1 - index, node) for index, members in enumerate(found) for node in members)
    layout = networkx.spring_layout(stars, iterations=150, seed=0)
    points = np.array(list(layout.values()))
    points = (points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1e-9) * np.array([[380, 240]]) + 20
    place = dict(zip(layout, points, strict=True))
    dots = [
        Dot(x, y, node == centre, palette[classes.of_node[node]], str(hypergraph.node_ids[node]))
        for node, (x, y) in sorted(place.items())
        if node >= 0
    ]
    outlines = [_outline(np.array([place[node] for node in members])) for members in found]
    return Drawing(shortened(str(hypergraph.node_ids[centre])), outlines, dots)


def _outline(points: Float[np.ndarray, "count 2"]) -> Float[np.ndarray, "count 2"]:
    """The members by their angle around their middle. A thick round stroke makes that a blob."""
    offsets = points - points.mean(0, keepdims=True)
    return points[np.argsort(np.arctan2(*offsets.T))]
