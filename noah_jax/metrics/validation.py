"""Three measures that do not reward memorising: detection, utility and exposure."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.special import entr

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.overlaps import all_pairs, blocks, largest_overlaps, meetings

Features = Float[np.ndarray, "_count 8"]

# Each measure looks at no more than this many hyperedges of a kind.
MOST_EDGES = 8000
# The folds of the cross-validation, and the places that count as a hit, both as is usual.
_FOLDS, _HITS = 5, 10
# Of a larger hyperedge only the pairs of so many members are looked at, which are still tens of thousands.
_MOST_MEMBERS = 300
# The walks may take about so many steps in all, but are made for at least so many hyperedges.
_MOST_WALK_STEPS, _LEAST_WALKS = 2**27, 300
# Scores this close are tied, since float32 cannot tell them apart.
_TIED = 1e-7


def distinct_groups(edges: Edges) -> Edges:
    """Without singletons and repeats, in an order that depends on the members alone."""
    rows = np.unique(edges.fingerprints(), return_index=True)[1]
    return edges.take(rows[edges.sizes[rows] > 1])


def detection(rng: np.random.Generator, real: Features, generated: Features) -> float:
    """The cross-validated AUROC of boosted trees that tell two sets of distinct hyperedges apart."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_predict
    from threadpoolctl import threadpool_limits

    if min(len(real), len(generated)) < 2 * _FOLDS:
        return np.nan
    is_real, seed = np.repeat([True, False], [len(real), len(generated)]), int(rng.integers(2**31))
    trees = HistGradientBoostingClassifier(max_iter=50, learning_rate=0.2, max_depth=4, early_stopping=False)
    folds = StratifiedKFold(_FOLDS, shuffle=True, random_state=seed)
    with threadpool_limits(1):  # on so few rows, threads only wait for each other
        scores = cross_val_predict(trees, np.vstack([real, generated]), is_real, cv=folds, method="decision_function")
    return auroc(scores[is_real], scores[~is_real])


def describe_edges(
    rng: np.random.Generator, edges: Edges, attributes: Bool[np.ndarray, "num_nodes num_attributes"]
) -> Features:
    """Each within its own hypergraph, itself left out. Rounding keeps the trees from knowing nodes by their degrees."""
    incidence, rows = edge_by_node(edges, len(attributes), np.float32), _some_rows(rng, edges)
    chosen = edges.take(rows)
    log_degrees = np.log(np.bincount(edges.members)[chosen.members])
    starts, sizes = chosen.offsets[:-1], chosen.sizes

    owner, one, other = all_pairs(chosen.starts(np.arange(len(rows)), np.minimum(sizes, _MOST_MEMBERS)))
    meetings_elsewhere, num_pairs = meetings(edges, one, other) - 1, np.bincount(owner)

    means = incidence[rows] @ sparse.csr_array(attributes, dtype=np.float32) / sizes[:, None]
    entropy = sparse.csr_array(means, copy=True)
    entropy.data = entr(entropy.data) + entr(np.maximum(1 - entropy.data, 0))
    # Each with the step that it is rounded to.
    structure = (
        (np.add.reduceat(log_degrees, starts) / sizes, 0.25),
        (np.minimum.reduceat(log_degrees, starts), 0.5),
        (np.bincount(owner, meetings_elsewhere > 0) / num_pairs, 0.1),
        (np.bincount(owner, np.log1p(meetings_elsewhere)) / num_pairs, 0.25),
        (largest_overlaps(chosen, edges, len(attributes), but_equal=True), 0.1),
    )
    rounded = [np.round(values / step) for values, step in structure]
    return np.column_stack([sizes, *rounded, entropy.sum(1), means.sum(1)])


def exposure(rng: np.random.Generator, trained: Edges, unseen: Edges, generated: Edges, num_nodes: int) -> float:
    """The AUROC of telling training hyperedges from unseen ones by their largest overlap with a generated one."""
    of_trained, of_unseen = (
        largest_overlaps(edges.take(_some_rows(rng, edges)), generated, num_nodes) for edges in (trained, unseen)
    )
    return auroc(of_trained, of_unseen)


def with_one_hidden(rng: np.random.Generator, edges: Edges) -> tuple[Edges, Int[np.ndarray, " num_edges"]]:
    """The hyperedges without a random one of their members, and those members."""
    hidden = edges.offsets[:-1] + rng.integers(edges.sizes)
    return edges.keep_members(~np.isin(np.arange(len(edges.members)), hidden)), edges.members[hidden]


def hits(rng: np.random.Generator, known: Edges, unseen: Edges, num_nodes: int) -> float:
    """Hits@10 at naming a hidden member of each unseen hyperedge, by walks of one and two steps on the known ones."""
    num_walks = int(np.clip(_MOST_WALK_STEPS // len(known.members), _LEAST_WALKS, MOST_EDGES))
    unseen, hidden = with_one_hidden(rng, unseen.take(_some_rows(rng, unseen, num_walks)))
    rest = edge_by_node(unseen, num_nodes, np.float32)
    incidence, weights = edge_by_node(known, num_nodes, np.float32), 1 / known.sizes.astype(np.float32)[:, None]
    loops, strength = incidence.T @ weights, np.maximum(incidence.T @ (1 - weights), 1e-9)

    def step(mass: np.ndarray) -> np.ndarray:
        leaving = mass / strength
        return incidence.T @ (incidence @ leaving * weights) - loops * leaving

    found = 0.0
    for rows in blocks(unseen.num_edges, max(num_nodes, known.num_edges)):
        start = rest[rows].T.toarray()
        first = step(start)
        scores = np.where(start > 0, -1, first + step(first))
        own = scores[hidden[rows], np.arange(len(rows))][None]
        above, tied = (scores > own + _TIED).sum(0), (abs(scores - own) <= _TIED).sum(0)
        found += np.clip((_HITS - above) / tied, 0, 1).sum()  # the chance, with ties in random order
    return float(found / unseen.num_edges)


def auroc(positive: Float[np.ndarray, " count"], negative: Float[np.ndarray, " other_count"]) -> float:
    ordered = np.sort(negative)
    below = np.searchsorted(ordered, positive, "left") + np.searchsorted(ordered, positive, "right")
    return float(below.mean() / (2 * len(ordered)))


def _some_rows(rng: np.random.Generator, edges: Edges, most: int = MOST_EDGES) -> np.ndarray:
    return np.sort(rng.permutation(edges.num_edges)[:most])
