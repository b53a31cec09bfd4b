"""Sets a few numbers by trial runs of degree matching, until its hyperedges are as uniform as the real ones.

The likelihood cannot set them. It sees random orderings, which weakens every effect, and no earlier hyperedges.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy import sparse

from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.metrics.copying import copied_share
from noah_jax.metrics.meetings import meetings, random_pairs
from noah_jax.models.interface import Model
from noah_jax.models.noah_plus.adapter.stored import params_of
from noah_jax.models.noah_plus.layout.population import NUM_BUCKETS, bucket_of
from noah_jax.models.noah_plus.matching.prepare import Matching, prepare_matching
from noah_jax.models.noah_plus.matching.rules import SPENT_SHARE
from noah_jax.models.noah_plus.matching.scores import OWN_TRAITS, Calibration
from noah_jax.models.noah_plus.matching.stream import stream
from noah_jax.models.noah_plus.params import MAX_INTERACTING_ATTRIBUTES

_MOST_ROUNDS = 10
# With so many memberships and pairs, a round's statistics are good to a percent or two.
_MEMBERSHIPS_PER_ROUND, _MOST_RUNS, _PAIRS = 10_000, 8, 6000
# Some seconds for all rounds, in entries of a step's tables. A membership and a step also cost as much as so many.
_MOST_WORK, _OVERHEAD, _STEP_OVERHEAD = 4e8, 200, 50_000
_MOST_COPIED = 0.04
# Rprop's rule (Riedmiller and Braun, 1993): a step grows while it keeps its direction, and shrinks when it turns.
_GROWTH, _TURNED = 1.3, 0.55
# In the last rounds all steps shrink, so that the noise of one round does not set the result.
_LAST_ROUNDS, _LAST_GROWTH = 3, 0.7


class Statistics(NamedTuple):
    """What each part of a `Calibration` is set by: means over hyperedges of two or more."""

    disagreement: Float[np.ndarray, " num_attributes"]
    spread: Float[np.ndarray, " num_traits"]
    variance: Float[np.ndarray, " num_traits"]
    activity: Float[np.ndarray, "num_buckets num_own_traits"]
    meeting_again: Float[np.ndarray, " num_buckets"]
    repeats: Float[np.ndarray, " num_buckets"]
    all_alike: Float[np.ndarray, " num_typed_columns"]


def calibrate(key: PRNGKeyArray, model: Model, real: Edges) -> Calibration:
    """Every round is one call of the program that `generate` uses."""
    rng, params, matching = numpy_rng(key), params_of(model), prepare_matching(model)
    num_runs, num_rounds = _budget(matching)
    if matching.max_size < 2 or num_rounds == 0:
        return matching.calibration
    columns = (term.affinity.levels < 2**31 for term in model.terms for _ in term.columns)
    is_ordered, wanted = np.array([*[True] * OWN_TRAITS, *columns]), _statistics(rng, matching, real)
    calibration: Any = matching.calibration._replace(novelty=(wanted.repeats == 0).astype(np.float32))
    gains, last = ([np.full(part.shape, start) for part in calibration] for start in (1.0, 0.0))
    most_copied = 0.0
    for turn in range(num_rounds):
        trial = stream(params, dataclasses.replace(matching, calibration=calibration), num_runs * real.num_edges)
        runs = list(trial(jax.random.fold_in(key, turn)))
        measured = zip(*(_statistics(rng, matching, run) for run in runs), strict=True)
        steps: Any = _steps(wanted, Statistics._make(np.mean(part, 0) for part in measured), is_ordered)

        # Likeness that comes from copying the input is not wanted. Dense data has many copies by chance.
        copied = copied_share(real, Edges.concatenate(runs))
        most_copied = most_copied or (_MOST_COPIED if copied < 2 * _MOST_COPIED else 1.0)
        if (excess := copied - most_copied) > 0:
            agreement = steps.agreement - 5 * excess * (calibration.agreement > 0)
            steps = steps._replace(agreement=agreement, reuse=steps.reuse - 10 * excess)

        growth = _GROWTH if turn < _MOST_ROUNDS - _LAST_ROUNDS else _LAST_GROWTH
        changes = (np.where(step * before < 0, _TURNED, growth) for step, before in zip(steps, last, strict=True))
        gains, last = [gain * change for gain, change in zip(gains, changes, strict=True)], steps
        moved = zip(calibration, gains, steps, _bounds(matching), strict=True)
        calibration = Calibration._make(
            np.clip(value + gain * step, *bounds).astype(np.float32) for value, gain, step, bounds in moved
        )
    return calibration


def _budget(matching: Matching) -> tuple[int, int]:
    """The runs in a round, and the rounds."""
    num_runs = min(max(_MEMBERSHIPS_PER_ROUND // matching.num_memberships, 1), _MOST_RUNS)
    work = num_runs * matching.num_memberships * (matching.width + _OVERHEAD) + matching.max_size * _STEP_OVERHEAD
    return num_runs, int(min(_MOST_WORK / work, _MOST_ROUNDS))


def _bounds(matching: Matching) -> list[tuple[Any, Any]]:
    """A trait must not draw a rare kind of node more than a spent degree holds it back, or that would fill the run."""
    ranges, most = np.ptp(matching.kinds.traits, axis=0) + 1e-3, -np.log(SPENT_SHARE)
    activity = np.minimum(2 * most / ranges[None, :OWN_TRAITS], 8)
    return [(-4, 4), (np.maximum(-most / ranges**2, -10), 500), (-activity, activity), (0, 0.95), (0, 1), (-4, 8)]


def _steps(wanted: Statistics, found: Statistics, is_ordered: np.ndarray) -> Calibration:
    """Roughly how far each number has to move. Wide attributes share one agreement."""
    is_narrow = len(wanted.disagreement) <= MAX_INTERACTING_ATTRIBUTES
    mixed, aimed = (s.disagreement if is_narrow else s.disagreement.sum(keepdims=True) for s in (found, wanted))
    too_wide = np.log((found.spread + 0.01) / (wanted.spread + 0.01)).clip(-0.5, 0.5)
    return Calibration(
        agreement=(1.5 if is_narrow else 0.5) * np.log((mixed + 0.01) / (aimed + 0.01)).clip(-0.5, 0.5),
        tightness=is_ordered * too_wide * 0.4 / (wanted.variance + 0.004),  # t gives a variance of about 1 / 2t
        activity=4 * (wanted.activity - found.activity),
        reuse=1.2 * (wanted.meeting_again - found.meeting_again) / np.maximum(1 - found.meeting_again, 0.3),
        novelty=(found.repeats - wanted.repeats) / np.maximum(found.repeats + wanted.repeats, 0.02),
        sameness=1.5 * (_log_odds(wanted.all_alike) - _log_odds(found.all_alike)).clip(-1, 1),
    )


def _log_odds(share: np.ndarray) -> np.ndarray:
    return np.log((share + 0.02) / (1.02 - share))


def _statistics(rng: np.random.Generator, matching: Matching, edges: Edges) -> Statistics:
    attributes, traits = sparse.csr_array(matching.kinds.attributes), np.asarray(matching.kinds.traits)
    kind = np.zeros(int(matching.nodes.max()) + 1, np.int32)
    kind[matching.nodes] = matching.kind
    mix = edge_by_node(Edges(edges.offsets, kind[edges.members]), len(traits), np.float32)
    mix.data /= np.repeat(edges.sizes, edges.sizes)
    bucket, groups = bucket_of(edges.sizes), np.flatnonzero(edges.sizes > 1)

    def by_bucket(values: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        return np.bincount(bucket[rows], values, NUM_BUCKETS) / (np.bincount(bucket[rows], None, NUM_BUCKETS) + 5)

    shares, means = sparse.csr_array(mix[groups] @ attributes), mix @ traits
    shares.data *= 1 - shares.data
    variances = np.maximum(mix @ traits**2 - means**2, 0)[groups]
    rows = np.resize(rng.permutation(groups), _PAIRS)
    again = meetings(edges, *random_pairs(rng, edges, rows)) > 1
    activity = np.column_stack([by_bucket(column, slice(None)) for column in means.T[:OWN_TRAITS]])
    is_repeat = np.ones(edges.num_edges)
    is_repeat[np.unique(edges.fingerprints(), return_index=True)[1]] = 0
    return Statistics(
        shares.sum(0) / len(groups),
        np.sqrt(variances).mean(0),
        variances.mean(0),
        activity,
        by_bucket(again, rows),
        by_bucket(is_repeat, slice(None)),
        (variances[:, OWN_TRAITS:] < 1e-7).mean(0),
    )
