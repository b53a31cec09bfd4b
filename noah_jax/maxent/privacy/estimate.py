"""A summary from a release. Like all that follows the release, it costs no privacy."""

from collections.abc import Callable

import numpy as np

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.maxent import features
from noah_jax.maxent.margins import margins_near
from noah_jax.maxent.privacy.degrees import Centred, centred, estimate_degrees
from noah_jax.maxent.privacy.noise import Noisy
from noah_jax.maxent.privacy.release import Release
from noah_jax.maxent.privacy.sizes import usual_size
from noah_jax.maxent.sampling.trial import thinned
from noah_jax.maxent.summary import Goal, Summary, Sums
from noah_jax.maxent.sums import member_weights


def estimate_summary(
    rng: np.random.Generator, nodes: Hypergraph, release: Release, reached: Callable[[Summary, Summary], Sums]
) -> Summary:
    """The degrees fix how often each attribute occurs, which no trade can change, and Σ φ knows that better.

    So the degrees are estimated twice: the second time with what a run has not ``reached`` of the part "who".
    """
    sizes, traits = release.sizes, release.traits
    attributes = centred(nodes.attributes[:, traits.singles])
    noisy = release.weighted_degrees.times(1 / np.average(member_weights(sizes, usual_size(sizes)), weights=sizes))
    targets, noise = release.feature_sums.times(float(release.design.radius))
    goal = Goal(release.design, targets.astype(np.float32), np.float32(noise))

    def estimate(totals: Noisy | None) -> Summary:
        degrees = estimate_degrees(rng, noisy, sizes.sum() / nodes.num_nodes, attributes, totals)
        return Summary(margins_near(rng, degrees, sizes), traits, goal)

    first = estimate(None)
    if len(traits.singles) == 0:
        return first
    part = thinned(rng, first)
    return estimate(_totals(part, attributes, reached(part, first)).times(len(sizes) / len(part.margins.sizes)))


def _totals(summary: Summary, attributes: Centred, reached: Sums) -> Noisy:
    """Σ degree × attributes: the summary's, plus the holders that each bucket has lacked."""
    (degrees, sizes), _, (design, targets, noise), _ = summary
    in_bucket = features.in_bucket(design, sizes)
    holders_per_unit = (in_bucket @ sizes) / in_bucket.sum(1) / design.single_weights[0]
    lacking = holders_per_unit @ features.split(design, targets - reached)[0]
    return Noisy(degrees.astype(np.float32) @ attributes + lacking, float(noise * np.linalg.norm(holders_per_unit)))
