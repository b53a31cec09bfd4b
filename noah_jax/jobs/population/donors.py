"""A new node takes its role, and all that belongs to a node alone, from a fitted node like it."""

import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.patterns import distinct_rows, make_node_set

_BLOCK_ENTRIES = 2**24


def choose_donors(
    key: PRNGKeyArray, fitted: Hypergraph, core: Bool[np.ndarray, " num_fitted"], new: Hypergraph
) -> Int[np.ndarray, " num_new"]:
    """For each new node, the fitted node whose role it takes.

    A node with a fitted node's id and attributes is that node. Any other draws a uniform node of the nearest
    fitted pattern, by Hamming distance. If that leaves no core, one node draws from the fitted core.
    """
    rng = numpy_rng(key)
    old = make_node_set(fitted.attributes, np.arange(fitted.num_nodes))
    old_patterns, starts, counts, grouped = map(np.asarray, (old.attributes, old.starts, old.counts, old.grouped_nodes))
    patterns, pattern = distinct_rows(new.attributes)
    blocks = np.array_split(patterns.astype(np.float32), len(patterns) * len(counts) // _BLOCK_ENTRIES + 1)
    nearest = np.concatenate([(old_patterns.sum(1)[None] - 2 * block @ old_patterns.T).argmin(1) for block in blocks])
    donors = grouped[starts[nearest[pattern]] + rng.integers(counts[nearest[pattern]])]

    index = {name: node for node, name in enumerate(fitted.node_ids)}
    namesake = np.array([index.get(name, -1) for name in new.node_ids])
    is_same = (namesake >= 0) & (fitted.attributes[namesake] == new.attributes).all(1)
    donors[is_same] = namesake[is_same]
    if not core[donors].any():
        donors[rng.integers(len(donors))] = rng.choice(np.flatnonzero(core))
    return donors
