"""To and from arrays of indices: an incidence matrix, and PyTorch Geometric's."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from noah_jax.base.errors import InputError, check_attribute_shape
from noah_jax.data.hypergraph import NO_NODE_TABLE, Hypergraph, edge_by_node, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.io.labels import LabelledEdges, relabel
from noah_jax.io.read import with_notes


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
    return with_notes(with_edges(population, relabel(labelled, np.arange(num_nodes), notes)), notes)
