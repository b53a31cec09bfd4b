"""A *tie* is two nodes that share a group. Real groups mostly lie on ties that are there anyway, and so must ours."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt
from scipy import sparse

from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges, offsets_of, ranks_within
from noah_jax.metrics.overlaps import all_pairs

# A larger group than the first counts as having no ties, since few in such a crowd know each other. So do the largest
# of the others while there are more pairs than the second for each membership, which keeps the work in step with those.
_CROWD, _MOST_PAIRS_EACH = 128, 32
# Triangles are counted over so many of each node's strongest ties, and for so many ties at once. With weaker ties
# among them, the strong ones would close fewer triangles than in real data.
_STRONGEST_TIES, _TIES_AT_ONCE = 8, 2**17
# Without this discount the long timelines would tie hubs together, where real ones stay within small teams.
_DISCOUNT = 0.75


def largest_tied(edges: Edges) -> int:
    pairs = np.cumsum(np.bincount(edges.sizes, edges.sizes**2.0, _CROWD + 1)[: _CROWD + 1])
    return int(np.searchsorted(pairs, _MOST_PAIRS_EACH * len(edges.members), "right")) - 1


def _tied(edges: Edges, largest: int | None = None) -> Edges:
    return edges.keep_members(np.repeat(edges.sizes <= (largest or largest_tied(edges)), edges.sizes))


def tied_pairs(edges: Edges) -> tuple[Int[np.ndarray, " num_pairs"], Int[np.ndarray, " num_pairs"]]:
    """The hyperedge of each pair of members, and a code of its two nodes."""
    owner, one, other = all_pairs(_tied(edges))
    return owner, one.astype(np.int64) << 32 | other


class Ties:
    """Those of some groups."""

    def __init__(self, edges: Edges, num_nodes: int) -> None:
        (self._owner, pairs), self._num_edges, self._num_nodes = tied_pairs(edges), edges.num_edges, num_nodes
        codes, self._tie = np.unique(pairs, return_inverse=True)
        self._ends = np.divmod(codes, 2**32)

    def embeddedness(self, amounts: Float[np.ndarray, " num_edges"]) -> Float[np.ndarray, " num_edges"]:
        """How much a group's members meet in other groups and through common partners, for how busy they are."""
        own, (one, other) = amounts[self._owner], self._ends
        strength = np.bincount(self._tie, own, len(one))
        busyness = np.log1p(np.bincount(np.append(one, other), np.tile(strength, 2), self._num_nodes))
        by_tie = np.log1p(self._triangles(strength)) - _DISCOUNT * (busyness[one] + busyness[other])
        by_pair = np.log1p(np.maximum(strength[self._tie] - own, 0)) + by_tie[self._tie]
        num_pairs = np.bincount(self._owner, minlength=self._num_edges)
        return np.bincount(self._owner, by_pair, self._num_edges) / np.maximum(num_pairs, 1)

    def _triangles(self, strength: Float[np.ndarray, " num_ties"]) -> Float[np.ndarray, " num_ties"]:
        """Σ_x √(strength_ux strength_vx) for each tie u, v."""
        (one, other), roots = self._ends, np.tile(np.sqrt(strength), 2)
        rows, columns = np.append(one, other), np.append(other, one)
        kept = ranks_within(rows, -roots) < _STRONGEST_TIES
        strong = sparse.csr_array((roots[kept], (rows[kept], columns[kept])), (self._num_nodes,) * 2)
        blocks = np.array_split(np.arange(len(one)), len(one) // _TIES_AT_ONCE + 1)
        return np.concatenate([(strong[one[some]] * strong[other[some]]).sum(1) for some in blocks])


# ----------------------------------------
# Gives each node about its real number of partners, by replacing members with others of their kind.
#
# It lowers Σ_u (count_u − real count_u)² / scale_u over the partners and the degrees. The groups keep their sizes and
# their members' kinds, each gets a day on which all its members are there, and no real group is known here.


# It stops once the partners are off by the first share, or ten rounds have closed less of the gap than the second.
_CLOSE_ENOUGH, _STALLED = 0.03, 0.05
# So many rounds at most, and on large data as many as go through the second number of pairs.
_MOST_ROUNDS, _MOST_PAIRS = 150, 2**28
# Moves are judged one by one, so with more at one node in a round they would overshoot together.
_MOVES_AT_A_NODE = 2
# This share of the candidates is any node of the kind, since one who is known already could never add a partner.
_STRANGERS = 0.1
# A tie that n groups share counts as n⁻ᵖ of a partner. With p = ∞ no single move could give up a shared tie.
_POWER = 1.5
# A degree counts for so much of a partner. To part two equal groups, or to give one a day, outweighs any count.
_WEIGHT_OF_DEGREE, _COST_OF_FAULT = 0.5, 1e3
# Few moves give a group a day on which all are there, so each of its members gets so many more offers in a round.
_OFFERS_IF_APART = 4


class Habits(NamedTuple):
    degrees: Int[np.ndarray, " num_nodes"]
    partners: Int[np.ndarray, " num_nodes"]


Days = UInt[np.ndarray, " num_nodes"]  # a bit for each day that a node is there


def are_apart(edges: Edges, days: Days) -> Bool[np.ndarray, " num_edges"]:
    """Whether the members are never all there."""
    shared = np.bitwise_and.reduceat(np.append(days[edges.members], ~np.uint64(0)), edges.offsets[:-1])
    return shared == 0


def habits_of(edges: Edges, num_nodes: int) -> Habits:
    return _habits(_meetings(_tied(edges), num_nodes))


def _meetings(edges: Edges, num_nodes: int) -> sparse.csr_array:
    """In how many groups each two nodes are."""
    incidence = edge_by_node(edges, num_nodes, np.int32)
    return (incidence.T @ incidence).tocsr().sorted_indices()


def _habits(meetings: sparse.csr_array) -> Habits:
    return Habits(meetings.diagonal(), np.maximum(np.diff(meetings.indptr) - 1, 0))


def with_habits(
    rng: np.random.Generator,
    edges: Edges,
    kind: Int[np.ndarray, " num_nodes"],
    real: Habits,
    largest: int,
    days: Days,
    num_fixed: int = 0,
) -> Edges:
    """``real`` was counted in the groups up to that size. The first ``num_fixed`` groups stay as they are."""
    by_kind = np.argsort(kind, kind="stable")  # renumbered so, the nodes of one kind are a range
    offsets, members = _tied(Edges(edges.offsets, np.argsort(by_kind)[edges.members]), largest)
    own, real, days = Edges(offsets, members), Habits(*(counts[by_kind] for counts in real)), days[by_kind]
    kin = tuple(np.searchsorted(kind[by_kind], kind[by_kind], side) for side in ("left", "right"))
    owners, gaps = own.owners, list[tuple[int, int]]()
    movable = np.flatnonzero((own.sizes[owners] > 1) & (owners >= num_fixed))
    for _ in range(min(_MOST_ROUNDS, _MOST_PAIRS // max(own.sizes @ own.sizes, 1)) if len(movable) else 0):
        meetings, apart = _meetings(own, len(kind)), movable[are_apart(own, days)[owners[movable]]]
        gaps.append((abs(_habits(meetings).partners - real.partners).sum(), len(apart)))
        is_stalled = len(gaps) > 10 and np.greater(gaps[-1], (1 - _STALLED) * np.array(gaps[-11]))
        needs_partners, needs_days = np.greater(gaps[-1], [_CLOSE_ENOUGH * real.partners.sum(), 0]) & ~np.array(
            is_stalled
        )
        if not (needs_partners or needs_days):
            break
        places = rng.choice(movable, needs_partners * (len(movable) // 2 + 1))
        places = np.sort(np.append(places, np.resize(apart, min(_OFFERS_IF_APART * len(apart), len(movable)))))
        newcomers = _newcomers(rng, own, meetings, places, *kin)
        chosen = _best_moves(own, places, newcomers, _costs(own, meetings, real, days, places, newcomers))
        members[places[chosen]] = newcomers[chosen]
    changed = edges.members.copy()
    changed[np.repeat(edges.sizes <= largest, edges.sizes)] = by_kind[members]
    return Edges(edges.offsets, changed).as_sets()


Moves = Int[np.ndarray, " num_moves"]


def _newcomers(
    rng: np.random.Generator,
    edges: Edges,
    meetings: sparse.csr_array,
    places: Moves,
    first_kin: Int[np.ndarray, " num_nodes"],
    end_of_kin: Int[np.ndarray, " num_nodes"],
) -> Moves:
    """For each membership a node of its kind, drawn by how often that meets another of the members."""
    owners, sizes, num_nodes = edges.owners, edges.sizes, len(first_kin)
    start, size, leavers = edges.offsets[owners[places]], sizes[owners[places]], edges.members[places]
    companions = edges.members[start + (places - start + rng.integers(1, size)) % size]
    rows = np.repeat(np.arange(num_nodes), np.diff(meetings.indptr))
    codes, before = rows * num_nodes + meetings.indices, offsets_of(meetings.data * (rows != meetings.indices))
    low, high = (
        before[np.searchsorted(codes, companions * num_nodes + end[leavers])] for end in (first_kin, end_of_kin)
    )
    known = meetings.indices[np.searchsorted(before, rng.integers(low, high), "right") - 1]
    strangers = rng.integers(first_kin[leavers], end_of_kin[leavers])
    return np.where(rng.random(len(places)) < _STRANGERS, strangers, known)


def _costs(
    edges: Edges, meetings: sparse.csr_array, real: Habits, days: Days, places: Moves, newcomers: Moves
) -> Float[np.ndarray, " num_moves"]:
    """What each move would add to the sum of squares, if it were the only one."""
    owners, leavers, now = edges.owners[places], edges.members[places], _habits(meetings)

    def cost(name: str, nodes: np.ndarray, change: np.ndarray | int) -> np.ndarray:
        wanted = getattr(real, name)
        return change * (2 * (getattr(now, name) - wanted)[nodes] + change) / (wanted + 1 + wanted.mean() / 5)[nodes]

    groups = edges.take(owners)
    move, others, starts = groups.owners, groups.members, groups.offsets[:-1]
    worth, stays = np.arange(1, meetings.data.max() + 2.0) ** -_POWER, others != leavers[move]
    lost, won = (stays * worth[meetings[ends[move], others] - own] for ends, own in ((leavers, 1), (newcomers, 0)))
    costs = np.add.reduceat(cost("partners", others, won - lost), starts)
    costs += cost("partners", leavers, -np.add.reduceat(lost, starts))
    costs += cost("partners", newcomers, np.add.reduceat(won, starts))
    costs += _WEIGHT_OF_DEGREE * (cost("degrees", leavers, -1) + cost("degrees", newcomers, 1))

    distinct, counts = np.unique(edges.fingerprints(), return_counts=True)
    was_repeat = counts[np.searchsorted(distinct, groups.fingerprints())] > 1
    changed = Edges(groups.offsets, np.where(stays, others, newcomers[move]))
    is_repeat = np.isin(changed.fingerprints(), distinct)
    faults = 1 * are_apart(changed, days) - are_apart(groups, days) - was_repeat
    is_member = np.logical_or.reduceat(others == newcomers[move], starts)
    return np.where(is_member | is_repeat, np.inf, costs + _COST_OF_FAULT * faults)


def _best_moves(edges: Edges, places: Moves, newcomers: Moves, costs: Float[np.ndarray, " num_moves"]) -> Moves:
    """Those that gain, and are among the best for their nodes. No group gets one node twice."""
    chosen, owners = np.flatnonzero(costs < 0), edges.owners[places].astype(np.int64)
    limits = [(places, 1), (owners << 32 | newcomers, 1), (edges.members[places], _MOVES_AT_A_NODE)]
    for key, most in [*limits, (newcomers, _MOVES_AT_A_NODE)]:
        chosen = chosen[ranks_within(key[chosen], costs[chosen]) < most]
    return chosen
