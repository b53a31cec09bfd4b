"""Sets a few numbers by trial runs of degree matching, until its hyperedges are as uniform as the real ones.

The likelihood cannot set them. It sees random orderings, which weakens every effect, and no families.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray
from scipy import sparse

from noah_jax.affinities.affinity import ALL_LEVELS
from noah_jax.compute.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.metrics.basics import LEAST_COPIED_SIZE, copied_by_chance, copied_shares, most_copied
from noah_jax.metrics.overlaps import largest_overlaps, meetings, random_pairs
from noah_jax.models.generator import Request
from noah_jax.models.noah_plus.matching.families import without_weak_links
from noah_jax.models.noah_plus.matching.layout import (
    NUM_BANDS,
    OWN_FEATURES,
    SPENT_SHARE,
    Calibration,
    Matching,
    num_blocks,
)
from noah_jax.models.noah_plus.matching.process import compiled_run, stream, with_communities
from noah_jax.models.noah_plus.matching.quotas import make_quota
from noah_jax.models.noah_plus.params import MAX_INTERACTING_ATTRIBUTES, PlusParams
from noah_jax.models.noah_plus.population import BUCKET_TOPS, NUM_BUCKETS, bucket_of

# Each round takes at least one whole run, so this bounds the time.
_MOST_ROUNDS = 10
# With so many memberships, pairs and hyperedges, a round's statistics are good to a percent or two.
_MEMBERSHIPS_PER_ROUND, _MOST_RUNS, _PAIRS, _NEAREST_EDGES = 10_000, 8, 6000, 2000
# Some seconds for all rounds, in entries of a step's tables. A draw costs as much as so many.
_MOST_WORK, _DRAW_COST = 4e8, 100
# Likeness that comes from copying more of the input than this is not wanted.
_MOST_COPIED = 0.04
# The shares of the cohesion that are tried, until the copies stay under the second share of what a verdict allows.
_KEPT_COHESION, _ROOM_FOR_NOISE = (1, 0.5, 0), 0.7
# Communities and families make copies more directly than agreement does, so an excess of them loosens those faster.
_AGREEMENT_PER_COPY, _LOOSENED_PER_COPY = 4, 15
# Without a trial, the links to near-duplicates are kept. The nearest hyperedge decides most of how many more are.
FIRST_LEAST_JACCARD, _WEIGHT_OF_NEAREST = 0.45, 0.6
# Rprop's rule (Riedmiller and Braun, 1993): a step grows while it keeps its direction, and shrinks when it turns.
_GROWTH, _TURNED = 1.3, 0.55
# In the last rounds all steps shrink, so that the noise of one round does not set the result.
_LAST_ROUNDS, _LAST_GROWTH = 3, 0.7
# A size with only a few hyperedges has its means drawn towards 0, as if it had so many more.
_PRIOR_EDGES = 5


class Statistics(NamedTuple):
    """What each part of a `Calibration` is set by: means over hyperedges of two or more."""

    disagreement: Float[np.ndarray, " num_attributes"]
    spread: Float[np.ndarray, " num_features"]
    variance: Float[np.ndarray, " num_features"]
    activity: Float[np.ndarray, "num_buckets num_own_features"]
    in_bands: Float[np.ndarray, "num_buckets num_bands"]  # the memberships
    meeting_again: Float[np.ndarray, " num_buckets"]  # 1 − the distinct pairs' share of all pairs
    nearest: Float[np.ndarray, " num_buckets"]  # the largest Jaccard index with another hyperedge
    all_alike: Float[np.ndarray, " num_typed_columns"]


def calibrate(
    key: PRNGKeyArray, params: PlusParams, matching: Matching, hypergraph: Hypergraph
) -> tuple[PlusParams, Calibration]:
    """``matching`` has the one run of ``hypergraph``, with all links to parents.

    A community and a few attributes can single out a real hyperedge between them, as they do for disjoint teams. Then
    the communities give way, since they were found in those very hyperedges. Only after them do the attributes.
    """
    real, by_chance = edges_of(hypergraph), copied_by_chance(hypergraph)
    limit = _ROOM_FOR_NOISE * most_copied(by_chance)

    def blurred(calibration: Calibration, blur: float) -> Calibration:
        return calibration._replace(blur=0 * calibration.blur + np.float32(blur))

    def gives_away(params: PlusParams, calibration: Calibration) -> bool:
        runs = _trial(key, params, dataclasses.replace(matching, calibration=calibration))
        return copied_shares(real, [Edges.concatenate(runs)])[0] > limit

    for kept in _KEPT_COHESION:
        tried = params._replace(cohesion=kept * params.cohesion, cohesion_by_size=kept * params.cohesion_by_size)
        calibration, copied = _matched(key, tried, matching, real, by_chance)
        if copied <= limit:
            return tried, calibration
    *weaker, blind = (blurred(calibration, tenths / 10) for tenths in range(1, 11))
    return tried, next((one for one in weaker if not gives_away(tried, one)), blind)


def compile_trials(key: PRNGKeyArray, params: PlusParams, matching: Matching) -> None:
    """Only the shapes of the params count, so this can be done while they are trained."""
    program = compiled_run(matching, _budget(matching)[0] * matching.num_edges)
    program.compile_for(key, with_communities(params, matching), matching)


def _trial(key: PRNGKeyArray, params: PlusParams, matching: Matching) -> list[Edges]:
    shapes = without_weak_links(matching.quota.shapes, np.asarray(matching.calibration.least_jaccard))
    matching = dataclasses.replace(matching, quota=make_quota(matching.quota.degrees, shapes))
    return list(stream(params, matching, Request(_budget(matching)[0] * matching.num_edges))(key))


def _matched(
    key: PRNGKeyArray, params: PlusParams, matching: Matching, real: Edges, by_chance: float
) -> tuple[Calibration, float]:
    """With the share that its last round copied. Every round is one call of the program that `generate` uses."""
    _, num_rounds = _budget(matching)
    if matching.max_size < 2 or num_rounds == 0:
        return matching.calibration, 0
    rng = numpy_rng(key)
    wanted, bounds = _statistics(rng, matching, real, 1), _bounds(matching)
    calibration: Any = matching.calibration
    gains = [np.ones(part.shape) for part in calibration]
    last_steps: Any = [np.zeros(part.shape) for part in calibration]
    for turn in range(num_rounds):
        runs = _trial(jax.random.fold_in(key, turn), params, dataclasses.replace(matching, calibration=calibration))
        by_run = zip(*(_statistics(rng, matching, run, len(runs)) for run in runs), strict=True)
        found = Statistics._make(np.mean(part, 0) for part in by_run)

        copied = float(copied_shares(real, [Edges.concatenate(runs)])[0])
        if turn == 0:  # data so dense that it has many copies by chance gets no limit
            limit = _MOST_COPIED if max(copied / 2, by_chance) < _MOST_COPIED else 1.0
        steps = _away_from_copies(_steps(wanted, found, _is_ordered(matching)), calibration, copied - limit)

        growth = _GROWTH if turn < num_rounds - _LAST_ROUNDS else _LAST_GROWTH
        for gain, step, last_step in zip(gains, steps, last_steps, strict=True):
            gain *= np.where(step * last_step < 0, _TURNED, growth)
        moved = (value + gain * step for value, gain, step in zip(calibration, gains, steps, strict=True))
        calibration = Calibration._make(
            np.clip(value, *ends).astype(np.float32) for value, ends in zip(moved, bounds, strict=True)
        )
        last_steps = steps
    return calibration, copied


def _is_ordered(matching: Matching) -> Bool[np.ndarray, " num_features"]:
    """A category's levels have no order, so there is no spread of them to set."""
    of_columns = [term.affinity.levels < ALL_LEVELS for term in matching.patterns.terms for _ in term.columns]
    return np.array([True] * OWN_FEATURES + of_columns)


def _away_from_copies(steps: Calibration, calibration: Calibration, excess: float) -> Calibration:
    if excess <= 0:
        return steps
    agreement = steps.agreement - _AGREEMENT_PER_COPY * excess * (calibration.agreement > 0)
    loosening = _LOOSENED_PER_COPY * excess * (np.arange(NUM_BUCKETS) >= bucket_of(LEAST_COPIED_SIZE))
    return steps._replace(
        agreement=agreement, locality=steps.locality - loosening, least_jaccard=steps.least_jaccard + loosening
    )


def _budget(matching: Matching) -> tuple[int, int]:
    """The runs in a round, and the rounds."""
    num_runs = min(max(_MEMBERSHIPS_PER_ROUND // matching.num_memberships, 1), _MOST_RUNS)
    per_block = matching.width + _DRAW_COST * matching.num_draws / matching.num_slots
    work = num_runs * num_blocks(matching.quota.shapes.sizes) * per_block
    return num_runs, int(min(_MOST_WORK / work, _MOST_ROUNDS))


def _bounds(matching: Matching) -> list[tuple[Any, Any]]:
    """The ends of each part of a `Calibration`. The fixed ones are there to stop a runaway.

    A feature must not draw a rare pattern more than a spent degree holds it back, or that would fill the run.
    """
    ranges, most = np.ptp(matching.patterns.features, axis=0) + 1e-3, -np.log(SPENT_SHARE)
    most_activity = np.minimum(2 * most / ranges[None, :OWN_FEATURES], 8)
    ends = {
        "agreement": (-4, 4),
        "tightness": (np.maximum(-most / ranges**2, -10), 500),
        "activity": (-most_activity, most_activity),
        "by_band": (-4, 4),
        "locality": (-1, 1),
        "least_jaccard": (0, 1),
        "sameness": (-4, 8),
        "blur": (0, 0),
    }
    return [ends[name] for name in Calibration._fields]


def _steps(wanted: Statistics, found: Statistics, is_ordered: Bool[np.ndarray, " num_features"]) -> Calibration:
    """Roughly how far each number has to move. The factors only set the first step, since Rprop then adapts them."""
    if len(wanted.disagreement) <= MAX_INTERACTING_ATTRIBUTES:
        agreement = 1.5 * _log_excess(found.disagreement, wanted.disagreement)
    else:  # wide attributes share one agreement
        agreement = 0.5 * _log_excess(found.disagreement.sum(keepdims=True), wanted.disagreement.sum(keepdims=True))
    again, nearest = found.meeting_again - wanted.meeting_again, found.nearest - wanted.nearest
    return Calibration(
        agreement=agreement,
        # A tightness t gives a variance of about 1 / 2t.
        tightness=is_ordered * _log_excess(found.spread, wanted.spread) * 0.4 / (wanted.variance + 0.004),
        activity=4 * (wanted.activity - found.activity),
        by_band=0.6 * np.log((wanted.in_bands + _PRIOR_EDGES) / (found.in_bands + _PRIOR_EDGES)),
        locality=(-3 * again).clip(-0.15, 0.15),
        least_jaccard=(3 * (_WEIGHT_OF_NEAREST * nearest + (1 - _WEIGHT_OF_NEAREST) * again)).clip(-0.15, 0.15),
        sameness=1.5 * (_log_odds(wanted.all_alike) - _log_odds(found.all_alike)).clip(-1, 1),
        blur=0 * again[:1],
    )


def _log_excess(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The log ratio, damped where both are within the noise of 0, and capped so that no one round goes far."""
    return np.log((found + 0.01) / (wanted + 0.01)).clip(-0.5, 0.5)


def _log_odds(share: np.ndarray) -> np.ndarray:
    """Finite also at 0 and 1."""
    return np.log((share + 0.02) / (1.02 - share))


def _statistics(rng: np.random.Generator, matching: Matching, edges: Edges, num_runs: int) -> Statistics:
    """Of one among so many runs."""
    attributes, features = sparse.csr_array(matching.patterns.attributes), np.asarray(matching.patterns.features)
    pattern = np.zeros(int(matching.nodes.max()) + 1, np.int32)
    pattern[matching.nodes] = matching.pattern
    pattern_shares = edge_by_node(Edges(edges.offsets, pattern[edges.members]), len(features), np.float32)
    pattern_shares.data /= np.repeat(edges.sizes, edges.sizes)
    bucket, groups = bucket_of(edges.sizes), np.flatnonzero(edges.sizes > 1)
    # The last bucket has sizes far apart. If its smallest counted as much, their busy members would be wanted in all.
    weights = np.maximum(edges.sizes / BUCKET_TOPS[-1], 1)

    def mean_by_bucket(values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        counts = np.bincount(bucket[rows], weights[rows], NUM_BUCKETS)
        return np.bincount(bucket[rows], values * weights[rows], NUM_BUCKETS) / (counts + _PRIOR_EDGES)

    bit_variances = sparse.csr_array(pattern_shares[groups] @ attributes)
    bit_variances.data *= 1 - bit_variances.data
    means = pattern_shares @ features
    variances = np.maximum(pattern_shares @ features**2 - means**2, 0)[groups]
    cells = np.repeat(bucket, edges.sizes) * NUM_BANDS + np.asarray(matching.patterns.band)[pattern[edges.members]]
    shuffled = rng.permutation(groups)
    rows_of_pairs, rows = np.resize(shuffled, _PAIRS), shuffled[: _NEAREST_EDGES // num_runs]
    return Statistics(
        disagreement=bit_variances.sum(0) / len(groups),
        spread=np.average(np.sqrt(variances), 0, weights[groups]),
        variance=variances.mean(0),
        activity=np.column_stack([mean_by_bucket(feature) for feature in means.T[:OWN_FEATURES]]),
        in_bands=np.bincount(cells, None, NUM_BUCKETS * NUM_BANDS).reshape(NUM_BUCKETS, NUM_BANDS),
        meeting_again=mean_by_bucket(1 - 1 / meetings(edges, *random_pairs(rng, edges, rows_of_pairs)), rows_of_pairs),
        nearest=mean_by_bucket(largest_overlaps(edges.take(rows), edges, len(pattern), but_equal=True), rows),
        all_alike=(variances[:, OWN_FEATURES:] < 1e-7).mean(0),
    )
