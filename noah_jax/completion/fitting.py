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


class Accuracy(NamedTuple):
    """At naming one hidden member of each of some unseen hyperedges."""

    mrr: float  # the mean of 1 / its rank
    hits_at_10: float  # how often it is among the first ten


class Ranker(NamedTuple):
    networks: Network
    scale: Scale


class Outcome(NamedTuple):
    """Of the network, and of the walk."""

    rankers: list[Ranker]
    accuracies: list[Accuracy]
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
    rankers = [Ranker(networks, scale) for networks in trained.params]
    return Outcome(rankers, [_accuracy(ranker, examples) for ranker in rankers], len(hidden))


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


def _accuracy(ranker: Ranker, examples: Examples) -> Accuracy:
    """Each example tests the network that was trained without it. A member that is no candidate is never named."""
    features, is_candidate, answer, part, is_for_test = map(np.asarray, examples)
    chances = probabilities(ranker, features, is_candidate)[part, np.arange(len(part))]
    is_named = np.argsort(-chances, 1, stable=True) == answer[:, None]
    by_rank = is_named[is_for_test].sum(0) / max(is_for_test.sum(), 1)
    return Accuracy(float(by_rank @ (1 / np.arange(1, len(by_rank) + 1))), float(by_rank[:10].sum()))


def probabilities(
    ranker: Ranker,
    features: Float[np.ndarray, "count width num_features"],
    is_candidate: Bool[np.ndarray, "count width"],
) -> Float[np.ndarray, "num_parts count width"]:
    length = math.ceil(_SCORED_AT_ONCE / max(features.shape[1], NUM_CANDIDATES))
    batches = (
        [lengthened(array[start : start + length], length) for array in (features, is_candidate)]
        for start in range(0, len(features), length)
    )
    return np.exp(np.hstack([_by_each_part(*ranker, *batch) for batch in batches])[:, : len(features), :-1])


_by_each_part = Compiled(by_each_part)
