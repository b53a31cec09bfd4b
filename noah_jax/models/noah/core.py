"""The core: a union of minimal hitting sets (Amburg, Kleinberg and Benson). `reference.py` has one written plainly.

Here the hyperedges may lie in pieces, and in several processes. A hyperedge is *open* in a round while none of its
members is chosen there. Each pass over the data sets a bounded number of the next open ones aside, as a *stage*. Those
are visited in memory, which closes most of the others. This is the filtering of Lattanzi, Moseley, Suri and
Vassilvitskii (2011). A node has one bit for each round, so that a pass serves all rounds at once.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from jaxtyping import Bool, Int, PRNGKeyArray, UInt32

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import numpy_rng
from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, edges_of, in_canonical_order
from noah_jax.data.pieces import Passes
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import dealt, thinned
from noah_jax.errors import InputError
from noah_jax.models.noah.params import check_recipe

Marks = UInt32[np.ndarray, " num_nodes"]
IsChosen = Bool[np.ndarray, " num_nodes"]
Rows = Int[np.ndarray, " count"]

_ROUNDS_AT_ONCE = 32
# A sample of so many memberships shows how far a stage may reach.
_SAMPLED_MEMBERSHIPS = 2**19
# A stage has as many memberships as there are nodes: larger ones would save passes, but visit more hyperedges in vain.
# It also has so many at least, and so many in the sample, which gives its length to about a third.
_LEAST_STAGE, _LEAST_IN_SAMPLE = 2**14, 64
# So few hyperedges are quicker to visit one by one than with arrays.
_FEW_ROWS = 64
# Visiting with arrays ends when a pass leaves more than this share of the hyperedges open.
_MOST_LEFT = 0.9


@with_checked_types
def split_core(
    key: PRNGKeyArray, hypergraph: Hypergraph, *, rounds: int = 30, recipe: str = "paper"
) -> Bool[np.ndarray, " num_nodes"]:
    """Marks the core nodes. Every hyperedge has one, and all other nodes are the fringe.

    The core is a union of random minimal hitting sets. Runs on the host.

    Args:
        key: the source of randomness.
        hypergraph: the hyperedges to hit.
        rounds: how many hitting sets.
        recipe: ``released`` prunes by ascending node index, the others in random order.

    Returns:
        One bool per node.

    Example:
        >>> star = noah_jax.Hypergraph.from_edges([[0], [0, 1], [0, 2]])
        >>> noah_jax.split_core(key, star).tolist()
        [True, False, False]
    """
    check_recipe(recipe)
    if rounds < 1:
        raise InputError(f"rounds is {rounds}; give at least 1")
    if hypergraph.processes.size == 1 and not hypergraph.overall.is_large:  # so that a file's order does not matter
        hypergraph = in_canonical_order(hypergraph)
    core = np.zeros(hypergraph.num_nodes, bool)
    for first in range(0, rounds, _ROUNDS_AT_ONCE) if hypergraph.overall.num_edges else ():
        seed = int(numpy_rng(key, first).integers(2**63))
        core |= hitting_sets(seed, hypergraph, min(rounds - first, _ROUNDS_AT_ONCE), recipe) > 0
    return core


def highest_degrees(hypergraph: Hypergraph, count: int) -> Bool[np.ndarray, " num_nodes"]:
    """NoAH-dCF's core. Ties go to the lower index, and a hyperedge may be left without a core member."""
    return np.argsort(np.argsort(-hypergraph.degrees, kind="stable")) < count


def hitting_sets(seed: int, hypergraph: Hypergraph, num_rounds: int, recipe: str) -> Marks:
    """Bit r marks the minimal hitting set of round r."""
    stages = _Stages(hypergraph, num_rounds)
    rngs = {number: np.random.default_rng([seed, 0, number]) for number in stages.own_rounds}
    taken = _take_whole_hyperedges(seed, stages, rngs)

    def pruning_turns(number: int) -> Int[np.ndarray, " num_nodes"]:
        nodes = np.arange(hypergraph.num_nodes, dtype=np.int32)
        return np.where(_bit(taken, number), nodes if recipe == "released" else rngs[number].permutation(nodes), -1)

    return _prune(stages, dict(zip(rngs, in_order(pruning_turns, rngs), strict=True)))


class _Stages:
    """Every process finds the stages' hyperedges in its own share. The processes take turns at visiting the rounds."""

    def __init__(self, hypergraph: Hypergraph, num_rounds: int) -> None:
        self.processes, self.num_nodes = hypergraph.processes, hypergraph.num_nodes
        self.rounds = range(num_rounds)
        self.own_rounds = self.rounds[self.processes.place :: self.processes.size]
        self.sample = edges_of(thinned(hypergraph, _SAMPLED_MEMBERSHIPS))
        sampled_share = len(self.sample.members) / hypergraph.overall.num_memberships
        length = max(self.num_nodes, _LEAST_STAGE)
        self.length_in_sample = max(length * sampled_share, _LEAST_IN_SAMPLE)
        self._passes = Passes(edges_of(hypergraph), lambda piece: piece)

    def find(self, marks: Marks, rounds: list[int], pick: Callable[[int, int, int], Rows | slice]) -> dict[int, Edges]:
        """The stage of each own round.

        Of the hyperedges that are open in any round, ``pick(piece, round, their count)`` chooses some to look at.
        """
        wanted = np.uint32(sum(1 << number for number in rounds))

        def of_piece(piece: Edges, index: int) -> dict[int, Edges]:
            is_open = _open_in(piece, marks) & wanted
            rows = np.flatnonzero(is_open)
            is_open = is_open[rows]
            looked_at = {number: pick(index, number, len(rows)) for number in rounds}
            return {
                number: piece.take(rows[some].compress(_bit(is_open[some], number)))
                for number, some in looked_at.items()
            }

        by_piece, stages = list(self._passes.map(of_piece, range(self._passes.num_pieces))), {}
        for first in sorted({number - number % self.processes.size for number in rounds}):
            turn = range(first, first + self.processes.size)
            found = [Edges.concatenate(own.pop(number) for own in by_piece if number in own) for number in turn]
            stages[turn[self.processes.place]] = dealt(found, self.processes)
        return stages

    def marks_of(self, rounds: list[int], chosen_in: Callable[[int], IsChosen]) -> Marks:
        """Each process works out its own rounds."""
        own, marks = [number for number in rounds if number in self.own_rounds], np.zeros(self.num_nodes, np.uint32)
        for number, is_chosen in zip(own, in_order(chosen_in, own), strict=True):
            marks |= is_chosen.astype(np.uint32) << number
        return self.processes.sum(marks).astype(np.uint32)


def _take_whole_hyperedges(seed: int, stages: _Stages, rngs: Mapping[int, np.random.Generator]) -> Marks:
    """In a random order, the next open hyperedges are a random few of all open ones."""

    def with_next_stage(taken: Marks, chances: Mapping[int, float], stage_number: int) -> Marks:
        def pick(piece: int, number: int, count: int) -> Rows | slice:
            rng = np.random.default_rng([seed, stage_number, number, stages.processes.place, piece])
            return np.sort(rng.choice(count, rng.binomial(count, chances[number]), replace=False, shuffle=False))

        def visit(number: int) -> IsChosen:
            rows, is_taken = stage[number].take(rngs[number].permutation(stage[number].num_edges)), _bit(taken, number)
            visit_in_order(rows, rows, is_taken)
            return is_taken

        stage = stages.find(taken, list(chances), pick)
        return taken | stages.marks_of(list(chances), visit)

    taken, rounds, stage_numbers = np.zeros(stages.num_nodes, np.uint32), list(stages.rounds), itertools.count(1)
    while rounds:
        is_open = _open_in(stages.sample, taken)
        left = {number: stages.sample.sizes @ _bit(is_open, number) for number in rounds}
        chances = {number: min(stages.length_in_sample / max(left[number], 1), 1) for number in rounds}
        taken = with_next_stage(taken, chances, next(stage_numbers))
        rounds = [number for number in rounds if chances[number] < 1]
    return taken


def _prune(stages: _Stages, turns: Mapping[int, Int[np.ndarray, " num_nodes"]]) -> Marks:
    """A node is kept if it is the last chance of a hyperedge that is still open at its turn."""
    sample, last_turns = stages.sample, {number: _last_turn(stages.sample, turns[number]) for number in turns}
    first_turns = dict.fromkeys(turns, 0)  # of the next stage

    def ends_of_stage(kept: Marks) -> Iterator[tuple[int, int]]:
        """For each own round that goes on after this stage, the sampled hyperedge with which the stage ends."""
        is_open = _open_in(sample, kept)
        for number in turns:
            rows = np.flatnonzero(_bit(is_open, number))
            rows = rows[np.argsort(last_turns[number][rows])]
            beyond = rows[np.cumsum(sample.sizes[rows]) > stages.length_in_sample]
            yield from ((number, int(row)) for row in beyond[:1])

    def with_next_stage(kept: Marks, rounds: list[int], ends: Mapping[int, int]) -> Marks:
        def visit(number: int) -> IsChosen:
            # A hub can be the last chance of any number of hyperedges, so only this one stands for them.
            last = sample.take(np.array([ends[number]] if number in ends else [], int))
            rows, is_kept = Edges.concatenate([stage[number], last]), _bit(kept, number)
            _keep_last_chances(rows, turns[number], first_turns[number], is_kept)
            return is_kept

        later = stages.marks_of(list(ends), lambda number: turns[number] >= last_turns[number][ends[number]])
        stage = stages.find(kept | later, rounds, lambda *_: slice(None))
        return kept | stages.marks_of(rounds, visit)

    kept, rounds = np.zeros(stages.num_nodes, np.uint32), list(stages.rounds)
    while rounds:
        ends = dict(itertools.chain(*stages.processes.share(list(ends_of_stage(kept)))))
        kept, rounds = with_next_stage(kept, rounds, ends), sorted(ends)
        first_turns |= {number: int(last_turns[number][ends[number]]) for number in turns if number in ends}
    return kept


def _keep_last_chances(rows: Edges, turn: Int[np.ndarray, " num_nodes"], first_turn: int, is_kept: IsChosen) -> None:
    """``rows`` are open, and the nodes before ``first_turn`` have had their turn."""
    # Most of them have only one chance left, which is kept whatever the order.
    is_chance = turn.take(rows.members) >= first_turn
    chances = rows.keep_members(is_chance)
    is_kept[chances.members[chances.offsets[:-1][chances.sizes == 1]]] = True
    rows = chances.take(np.flatnonzero(~np.logical_or.reduceat(is_kept[chances.members], chances.offsets[:-1])))
    last_turn = _last_turn(rows, turn)
    order, last_chance = np.argsort(last_turn), rows.members[turn[rows.members] == np.repeat(last_turn, rows.sizes)]
    visit_in_order(rows.take(order), Edges(np.arange(rows.num_edges + 1), last_chance[order]), is_kept)


def _open_in(edges: Edges, marks: Marks) -> UInt32[np.ndarray, " num_edges"]:
    """The rounds in which no member has a mark."""
    return ~np.bitwise_or.reduceat(marks.take(edges.members), edges.offsets[:-1])


def _last_turn(edges: Edges, turn: Int[np.ndarray, " num_nodes"]) -> Int[np.ndarray, " num_edges"]:
    return np.maximum.reduceat(turn.take(edges.members), edges.offsets[:-1])


def _bit(words: UInt32[np.ndarray, " count"], number: int) -> Bool[np.ndarray, " count"]:
    return (words & np.uint32(1 << number)) > 0


def visit_in_order(rows: Edges, additions: Edges, chosen: Bool[np.ndarray, " num_nodes"]) -> None:
    """Marks the additions of each row that has no chosen member when its turn comes."""
    first_adder = np.full(len(chosen), rows.num_edges, np.int32)
    # Rows that no earlier row could hit are settled all at once, for as long as that settles many.
    while (count := rows.num_edges) > _FEW_ROWS:
        np.minimum.at(first_adder, additions.members, additions.owners)
        is_safe = np.minimum.reduceat(first_adder[rows.members], rows.offsets[:-1]) == np.arange(count)
        first_adder[additions.members] = count
        chosen[additions.members[np.repeat(is_safe, additions.sizes)]] = True
        left = np.flatnonzero(~np.logical_or.reduceat(chosen[rows.members], rows.offsets[:-1]))
        rows, additions = (rows.take(left),) * 2 if additions is rows else (rows.take(left), additions.take(left))
        if len(left) > _MOST_LEFT * count:
            break
    added: set[int] = set()
    for row, addition in zip(rows.to_lists(), additions.to_lists(), strict=True):
        if added.isdisjoint(row):
            added.update(addition)
    chosen[list(added)] = True
