"""The *donor* of a new node is the fitted node from which it takes its role, and all that belongs to a node alone."""

import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.distinct import distinct_rows
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.patterns import make_node_set
from noah_jax.models.interface import Roles

# A block of distances takes 64 MB.
_BLOCK_ENTRIES = 2**24
# A choice of donors is spread over the patterns of the first few attributes, and judged by somewhat more of them.
_SPREAD_ATTRIBUTES, _JUDGED_ATTRIBUTES = 64, 256
# Whole communities are chosen so many times over, and the most typical choice is kept.
_NUM_CHOICES = 64


def nearest_donors(
    key: PRNGKeyArray, fitted: Hypergraph, can_start: Bool[np.ndarray, " num_fitted"], new: Hypergraph
) -> Int[np.ndarray, " num_new"]:
    """A node with a fitted node's id and attributes is that node. Any other draws one of the nearest fitted pattern.

    If that leaves no node that can start a hyperedge, one draws from those that can.
    """
    rng = numpy_rng(key)
    old = make_node_set(fitted.attributes, np.arange(fitted.num_nodes))
    old_patterns, starts, counts, grouped = map(np.asarray, (old.attributes, old.starts, old.counts, old.grouped_nodes))
    patterns, pattern = distinct_rows(new.attributes)
    blocks = np.array_split(patterns.astype(np.float32), len(patterns) * len(counts) // _BLOCK_ENTRIES + 1)
    # The Hamming distance, less the part that is the same throughout a row.
    distances = (old_patterns.sum(1)[None] - 2 * block @ old_patterns.T for block in blocks)
    nearest = np.concatenate([block.argmin(1) for block in distances])[pattern]
    donors = grouped[starts[nearest] + rng.integers(counts[nearest])]

    index = {name: node for node, name in enumerate(fitted.node_ids)}
    namesake = np.array([index.get(name, -1) for name in new.node_ids])
    is_same = (namesake >= 0) & (fitted.attributes[namesake] == new.attributes).all(1)
    donors[is_same] = namesake[is_same]
    if not can_start[donors].any():
        donors[rng.integers(len(donors))] = rng.choice(np.flatnonzero(can_start))
    return donors


def typical_donors(rng: np.random.Generator, fitted: Hypergraph, roles: Roles, count: int) -> Int[np.ndarray, " count"]:
    """Fewer nodes than were fitted, which are like all of them. At least one can start a hyperedge."""
    choose = _whole_communities if roles.community.any() else _even_share
    donors = choose(rng, fitted, roles, count)
    return donors if roles.can_start[donors].any() else np.append(donors[1:], roles.can_start.argmax())


def _even_share(rng: np.random.Generator, fitted: Hypergraph, roles: Roles, count: int) -> Int[np.ndarray, " count"]:
    """Of each part and pattern, by systematic sampling."""
    pattern = distinct_rows(fitted.attributes[:, :_SPREAD_ATTRIBUTES])[1]
    order = np.lexsort((rng.random(fitted.num_nodes), pattern, roles.part))
    return order[((np.arange(count) + rng.random()) * fitted.num_nodes / count).astype(int)]


def _whole_communities(
    rng: np.random.Generator, fitted: Hypergraph, roles: Roles, count: int
) -> Int[np.ndarray, " count"]:
    """Of some random choices, the one whose attributes and degrees are the most typical."""
    features = np.column_stack([fitted.attributes[:, :_JUDGED_ATTRIBUTES], np.log1p(roles.degree)])
    typical_sums = count * features.mean(0)

    def random_choice() -> Int[np.ndarray, " count"]:
        within, between = rng.random(fitted.num_nodes), rng.permutation(roles.community.max() + 1)
        return np.lexsort((within, between[roles.community]))[:count]

    choices = (random_choice() for _ in range(_NUM_CHOICES))
    return min(choices, key=lambda donors: np.abs(features[donors].sum(0) - typical_sums).sum())
