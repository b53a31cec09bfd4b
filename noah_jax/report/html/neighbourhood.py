"""A drawing of the hyperedges around one node, in the real hypergraph and in the generated one."""

import networkx
import numpy as np
from jaxtyping import Float

from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.plots import COLOURS, shortened
from noah_jax.report.html.columns import Classes
from noah_jax.report.html.markup import side_by_side, tag

# A drawing with more becomes a tangle.
_MOST_EDGES, _MOST_NODES, _EDGES_PER_NODE, _LARGEST_EDGE = 14, 45, 3, 15
_PALETTE = (*COLOURS, "#f0e442", "#777777")
_RAMP = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725", "#bbbbbb")


def neighbourhoods(real: Hypergraph, generated: Hypergraph, classes: Classes | None, is_ordered: bool) -> str:
    """Around a node that is typical of the memberships and in a small hyperedge of each. Empty if there is none."""
    weights = np.minimum(_drawable_degrees(real), _drawable_degrees(generated))
    if not weights.any():
        return ""
    order = np.argsort(weights, kind="stable")
    centre = int(order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
    classes, palette = classes or Classes(np.zeros(real.num_nodes, int), []), _RAMP if is_ordered else _PALETTE
    panels = [
        (f"{label}, around {shortened(str(real.node_ids[centre]))}", _drawing(hypergraph, centre, classes, palette))
        for label, hypergraph in (("real", real), ("generated", generated))
    ]
    keys = (
        f'<span><i style="background:{palette[i]}"></i>{tag("span", shortened(text))}</span>'
        for i, text in enumerate(classes.labels)
    )
    return side_by_side(panels) + f'<p class="legend">{" ".join(keys)}</p>'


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


def _drawing(hypergraph: Hypergraph, centre: int, classes: Classes, palette: tuple[str, ...]) -> str:
    found = around(hypergraph, centre)
    stars = networkx.Graph((-1 - index, node) for index, members in enumerate(found) for node in members)
    layout = networkx.spring_layout(stars, iterations=150, seed=0)
    points = np.array(list(layout.values()))
    points = (points - points.min(0)) / np.maximum(np.ptp(points, axis=0), 1e-9) * np.array([[380, 240]]) + 20
    place = dict(zip(layout, points, strict=True))
    shapes = [f'<polygon points="{_outline(np.array([place[node] for node in members]))}"/>' for members in found]
    for node in sorted(node for node in place if node >= 0):
        (x, y), colour, name = place[node], palette[classes.of_node[node]], tag("title", str(hypergraph.node_ids[node]))
        shapes.append(
            f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{9 if node == centre else 5.5}" fill="{colour}">{name}</circle>'
        )
    return f'<svg class="drawing" viewBox="0 0 420 280" role="img" aria-label="A neighbourhood">{"".join(shapes)}</svg>'


def _outline(points: Float[np.ndarray, "count 2"]) -> str:
    """The members by their angle around their middle. A thick round stroke makes that a blob."""
    offsets = points - points.mean(0, keepdims=True)
    return " ".join(f"{x:.0f},{y:.0f}" for x, y in points[np.argsort(np.arctan2(*offsets.T))])
