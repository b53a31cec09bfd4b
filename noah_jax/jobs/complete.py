"""Names the likeliest further members of groups, and says how far to trust that."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.completion.evidence import Evidence, gather_evidence, traits_of
from noah_jax.completion.features import NUM_CANDIDATES, in_batches
from noah_jax.completion.fitting import Accuracy, Ranker, fit_rankers, likeliest
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import Purpose, check_key, key_for
from noah_jax.compute.lengths import rounded_up
from noah_jax.data.events import distinct_ones
from noah_jax.data.hypergraph import Hypergraph, NodeId, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt
from noah_jax.io.node_finder import NodeFinder


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Completer:
    """What `complete` needs, and how well it named a hidden member of hyperedges that it had not seen.

    Attributes:
        network: the ``mrr`` (the mean of 1 / the member's rank) and the ``hits_at_10`` of the trained network.
        walk: the same for a random walk from the group.
        num_unseen: how many hyperedges those figures come from.

    Example:
        >>> completer.num_unseen, completer.network.hits_at_10 > 0.2
        (594, True)
    """

    network: Accuracy
    walk: Accuracy
    num_unseen: int
    _rankers: Sequence[Ranker]  # the network's, and the walk's
    _evidence: Evidence
    _nodes: NodeFinder

    @property
    def uses_walk(self) -> bool:
        """Whether the walk gives the answers. It does unless the network was better."""
        return not self.network.mrr > self.walk.mrr

    def __repr__(self) -> str:
        return f"Completer(MRR {self.network.mrr:.2f} by the network and {self.walk.mrr:.2f} by the walk)"


@with_checked_types
def fit_completer(key: PRNGKeyArray, hypergraph: Hypergraph) -> Completer:
    """Learns to name a missing member, by hiding members of the real hyperedges.

    Args:
        key: picks the members that are hidden, and drives the training.
        hypergraph: the evidence. Repeats count, and so do weights that are whole numbers from 1.

    Returns:
        A `Completer`, for `complete`.

    Example:
        >>> noah_jax.fit_completer(key, real).num_unseen
        594
    """
    check_key(key)
    if hypergraph.sizes.max(initial=0) < 2:
        raise InputError("no hyperedge has two or more members, so there is nothing to learn from; give some that have")
    traits, (edges, counts) = traits_of(hypergraph), _distinct(hypergraph)
    rankers, (network, walk), num_unseen = fit_rankers(key_for(key, Purpose.FITTING), traits, edges, counts)
    evidence = gather_evidence(traits, edges, counts)
    return Completer(network, walk, num_unseen, rankers, evidence, NodeFinder(hypergraph.node_ids))


def _distinct(hypergraph: Hypergraph) -> tuple[Edges, Int[np.ndarray, " num_distinct"]]:
    """In an order that depends on the members alone, with how often each was seen."""
    edges, weights = edges_of(hypergraph), hypergraph.weights
    first, which = distinct_ones(edges)
    are_counts = weights is not None and weights.min() == 1 and not (weights % 1).any() and weights.sum() < 2**53
    return edges.take(first), np.bincount(which, weights if are_counts else None).astype(np.int64)


@with_checked_types
def complete(completer: Completer, groups: Iterable[Iterable[NodeId]], top: int = 10) -> list[dict[NodeId, float]]:
    """The likeliest further members of each group.

    Args:
        completer: from `fit_completer`.
        groups: the known members of each, by their ids.
        top: how many to name for each group.

    Returns:
        For each group a dict, the likeliest first, from a node's id to the probability that it is the missing member.

    Example:
        >>> [len(answer) for answer in noah_jax.complete(completer, [["p001", "p002"], ["p003"]], top=3)]
        [3, 3]
    """
    if not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top is {excerpt(top)}; ask for at least one")
    return list(answers(completer, _as_groups(completer._nodes, list(groups)), int(top)))


def _as_groups(find: NodeFinder, groups: Sequence[Iterable[NodeId]]) -> Edges:
    rows = []
    for number, group in enumerate(groups):
        if isinstance(group, str) or not isinstance(group, Iterable) or not (members := list(group)):
            raise InputError(f"group {number} is {excerpt(group)}; give a list of groups, each a list of node ids")
        rows.append(find.known(members, lambda _, number=number: f"group {number}"))  # type: ignore[misc]
    return Edges.from_lists(rows).as_sets()


def answers(completer: Completer, groups: Edges, top: int) -> Iterator[dict[NodeId, float]]:
    """`complete` as a stream, for groups of node indices."""
    ids = completer._nodes.ids
    for nodes, features in in_batches(completer._evidence, groups, rounded_up(min(top, len(ids)), NUM_CANDIDATES)):
        order, chances = likeliest(completer._rankers[completer.uses_walk], features, nodes >= 0)
        listed = (np.take_along_axis(table, order[:, :top], 1).tolist() for table in (nodes, chances))
        for row in zip(*listed, strict=True):
            yield {ids[node]: chance for node, chance in zip(*row, strict=True) if node >= 0}
