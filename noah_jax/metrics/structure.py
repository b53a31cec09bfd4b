"""The ten structural properties, on the nodes that occur in some hyperedge, and their distances."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse import csr_array

from noah_jax.data.hypergraph import Hypergraph, edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.distances import kolmogorov_smirnov
from noah_jax.metrics.overlaps import random_pairs

# Up to these a property takes some seconds to measure exactly.
MAX_EXACT_NODES = 5000
MAX_EXACT_OVERLAPS = 2**30
# Overlaps are counted so many at a time, which bounds the memory.
_BLOCK_OVERLAPS = 2**23
# These give the clustering to about 0.005.
_CLUSTERING_NODES, _WEDGES_PER_NODE = 10_000, 4
# The searches for the diameter may visit so many memberships in all, but start from at least so many nodes.
_MOST_VISITS, _LEAST_SOURCES = 2**32, 128


class Structure(NamedTuple):
    """Four histograms, two cumulative curves and four scalars."""

    degree: Float[np.ndarray, " max_degree+1"]
    pair_degree: Float[np.ndarray, " max_pair_degree+1"]
    size: Float[np.ndarray, " max_size+1"]
    intersection_size: Float[np.ndarray, " max_size+1"]
    singular_values: Float[np.ndarray, " rank"]
    components: Float[np.ndarray, " num_components"]
    clustering: float
    density: float
    overlapness: float
    diameter: float
    estimated: tuple[str, ...]  # the properties that come from a sample


STRUCTURE = Structure._fields[:-1]


def measure_structure(hypergraph: Hypergraph) -> Structure:
    """Estimates use a fixed seed, so the result depends on the hypergraph alone."""
    degrees, sizes = hypergraph.degrees, hypergraph.sizes
    used = degrees > 0
    num_nodes, rng = int(used.sum()), np.random.default_rng(0)
    by_edge = edge_by_node(Edges.from_sizes(sizes, (np.cumsum(used) - 1)[hypergraph.members]), num_nodes, np.float32)
    by_node = by_edge.T.tocsr()
    spectrum = squared_singular_values(by_edge.astype(np.float64))
    is_estimate = {
        "pair_degree": np.square(sizes, dtype=float).sum() > MAX_EXACT_OVERLAPS,
        "intersection_size": np.square(degrees, dtype=float).sum() > MAX_EXACT_OVERLAPS,
        "singular_values": min(by_edge.shape) > MAX_EXACT_RANK,
        "clustering": num_nodes > MAX_EXACT_NODES,
        "diameter": num_nodes > MAX_EXACT_NODES,
    }
    return Structure(
        degree=np.bincount(degrees[used]),
        pair_degree=_overlap_histogram(by_node, by_edge, rng),
        size=np.bincount(sizes),
        intersection_size=_overlap_histogram(by_edge, by_node, rng),
        singular_values=np.cumsum(spectrum) / spectrum.sum(),
        components=np.cumsum(_component_sizes(by_edge)) / num_nodes,
        clustering=_sample_clustering(by_node, by_edge, rng) if is_estimate["clustering"] else _clustering(by_node),
        density=len(sizes) / num_nodes,
        overlapness=hypergraph.num_memberships / num_nodes,
        diameter=_effective_diameter(by_node, by_edge, rng),
        estimated=tuple(name for name, flag in is_estimate.items() if flag),
    )


def structure_distances(real: Structure, generated: Structure) -> dict[str, float]:
    """A scalar whose real value is 0 has no relative distance, and gets NaN."""
    distances = {name: kolmogorov_smirnov(getattr(real, name), getattr(generated, name)) for name in STRUCTURE[:4]}
    distances["singular_values"] = _gap_of_rescaled(real.singular_values, generated.singular_values)
    length = max(len(real.components), len(generated.components))
    one, other = (np.pad(s.components, (0, length - len(s.components)), mode="edge") for s in (real, generated))
    distances["components"] = float(np.abs(one - other).max())
    for name in STRUCTURE[6:]:
        target = getattr(real, name)
        distances[name] = abs(getattr(generated, name) - target) / target if target else float("nan")
    return distances


def _gap_of_rescaled(first: np.ndarray, second: np.ndarray) -> float:
    """The largest gap between two step functions with steps at i / len."""
    a, b = len(first), len(second)
    steps = np.concatenate([np.arange(1, a + 1) * b, np.arange(1, b + 1) * a])
    return float(np.abs(np.append(0, first)[steps // b] - np.append(0, second)[steps // a]).max())


def _overlap_blocks(rows: csr_array, transposed: csr_array) -> Iterator[csr_array]:
    """``rows @ transposed``, a bounded number of products at a time."""
    work = np.cumsum(rows @ np.diff(transposed.indptr).astype(float))
    cuts = np.unique(np.searchsorted(work, np.arange(_BLOCK_OVERLAPS, work[-1], _BLOCK_OVERLAPS)))
    for start, stop in zip([0, *cuts], [*cuts, rows.shape[0]], strict=True):
        yield rows[start:stop] @ transposed


def _overlap_histogram(rows: csr_array, transposed: csr_array, rng: np.random.Generator) -> np.ndarray:
    """How many pairs of rows share 1, 2, … columns. Past the limit, only a sample of rows is paired with all."""
    share = MAX_EXACT_OVERLAPS / np.square(np.diff(transposed.indptr), dtype=float).sum()
    if share < 1:
        rows = rows[rng.choice(rows.shape[0], max(int(share * rows.shape[0] / 8), 1), replace=False)]
    with_itself = np.bincount(np.diff(rows.indptr))
    histogram = -with_itself
    for block in _overlap_blocks(rows, transposed):
        histogram += np.bincount(block.data.astype(np.int64), minlength=len(histogram))
    return histogram / 2


def _component_sizes(by_edge: csr_array) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    first_member = np.repeat(by_edge.indices[by_edge.indptr[:-1]], np.diff(by_edge.indptr))
    stars = sparse.coo_array((by_edge.data, (first_member, by_edge.indices)), (by_edge.shape[1],) * 2)
    return np.sort(np.bincount(connected_components(stars, directed=False)[1]))[::-1]


def _clustering(by_node: csr_array) -> float:
    adjacent = ((by_node @ by_node.T).toarray() > 0).astype(np.float32)
    np.fill_diagonal(adjacent, 0)
    neighbours = adjacent.sum(1, dtype=float)
    closed = ((adjacent @ adjacent) * adjacent).sum(1, dtype=float)
    return float(np.mean(closed / np.maximum(neighbours * (neighbours - 1), 1)))


def _sample_clustering(by_node: csr_array, by_edge: csr_array, rng: np.random.Generator) -> float:
    """The share of random pairs of neighbours, of random nodes, that are adjacent."""
    centres = rng.choice(by_node.shape[0], min(_CLUSTERING_NODES, by_node.shape[0]), replace=False)
    closed = done = 0
    for block in _overlap_blocks(by_node[centres], by_edge):
        around = Edges(block.indptr, block.indices)
        around = around.keep_members(around.members != centres[done + around.owners])
        done += around.num_edges
        rows = np.repeat(np.flatnonzero(around.sizes > 1), _WEDGES_PER_NODE)
        one, other = (by_node[nodes] for nodes in random_pairs(rng, around, rows))
        closed += int(np.count_nonzero(np.diff(one.multiply(other).indptr)))
    return closed / (len(centres) * _WEDGES_PER_NODE)


def _effective_diameter(by_node: csr_array, by_edge: csr_array, rng: np.random.Generator) -> float:
    """The interpolated 90th percentile of the distances. One bit of a word follows the search from one source."""
    num_nodes = by_node.shape[0]
    num_sources = num_nodes
    if num_nodes > MAX_EXACT_NODES:
        num_sources = max(min(_MOST_VISITS // by_edge.nnz, MAX_EXACT_NODES), _LEAST_SOURCES)
    sources = rng.permutation(num_nodes)[:num_sources]
    found_at: dict[int, int] = {}
    for start in range(0, len(sources), 64):
        batch, reached = sources[start : start + 64], np.zeros(num_nodes, np.uint64)
        reached[batch] = np.uint64(1) << np.arange(len(batch), dtype=np.uint64)
        hops = known = 0
        while (total := int(np.bitwise_count(reached).sum())) > known:
            found_at[hops] = found_at.get(hops, 0) + total - known
            hops, known = hops + 1, total
            edges_reached = np.bitwise_or.reduceat(reached[by_edge.indices], by_edge.indptr[:-1])
            reached = np.bitwise_or.reduceat(edges_reached[by_node.indices], by_node.indptr[:-1])
    within = np.cumsum(list(found_at.values()))
    threshold = 0.9 * within[-1]
    hops = int(np.argmax(within > threshold))
    return float(hops - 1 + (threshold - within[hops - 1]) / (within[hops] - within[hops - 1])) if hops else 1.0


# ----------------------------------------
# The singular values of an incidence matrix.


# A dense decomposition of this rank takes some seconds.
MAX_EXACT_RANK = 5000
# Each step of a probe adds a point to the spectrum, and all probes together may pass over so many memberships in one.
_LANCZOS_STEPS, _MOST_PROBE_WORK = 64, 2**26
# Up to this rank, the exact spectrum is as quick as an estimate of its top.
_SMALL_RANK = 500
# Subspace iteration makes so many passes. Each one multiplies the larger values' lead.
_SUBSPACE_PASSES = 4


def squared_singular_values(incidence: csr_array) -> Float[np.ndarray, " rank"]:
    """All min(n, m) of them, largest first. Past `MAX_EXACT_RANK` they are estimated."""
    wide = incidence if incidence.shape[0] <= incidence.shape[1] else incidence.T
    if wide.shape[0] > MAX_EXACT_RANK:
        return estimate_spectrum(wide)
    return np.maximum(np.linalg.eigvalsh((wide @ wide.T).toarray())[::-1], 0)


def largest_singular_values(incidence: csr_array, count: int) -> Float[np.ndarray, " count"]:
    """The top of the spectrum: exact on small matrices, else by randomised subspace iteration."""
    if min(incidence.shape) <= _SMALL_RANK:
        return np.sqrt(squared_singular_values(incidence)[:count])
    wide = incidence if incidence.shape[0] <= incidence.shape[1] else incidence.T
    wide = wide.astype(np.float32)
    basis = np.random.default_rng(0).standard_normal((wide.shape[0], count + count // 2 + 2), np.float32)
    for _ in range(_SUBSPACE_PASSES):
        # Whitening by the small Gram matrix is several times as quick as a QR decomposition.
        image = (wide @ (wide.T @ basis)).astype(float)
        lengths, directions = np.linalg.eigh(image.T @ image)
        basis = (image @ (directions / np.sqrt(np.maximum(lengths, 1e-13 * lengths[-1]))[None])).astype(np.float32)
    image = (wide.T @ basis).astype(float)
    return np.sqrt(np.maximum(np.linalg.eigvalsh(image.T @ image)[::-1][:count], 0))


def estimate_spectrum(wide: csr_array) -> Float[np.ndarray, " rank"]:
    """Stochastic Lanczos quadrature: the eigenvalues of W Wᵀ as a weighted set of points, spread over the ranks."""
    rank = wide.shape[0]
    num_probes = int(np.clip(_MOST_PROBE_WORK // wide.nnz, 2, 32))
    vectors = np.random.default_rng(0).choice([-1.0, 1.0], (rank, num_probes)) / np.sqrt(rank)
    previous, beta = np.zeros_like(vectors), np.zeros(num_probes)
    tridiagonal = np.zeros((num_probes, _LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
    for step in range(_LANCZOS_STEPS):
        image = wide @ (wide.T @ vectors) - beta[None] * previous
        alpha = np.einsum("ij,ij->j", image, vectors)
        image -= alpha[None] * vectors
        beta = np.linalg.norm(image, axis=0)
        beta[beta < 1e-9] = 0
        tridiagonal[:, step, step], tridiagonal[:, step + 1, step] = alpha, beta
        previous, vectors = vectors, image / np.where(beta > 0, beta, np.inf)[None]
    points, eigenvectors = np.linalg.eigh(tridiagonal[:, :-1, :-1])
    order = np.argsort(-points.ravel())
    points = np.maximum(points.ravel()[order], 0)
    weights = eigenvectors[:, 0].ravel()[order] ** 2 / num_probes
    ranks, mass = (np.append(0, np.cumsum(part)) for part in (weights * rank, weights * points))
    return np.diff(np.interp(np.arange(rank + 1), ranks, mass)) * wide.nnz / mass[-1]
