"""Attacks the release of a private fit, to see whether it gives away more than it promises.

A *canary* hyperedge is planted in half of many runs. The attacker knows every other hyperedge, sees all three noisy
sums, and makes the likelihood-ratio test, than which none is stronger. Its hits give a lower bound on ε (Jagielski,
Ullman and Oprea, 2020). The model file is worked out from those sums, so no attack on it can do better.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.stats import beta

from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent import features
from noah_jax.models.maxent.features import Counter, Traits, choose_traits
from noah_jax.models.maxent.privacy.noise import Mechanism
from noah_jax.models.maxent.privacy.posterior import bin_starts, usual_size
from noah_jax.models.maxent.privacy.release import Release, budget, release

Scores = Float[np.ndarray, " num_runs"]

# Each of the two rates is bounded with this risk, so that the bound on ε holds with 95% confidence.
_RISK = 0.025
# The threshold is chosen on this share of the runs, and judged on the others.
_CHOOSING_SHARE = 0.25


def audit(real: Hypergraph, guarantee: Guarantee, num_runs: int, share_of_noise: float = 1.0) -> dict[str, Any]:
    """``num_runs`` with the canary, and as many without. A share below 1 breaks the mechanism on purpose."""
    traits, others = choose_traits(real), edges_of(real)
    nodes, canary = with_edges(real, Edges.from_lists([])), _canary(real, traits)
    mechanisms = [_weakened(mechanism, share_of_noise) for mechanism in budget(guarantee, traits)]

    def scores(edges: Edges) -> Scores:
        releases = (release(edges, nodes, traits, mechanisms) for _ in range(num_runs))
        return np.array([_log_likelihood_ratio(one, others, canary, nodes, traits) for one in releases])

    return judged(scores(Edges.concatenate([others, canary])), scores(others), guarantee, share_of_noise)


def judged(present: Scores, absent: Scores, guarantee: Guarantee, share_of_noise: float) -> dict[str, Any]:
    """From the attack's scores with the canary and without."""
    cut = round(_CHOOSING_SHARE * len(present))
    threshold = max(absent[:cut], key=lambda at: epsilon_shown(present[:cut] > at, absent[:cut] > at, guarantee.delta))
    threshold = (threshold + present[:cut][present[:cut] > threshold].min(initial=present.max())) / 2
    hits, false_alarms = present[cut:] > threshold, absent[cut:] > threshold
    return {
        "stated_epsilon": guarantee.epsilon,
        "noise": share_of_noise,
        "accuracy": ((present > 0).mean() + (absent <= 0).mean()) / 2,
        "measured_epsilon": max(epsilon_shown(hits, false_alarms, guarantee.delta), 0.0),
    }


def epsilon_shown(hits: np.ndarray, false_alarms: np.ndarray, delta: float) -> float:
    """The guarantee says: hit rate ≤ e^ε × false alarm rate + δ. The rates get Clopper–Pearson bounds."""
    least_hits = beta.ppf(_RISK, hits.sum(), (~hits).sum() + 1) if hits.any() else 0
    most_alarms = 1 if false_alarms.all() else beta.isf(_RISK, false_alarms.sum() + 1, (~false_alarms).sum())
    return float(np.log((least_hits - delta) / most_alarms)) if least_hits > delta else -np.inf


def _canary(real: Hypergraph, traits: Traits) -> Edges:
    """Large, and of the nodes with the most unusual attributes, so that it moves all three sums as far as any can."""
    singles = real.attributes[:, traits.singles]
    oddness = np.abs(singles - singles.mean(0)[None]).sum(1)
    size = min(int(usual_size(real.sizes)) + 2, real.num_nodes)
    return Edges.from_lists([sorted(np.argsort(-oddness, kind="stable")[:size].tolist())])


def _weakened(mechanism: Mechanism, share: float) -> Mechanism:
    def add_noise(exact: np.ndarray) -> Sequence[int]:
        return exact + share * (np.array(mechanism.add_noise(exact)) - exact) if share else exact.tolist()

    return mechanism if share == 1 else mechanism._replace(add_noise=add_noise)


def _log_likelihood_ratio(released: Release, others: Edges, canary: Edges, nodes: Hypergraph, traits: Traits) -> float:
    def exact(edges: Edges) -> list[np.ndarray]:
        counted = (
            features.counts_in(edges.sizes, bin_starts(nodes.num_nodes)),
            features.weighted_degrees(edges, nodes.num_nodes, usual_size(released.sizes)),
            features.feature_sums(edges, Counter(nodes, traits), released.design),
        )
        return [one / features.UNIT for one in counted]

    parts = zip(released[:3], exact(others), exact(canary), strict=True)
    return sum(shift @ (noisy.values - base - shift / 2) / noisy.deviation**2 for noisy, base, shift in parts)
