"""Hides members of real hyperedges, trains the networks to name them, and measures how well they do."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from noah_jax.completion.evidence import Evidence, Traits, gather_evidence
from noah_jax.completion.features import NUM_CANDIDATES, in_batches
from noah_jax.completion.network import NUM_PARTS, NUM_STEPS, Examples, Fit, Network, Scale, by_each_part
from noah_jax.compute.compiling import Compiled
from noah_jax.compute.keys import numpy_rng
from noah_jax.compute.lengths import lengthened
from noah_jax.compute.training import Runtime, train
from noah_jax.data.ragged import Edges, ranks_within

# More examples gain nothing. Large hyperedges give down to the second number, to have about the third of members.
_EXAMPLES, _LEAST_EXAMPLES, _EXAMPLE_MEMBERS = 6000, 1500, 2**17
# On little data, a hyperedge gives up to so many.
_MOST_USES = 8
# A tenth of the hyperedges is hidden at a time, so the evidence for an example is nearly that for a user's group.
_FOLDS = 10
# Users also ask about a group that lacks several members, or whose members are new. So do these shares of the examples.
_PARTIAL_SHARE, _STRANGER_SHARE = 0.15, 0.05
# A feature that hardly varies in the examples is not blown up where it does.
_LEAST_DEVIATION = 0.1
# One compiled program scores about so many candidates at a time.
_SCORED_AT_ONCE = 2**15
# The probabilities between two of these are corrected together, as if so many more had come true as they should.
_BINS, _PRIOR_ANSWERS = (0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.35, 0.55, 0.8), 30


class Accuracy(NamedTuple):
    """At naming one hidden member of each of some unseen hyperedges."""

    mrr: float  # the mean of 1 / its rank
    hits_at_10: float  # how often it is among the first ten


class Ranker(NamedTuple):
    networks: Network
    scale: Scale
    # Ascending probabilities that the networks give, and how often such answers were right in their tests.
    reliability: Float[np.ndarray, "2 num_points"]


class Outcome(NamedTuple):
    """Of the network, and of the walk."""

    rankers: tuple[Ranker, ...]
    accuracies: tuple[Accuracy, ...]
    num_unseen: int


def fit_rankers(key: PRNGKeyArray, traits: Traits, edges: Edges, counts: Int[np.ndarray, " num_edges"]) -> Outcome:
    """From distinct hyperedges, and how often each was seen. At least one has two members.

    Single occurrences are hidden. So if groups recur in the data, they do in the examples.
    """
    rng, ends = numpy_rng(key), np.cumsum(counts * (edges.sizes > 1))
    wanted = int(np.clip(_EXAMPLE_MEMBERS / np.average(edges.sizes, weights=counts), _LEAST_EXAMPLES, _EXAMPLES))
    hidden = np.searchsorted(ends, rng.choice(ends[-1], min(wanted, ends[-1]), replace=False), "right")
    uses, batches = min(round(wanted / len(hidden)), _MOST_USES), list[Examples]()
    for fold in np.array_split(np.arange(len(hidden)), min(math.ceil(_FOLDS * len(hidden) / ends[-1]), len(hidden))):
        evidence = gather_evidence(traits, edges, counts - np.bincount(hidden[fold], minlength=len(counts)))
        batches += _examples(rng, evidence, edges.take(hidden[fold].repeat(uses)), fold.repeat(uses) % NUM_PARTS)
    examples = jax.tree.map(lambda *arrays: np.concatenate(arrays), *batches)
    batches.clear()

    some = examples.features[:: math.ceil(len(examples.answer) / _LEAST_EXAMPLES)].astype(float)
    scale = Scale(*np.array([some.mean((0, 1)), some.std((0, 1)).clip(_LEAST_DEVIATION)], np.float32))
    trained = train(
        key, Fit(), jax.device_put((scale, examples)), Runtime(), steps=NUM_STEPS, patience=0, keep_best=False
    )
    rankers, accuracies = zip(*(_tested(networks, scale, examples) for networks in trained.params), strict=True)
    return Outcome(rankers, accuracies, len(hidden))


def _examples(
    rng: np.random.Generator, evidence: Evidence, edges: Edges, part: Int[np.ndarray, " num_edges"]
) -> Iterator[Examples]:
    is_partial, as_strangers = (rng.random(len(part)) < share for share in (_PARTIAL_SHARE, _STRANGER_SHARE))
    num_shown = np.where(is_partial, (edges.sizes ** rng.random(len(part))).astype(int), edges.sizes - 1)
    turn = ranks_within(edges.owners, rng.random(len(edges.members)))
    groups, hidden = edges.keep_members((turn > 0) & (turn <= num_shown[edges.owners])), edges.members[turn == 0]
    rows, is_for_test = slice(0), ~(is_partial | as_strangers)
    for nodes, features in in_batches(evidence, groups, NUM_CANDIDATES, as_strangers):
        rows = slice(rows.stop, rows.stop + len(nodes))
        answer = np.column_stack([nodes == hidden[rows, None], np.ones(len(nodes), bool)]).argmax(1)
        yield Examples._make((features, nodes >= 0, answer, part[rows], is_for_test[rows]))


def _tested(networks: Network, scale: Scale, examples: Examples) -> tuple[Ranker, Accuracy]:
    """Each example tests the network that was trained without it. A member that is no candidate is never named."""
    features, is_candidate, answer, part, is_for_test = map(np.asarray, examples)
    chances = _chances(networks, scale, features, is_candidate)[part, np.arange(len(part))][is_for_test]
    is_right = np.arange(chances.shape[1])[None] == answer[is_for_test, None]
    by_rank = np.take_along_axis(is_right, np.argsort(-chances, 1, stable=True), 1).sum(0) / max(len(chances), 1)
    accuracy = Accuracy(float(by_rank @ (1 / np.arange(1, len(by_rank) + 1))), float(by_rank[:10].sum()))
    return Ranker(networks, scale, reliability_of(chances.ravel(), is_right.ravel())), accuracy


def reliability_of(
    chances: Float[np.ndarray, " count"], is_right: Bool[np.ndarray, " count"]
) -> Float[np.ndarray, "2 num_points"]:
    """Histogram binning (Zadrozny and Elkan, 2001). It never falls, so the order of the answers stays."""
    sums = np.array([np.bincount(np.digitize(chances, _BINS), own) for own in (None, chances, is_right)])
    counts, expected, right = sums[:, sums[1] > 0]
    shares = np.maximum.accumulate(expected / counts * (right + _PRIOR_ANSWERS) / (expected + _PRIOR_ANSWERS))
    return np.array([[0, *expected / counts, 1], [0, *shares.clip(0, 1), 1]])


def likeliest(
    ranker: Ranker,
    features: Float[np.ndarray, "count width num_features"],
    is_candidate: Bool[np.ndarray, "count width"],
) -> tuple[Int[np.ndarray, "count width"], Float[np.ndarray, "count width"]]:
    """The places of each group's candidates from the likeliest down, and the probability of each place."""
    chances = _chances(ranker.networks, ranker.scale, features, is_candidate).mean(0)
    corrected = np.interp(chances, *ranker.reliability)
    total = corrected[:, :NUM_CANDIDATES].sum(1, keepdims=True)
    return np.argsort(-chances, 1, stable=True), corrected / np.maximum(total, 1)


def _chances(
    networks: Network,
    scale: Scale,
    features: Float[np.ndarray, "count width num_features"],
    is_candidate: Bool[np.ndarray, "count width"],
) -> Float[np.ndarray, "num_parts count width"]:
    length = math.ceil(_SCORED_AT_ONCE / max(features.shape[1], NUM_CANDIDATES))
    batches = (
        [lengthened(array[start : start + length], length) for array in (features, is_candidate)]
        for start in range(0, len(features), length)
    )
    return np.exp(np.hstack([_by_each_part(networks, scale, *batch) for batch in batches])[:, : len(features), :-1])


_by_each_part = Compiled(by_each_part)
