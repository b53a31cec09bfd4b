"""Sets a few numbers by trial runs of degree matching, until its hyperedges are as uniform as the real ones.

The likelihood cannot set them. It sees random orderings, which weakens every effect, and no earlier hyperedges.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.meetings import meetings, random_pairs
from noah_jax.models.interface import Model
from noah_jax.models.noah_plus.host_scores import Calibration
from noah_jax.models.noah_plus.matching import Matcher
from noah_jax.models.noah_plus.params import MAX_INTERACTING_ATTRIBUTES
from noah_jax.models.noah_plus.population import NUM_BUCKETS, bucket_of

_MOST_ROUNDS, _MEMBERSHIPS_PER_ROUND, _PAIRS = 10, 10_000, 6000
# In entries of the matcher's tables; each membership also costs as much as this many of them.
_MOST_WORK, _OVERHEAD = 6e8, 200


class Traits(NamedTuple):
    """What each part of a `Calibration` is set by: means over hyperedges of two or more."""

    disagreement: Float[np.ndarray, " num_attributes"]
    spread: Float[np.ndarray, " num_ranks"]
    activity: Float[np.ndarray, " num_buckets"]
    meeting_again: Float[np.ndarray, " num_buckets"]


def calibrate(rng: np.random.Generator, model: Model, real: Edges) -> Calibration:
    matcher = Matcher(model)
    scores, num_runs = matcher.scores, min(max(_MEMBERSHIPS_PER_ROUND // len(real.members), 1), 8)
    rounds = int(min(_MOST_WORK / (num_runs * len(real.members) * (matcher.width + _OVERHEAD)), _MOST_ROUNDS))
    if real.sizes.max() < 2 or rounds == 0:
        return scores.calibration
    columns = (term.affinity.levels < 2**31 for term in model.terms for _ in term.columns)
    is_ordered, wanted = np.array([True, *columns]), _traits(rng, matcher, real)
    for turn in range(rounds):
        found = Traits._make(
            np.mean(part, 0)
            for part in zip(*(_traits(rng, matcher, run) for run in matcher.runs(rng, num_runs)), strict=True)
        )
        pace = 1.0 if turn < 0.6 * _MOST_ROUNDS else 0.5
        agreement, tightness, activity, reuse = scores.calibration
        is_narrow = len(agreement) <= MAX_INTERACTING_ATTRIBUTES
        too_mixed, aimed = (t.disagreement if is_narrow else t.disagreement.sum(keepdims=True) for t in (found, wanted))
        step = 1.5 if is_narrow else 0.5
        agreement = agreement + pace * step * np.log((too_mixed + 0.01) / (aimed + 0.01)).clip(-0.5, 0.5)
        # A tightness t gives a variance of about 1 / 2t.
        too_wide = np.log((found.spread + 0.005) / (wanted.spread + 0.005)).clip(-0.5, 0.5)
        tightness = tightness + pace * is_ordered * too_wide * 0.5 / (wanted.spread + 0.03) ** 2
        activity = activity + pace * 10 * (wanted.activity - found.activity)
        missing = (wanted.meeting_again - found.meeting_again) / np.maximum(1 - found.meeting_again, 0.3)
        reuse = np.clip(reuse + pace * 1.5 * missing, 0, 0.95)
        scores.calibration = Calibration(agreement.clip(-4, 4), tightness.clip(-20, 500), activity.clip(-8, 8), reuse)
    return scores.calibration


def _traits(rng: np.random.Generator, matcher: Matcher, edges: Edges) -> Traits:
    scores, kind = matcher.scores, np.zeros(int(matcher.nodes.max()) + 1, np.int32)
    kind[scores.nodes] = scores.kind
    mix = edge_by_node(Edges(edges.offsets, kind[edges.members]), len(scores.ranks), np.float32)
    mix.data /= np.repeat(edges.sizes, edges.sizes)
    bucket, groups = bucket_of(edges.sizes), np.flatnonzero(edges.sizes > 1)

    def by_bucket(values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        return np.bincount(bucket[rows], values, NUM_BUCKETS) / (np.bincount(bucket[rows], None, NUM_BUCKETS) + 5)

    shares, mean_ranks = sparse.csr_array(mix[groups] @ scores.matrix), mix @ scores.ranks
    shares.data *= 1 - shares.data
    spread = np.sqrt(np.maximum(mix @ scores.ranks**2 - mean_ranks**2, 0))[groups].mean(0)
    rows = np.resize(rng.permutation(groups), _PAIRS)
    again = meetings(edges, *random_pairs(rng, edges, rows)) > 1
    return Traits(shares.sum(0) / len(groups), spread, by_bucket(mean_ranks[:, 0], slice(None)), by_bucket(again, rows))
