"""Degrees and sizes from a release. Like all that follows the release, it costs no privacy."""

from collections.abc import Callable

import numpy as np

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.models.maxent import features
from noah_jax.models.maxent.margins import Margins, margins_near
from noah_jax.models.maxent.matching import Run
from noah_jax.models.maxent.privacy.degrees import Centred, centred, estimate_degrees
from noah_jax.models.maxent.privacy.noise import Noisy
from noah_jax.models.maxent.privacy.release import Release
from noah_jax.models.maxent.privacy.sizes import usual_size
from noah_jax.models.maxent.sums import member_weights
from noah_jax.models.maxent.traits import Traits


def estimate_margins(
    rng: np.random.Generator, nodes: Hypergraph, traits: Traits, release: Release, trial: Callable[[Margins], Run]
) -> Margins:
    """The degrees fix how often each attribute occurs, which no trade can change, and Σ φ knows that better.

    So the degrees are estimated twice: the second time with what a trial run has left of the part "who".
    """
    sizes, attributes = release.sizes, centred(nodes.attributes[:, traits.singles])
    scale = 1 / np.average(member_weights(sizes, usual_size(sizes)), weights=sizes)
    noisy = Noisy(scale * release.weighted_degrees.values, scale * release.weighted_degrees.deviation)

    def estimate(totals: Noisy | None) -> Margins:
        return margins_near(rng, estimate_degrees(rng, noisy, sizes.sum() / nodes.num_nodes, attributes, totals), sizes)

    first = estimate(None)
    return estimate(_totals(release, attributes, first, trial(first))) if len(traits.singles) else first


def _totals(release: Release, attributes: Centred, margins: Margins, run: Run) -> Noisy:
    """Σ degree × attributes: the run's, plus the holders that each bucket has lacked."""
    design, (targets, deviation) = release.design, release.feature_sums
    in_bucket = features.in_bucket(design, margins.sizes)
    holders_per_unit = (in_bucket @ margins.sizes) / in_bucket.sum(1) / design.single_weights[0]
    lacking = holders_per_unit @ features.split(design, targets - run.sums)[0]
    had = margins.degrees.astype(np.float32) @ attributes
    return Noisy(had + lacking, deviation * float(np.linalg.norm(holders_per_unit)))
