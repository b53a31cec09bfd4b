"""The one function of a private fit that sees the real hyperedges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent import features
from noah_jax.models.maxent.features import Counter, Design, Traits, make_design
from noah_jax.models.maxent.privacy.noise import Mechanism, Noisy, split_budget
from noah_jax.models.maxent.privacy.posterior import bin_starts, estimate_sizes, usual_size

# Of the budget, for the sizes, the degrees and Σ φ. How often a pooled attribute occurs is known by the degrees alone.
_SHARES, _SHARES_WITH_POOLS, _SHARES_WITHOUT_TRAITS = (0.12, 0.25, 0.63), (0.1, 0.55, 0.35), (0.2, 0.79, 0.01)


class Release(NamedTuple):
    """Three noisy sums, and what was worked out from them and the node table along the way."""

    size_counts: Noisy
    weighted_degrees: Noisy
    feature_sums: Noisy
    sizes: Int[np.ndarray, " num_edges"]
    traits: Traits
    design: Design


def budget(guarantee: Guarantee, traits: Traits) -> list[Mechanism]:
    """The three mechanisms of one release."""
    if len(traits.pools):
        return split_budget(guarantee, _SHARES_WITH_POOLS)
    return split_budget(guarantee, _SHARES if len(traits.singles) else _SHARES_WITHOUT_TRAITS)


def release(edges: Edges, nodes: Hypergraph, traits: Traits, mechanisms: Sequence[Mechanism]) -> Release:
    """``edges`` is private, and is used three times: each time in a sum that gets noise at once. All else is public.

    One hyperedge moves each sum by a length of at most 1. A later sum may depend on an earlier one's noisy value,
    since the accounting holds for adaptive composition.
    """
    on_sizes, on_degrees, on_features = mechanisms

    size_counts = on_sizes(features.counts_in(edges.sizes, bin_starts(nodes.num_nodes)))
    sizes = estimate_sizes(size_counts, nodes.num_nodes)

    degrees = on_degrees(features.weighted_degrees(edges, nodes.num_nodes, usual_size(sizes)))

    design = make_design(nodes, traits, sizes, on_features.deviation)
    feature_sums = on_features(features.feature_sums(edges, Counter(nodes, traits), design))

    return Release(size_counts, degrees, feature_sums, sizes, traits, design)
