"""The real hyperedges and the attributes, as the sparse tables in which a group's candidates are looked up."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from noah_jax.data.columns import mid_ranks
from noah_jax.data.hypergraph import Hypergraph, edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.overlaps import blocks

# A node keeps so many partners, and an attribute so many holders. Further ones are too weak to be named.
_PARTNERS, _HOLDERS = 512, 256
# What is summed over many nodes keeps fewer entries of each.
_FEW = 64
# The largest hyperedges say least about each of their pairs, and are left out while there are more pairs than these.
_MOST_PAIRS = 2**28
# So many of the commonest attributes get a table of which draws which, and so many columns of numbers are compared.
_COMMON_ATTRIBUTES, _NUMBERS = 64, 4
# Two attributes count as having met so many more times than they have, and than chance would give.
_PRIOR_MEETINGS = 2.0

Table: TypeAlias = sparse.csr_array


class Traits(NamedTuple):
    """What is known of the nodes without any hyperedge."""

    profiles: Table  # nodes by attributes: the rarer weigh more, and each row has length 1
    common: Bool[np.ndarray, "num_nodes num_common"]
    rarity: Float[np.ndarray, " num_common"]  # −log of the share of the nodes that have it
    ranks: Float[np.ndarray, "num_nodes num_numbers"]  # from 0 to 1


class Evidence(NamedTuple):
    """Nothing here grows with the pairs of nodes. Two nodes are *partners* if they share a hyperedge.

    A step of a *walk* goes to a random hyperedge of its node, and then to a random member of that.
    """

    traits: Traits
    edges: Edges  # the distinct ones
    counts: Float[np.ndarray, " num_edges"]  # how often each was seen
    by_node: Table  # nodes by hyperedges
    degrees: Float[np.ndarray, " num_nodes"]
    busiest: Int[np.ndarray, " num_nodes"]  # by falling degree
    popularity: Float[np.ndarray, " num_nodes"]  # about each node's share of the memberships, without ties
    mean_log_size: Float[np.ndarray, " num_nodes"]
    steps: Table  # the chance that a walk goes from a node to each of its partners
    meetings: Float[np.ndarray, " num_steps"]  # for each entry of `steps`, how many hyperedges hold both
    likely_steps: Table
    holders: Table  # attributes by nodes, the busiest alone
    circles: Table  # as `Traits.profiles`, of each node's partners
    attraction: Float[np.ndarray, "num_common num_common"]  # log of how much more two attributes meet than by chance


def traits_of(nodes: Hypergraph) -> Traits:
    held = np.maximum(nodes.attributes.sum(0), 1) / nodes.num_nodes
    profiles = of_length_one(Table(nodes.attributes) * np.log1p(1 / held)[None])
    common = np.argsort(-held, kind="stable")[:_COMMON_ATTRIBUTES]
    ranks = [np.nan_to_num(mid_ranks(column), nan=0.5) for column in nodes.columns if column.is_numeric][:_NUMBERS]
    by_node = np.array(ranks, np.float32).reshape(len(ranks), nodes.num_nodes).T
    return Traits(profiles, nodes.attributes[:, common], -np.log(held[common], dtype=np.float32), by_node)


def gather_evidence(traits: Traits, edges: Edges, counts: Int[np.ndarray, " num_edges"]) -> Evidence:
    """From distinct hyperedges. Those with a count of 0 are left out."""
    edges, seen = edges.take(np.flatnonzero(counts)), counts[counts > 0].astype(np.float32)
    incidence = edge_by_node(edges, len(traits.common), np.float32)
    by_node = incidence.T.tocsr()
    degrees = by_node @ seen
    steps, meetings = _partners(incidence, by_node, seen)
    steps.data /= degrees[rows_of(steps)]
    likely_steps, holders = strongest(steps, _FEW), traits.profiles.T.tocsr()
    popularity = degrees + np.linspace(0.5, 0.49, len(degrees))
    return Evidence(
        traits,
        edges,
        seen,
        by_node,
        degrees,
        np.argsort(-popularity),
        popularity / popularity.sum(),
        by_node @ (seen * np.log(edges.sizes, dtype=np.float32)) / np.maximum(degrees, 1),
        steps,
        meetings,
        likely_steps,
        strongest(holders, _HOLDERS, degrees[holders.indices]),
        of_length_one(strongest(likely_steps @ traits.profiles, _FEW)),
        _attraction(traits.common.astype(np.float32), incidence, seen),
    )


def _partners(
    incidence: Table, by_node: Table, counts: Float[np.ndarray, " num_edges"]
) -> tuple[Table, Float[np.ndarray, " num_steps"]]:
    """For each node's strongest partners, the sum of count / size over the hyperedges of both, and of the counts."""
    sizes, num_nodes = np.diff(incidence.indptr), by_node.shape[0]
    is_used = (np.cumsum(np.bincount(sizes, sizes**2.0)) <= _MOST_PAIRS)[sizes]
    # One product gives both sums, as the two parts of a complex number.
    weighted = (sparse.diags_array(is_used * counts * (1 / sizes + 1j)) @ incidence).astype(np.complex64)
    parts = []
    for rows in blocks(num_nodes, int(min(sizes**2.0 @ is_used / num_nodes, num_nodes)) + 1):
        part = by_node[rows] @ weighted
        part = with_entries(part, part.indices != rows[rows_of(part)])
        parts.append(strongest(part, _PARTNERS, part.data.real))
    both = sparse.vstack(parts, "csr")
    return Table((both.data.real.copy(), both.indices, both.indptr), both.shape), both.data.imag.copy()


def _attraction(
    common: Float[np.ndarray, "num_nodes num_common"], incidence: Table, counts: Float[np.ndarray, " num_edges"]
) -> Float[np.ndarray, "num_common num_common"]:
    """Each membership has one meeting, which it shares among the other members."""
    sizes = np.diff(incidence.indptr)
    weights, sums = (counts / np.maximum(sizes - 1, 1)).astype(np.float32), incidence @ common
    met = sums.T @ (weights[:, None] * sums) - common.T @ ((incidence.T @ weights)[:, None] * common)
    memberships = incidence.T @ (counts * (sizes > 1))
    by_chance = np.outer(held := memberships @ common, held) / max(memberships.sum(), 1)
    return np.log((np.maximum(met, 0) + _PRIOR_MEETINGS) / (by_chance + _PRIOR_MEETINGS)).astype(np.float32)


# ----------------------------------------
# The rows of sparse tables.


def rows_of(table: Table) -> Int[np.ndarray, " num_entries"]:
    return Edges(table.indptr, table.indices).owners


def of_length_one(table: sparse.sparray) -> Table:
    rows = Table(table, dtype=np.float32)
    lengths = np.sqrt(np.bincount(rows_of(rows), rows.data**2), dtype=np.float32)
    return Table((rows.data / lengths[rows_of(rows)], rows.indices, rows.indptr), rows.shape)


def strongest(table: Table, count: int, strength: Float[np.ndarray, " num_entries"] | None = None) -> Table:
    """So many entries of each row: the largest, or those of the largest ``strength``."""
    is_kept, strength = np.ones(len(table.data), np.bool_), table.data if strength is None else strength
    for row in np.flatnonzero(np.diff(table.indptr) > count).tolist():
        start, stop = table.indptr[row : row + 2]
        is_kept[start + np.argpartition(strength[start:stop], -count)[:-count]] = False
    return with_entries(table, is_kept)


def with_entries(table: Table, is_kept: Bool[np.ndarray, " num_entries"]) -> Table:
    offsets, columns = Edges(table.indptr, table.indices).keep_members(is_kept)
    return Table((table.data[is_kept], columns, offsets.astype(columns.dtype)), table.shape)
