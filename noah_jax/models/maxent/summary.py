"""All that the model knows of the real hyperedges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.metrics.basics import count_repeats
from noah_jax.models.generator import counts_of
from noah_jax.models.maxent.features import UNIT, AnyArray, Counter, Design, Traits, feature_sums, make_design

# ----------------------------------------
# Degrees and sizes that belong together, and a first hypergraph that has them.


# A node that is in nine of ten hyperedges has lost its last repeat by then. Tighter margins are built instead.
_MOST_REPAIRS = 200


class Margins(NamedTuple):
    degrees: Int[np.ndarray, " num_nodes"]
    sizes: Int[np.ndarray, " num_edges"]


def are_possible(margins: Margins) -> bool:
    """Whether any hypergraph has them, by the theorem of Gale and Ryser."""
    degrees, sizes = margins
    if degrees.sum() != sizes.sum() or not 1 <= sizes.min(initial=1) <= sizes.max(initial=0) <= len(degrees):
        return False
    return bool((np.sort(degrees)[::-1].cumsum() <= _most_memberships(sizes, len(degrees))).all())


def margins_near(
    rng: np.random.Generator, weights: Float[np.ndarray, " num_nodes"], sizes: Int[np.ndarray, " num_edges"]
) -> Margins:
    """Possible margins, with degrees in proportion to the weights as far as the sizes allow.

    Systematic rounding keeps the total. What the busiest nodes have no room for goes to the next ones.
    """
    sizes, order = np.minimum(sizes, len(weights)), rng.permutation(len(weights))
    running = np.cumsum(weights[order], dtype=float)
    degrees = np.zeros(len(weights), np.int64)
    degrees[order] = np.diff(np.floor(running / running[-1] * sizes.sum() + rng.uniform(0, 0.999)), prepend=0)
    busiest_first = order[np.argsort(-degrees[order], kind="stable")]
    allowed = np.minimum(degrees[busiest_first].cumsum(), _most_memberships(sizes, len(degrees)))
    degrees[busiest_first] = np.diff(allowed, prepend=0)
    return Margins(degrees.astype(np.int32), sizes.astype(np.int32))


def _most_memberships(sizes: Int[np.ndarray, " num_edges"], num_nodes: int) -> Int[np.ndarray, " num_nodes"]:
    """That 1, 2, … nodes can have between them."""
    at_least = np.bincount(sizes, minlength=num_nodes + 1)[::-1].cumsum()[::-1]
    return at_least[1:].cumsum()


def shuffled(rng: np.random.Generator, margins: Margins) -> Edges:
    """Deals the memberships out at random. A node that is dealt twice to a hyperedge trades places with a stranger."""
    degrees, sizes = margins
    rows = np.repeat(np.arange(len(sizes), dtype=np.int64) << 32, sizes)
    members = rng.permutation(np.repeat(np.arange(len(degrees), dtype=np.int32), degrees))
    for _ in range(_MOST_REPAIRS):
        codes = np.sort(rows | members)
        members, repeats = codes.astype(np.int32), np.flatnonzero(codes[1:] == codes[:-1])
        if len(repeats) == 0:
            return Edges.from_sizes(sizes, members)
        others = rng.choice(len(members), len(repeats), replace=False)
        wanted = rows[repeats] | members[others]
        is_stranger = codes.take(np.searchsorted(codes, wanted), mode="clip") != wanted
        can_trade = is_stranger & ~np.isin(others, repeats)
        repeats, others = repeats[can_trade], others[can_trade]
        members[repeats], members[others] = members[others], members[repeats]
    return _built(rng, margins)


def _built(rng: np.random.Generator, margins: Margins) -> Edges:
    """Ryser's construction, which cannot fail: each hyperedge takes the nodes that have the most memberships left."""
    nodes = np.lexsort((rng.random(len(margins.degrees)), margins.degrees))
    left, rows = margins.degrees[nodes].astype(np.int64), []
    for size in margins.sizes.tolist():
        # Of those that tie for the last places it takes the first, which keeps `left` in order.
        first_tied, first_above = np.searchsorted(left, [left[-size], left[-size] + 1])
        taken = np.r_[first_tied : first_tied + size - (len(left) - first_above), first_above : len(left)]
        left[taken] -= 1
        rows.append(nodes[taken])
    return Edges.from_sizes(margins.sizes, np.concatenate(rows)).as_sets()


# ----------------------------------------
# The summary: the margins, and the sums that a sample has to have.


Sums = Float[AnyArray, " num_sums"]


class Goal(NamedTuple):
    design: Design
    targets: Sums  # of the clipped φ
    noise: Float[AnyArray, ""]  # the standard deviation in each target


class Summary(NamedTuple):
    margins: Margins
    traits: Traits
    goal: Goal
    distinct: bool = False  # whether no hyperedge repeats another; a private fit may not know


def exact_summary(real: Hypergraph, traits: Traits) -> Summary:
    design = make_design(real, traits, real.sizes)
    targets = feature_sums(edges_of(real), Counter(real, traits), design) / UNIT * design.radius
    goal = Goal(design, targets.astype(np.float32), np.float32(0))
    return Summary(Margins(**counts_of(real)), traits, goal, distinct=count_repeats(edges_of(real)) == 0)


def resized(
    rng: np.random.Generator, summary: Summary, degrees: Float[np.ndarray, " num_nodes"], num_edges: int
) -> Summary:
    """For another number of hyperedges, with degrees in proportion to the given ones."""
    sizes, (design, targets, noise) = np.sort(summary.margins.sizes), summary.goal
    evenly = ((np.arange(num_edges) + rng.random()) * len(sizes) / num_edges).astype(int)
    margins, growth = margins_near(rng, degrees, sizes.take(evenly, mode="clip")), np.float32(num_edges / len(sizes))
    return summary._replace(margins=margins, goal=Goal(design, growth * targets, growth * noise))
