"""Degree matching: the observed sizes, with each node's weight scaled by the share of its degree still unspent.

It is a long chain of small steps, which NumPy takes quicker than XLA. Hyperedges grow side by side in *lanes*,
and several runs can share each step.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.ragged import Edges, offsets_of, starts_of_runs
from noah_jax.models.interface import Model
from noah_jax.models.noah_plus.host_scores import HostScores
from noah_jax.models.noah_plus.population import bucket_of

# What is left of a spent node's weight. It lets every hyperedge reach its size, and keeps the last ones
# from being filled with whichever nodes are left over.
_SPENT_SHARE = 0.01
_EDGES_PER_LANE, _STEP_ENTRIES = 48, 2**18
_MOST_REFUSALS, _REUSE_TRIES = 12, 4
# A draw without the members passes over all nodes. That costs as much as another try for every so many of them,
# unless the lanes are too few to share the cost of a step.
_NODES_PER_TRY, _LANES_PER_STEP = 400, 200


class Matcher:
    """Set up once for a model. Nodes are numbered by community and kind, so a *cell* of both is a range of them."""

    def __init__(self, model: Model) -> None:
        self.scores = scores = HostScores(model)
        self.sizes, self.homes = model.parameters["sizes"], model.parameters["homes"]
        order = np.lexsort((scores.kind, scores.community))
        self.nodes, self.kind, self.community = scores.nodes[order], scores.kind[order], scores.community[order]
        self.degrees = model.parameters["degrees"][self.nodes]
        self.weights = (self.degrees + 0.5) * np.exp(scores.params.node[self.nodes].astype(float))
        firsts = np.flatnonzero(starts_of_runs(self.kind) | starts_of_runs(self.community))
        self.cell_offsets = np.append(firsts, len(order))
        self.cell_kind, self.cell_community = self.kind[firsts], self.community[firsts]
        self.shape = (len(scores.params.cohesion), len(scores.traits))
        self.is_crossed = np.prod(self.shape) <= 24 * len(firsts)
        self.width = max(self.shape) if self.is_crossed else len(firsts)
        self.num_lanes = int(np.clip(len(self.sizes) // _EDGES_PER_LANE, 4, max(4 * _STEP_ENTRIES // self.width, 64)))

    def chunks(self, key: PRNGKeyArray, num_edges: int) -> Iterator[Edges]:
        """Whole runs, the last one thinned at random."""
        num_runs, per_run = -(-num_edges // len(self.sizes)), len(self.sizes)
        at_once = max(min(_STEP_ENTRIES // (self.num_lanes * self.width), _STEP_ENTRIES // len(self.nodes), 256), 1)
        for first in range(0, num_runs, at_once):
            rng = numpy_rng(key, first)
            for index, run in enumerate(self.runs(rng, min(at_once, num_runs - first)), first):
                yield run.take(rng.permutation(per_run)[: num_edges - index * per_run])

    def runs(self, rng: np.random.Generator, count: int) -> list[Edges]:
        """Each has one hyperedge for each size, whose first member comes from its home, or from any if that is −1."""
        # In random order, so that no size gets the leftovers. But pairs come late, since they often lie in larger sets.
        plans = np.argsort(rng.random((count, len(self.sizes))) + 0.7 * (self.sizes <= 2)[None], axis=1)
        growth = _Growth(self, rng, plans)
        while growth.refill():
            growth.step()
        edges, length = (
            Edges(growth.offsets, self.nodes[growth.members % len(self.nodes)].astype(np.int32)),
            len(self.sizes),
        )
        return [edges.slice(run * length, (run + 1) * length).as_sets() for run in range(count)]


class _Growth:
    """Some runs under way. Node v of run r is r × num_nodes + v, and hyperedges and lanes are numbered alike."""

    def __init__(
        self, matcher: Matcher, rng: np.random.Generator, plans: Int[np.ndarray, "num_runs num_edges"]
    ) -> None:
        self.matcher, self.rng, (self.num_runs, self.num_edges) = matcher, rng, plans.shape
        self.sizes, self.homes = matcher.sizes[plans].ravel(), matcher.homes[plans].ravel()
        self.buckets, self.offsets = bucket_of(self.sizes), offsets_of(self.sizes)
        self.members = np.zeros(self.offsets[-1], np.int32)
        self.degrees = np.tile(matcher.degrees, self.num_runs)
        self.unspent, self.weights = self.degrees.copy(), np.tile(matcher.weights, self.num_runs)
        # The hyperedges that each node has joined so far.
        self.history_offsets, self.history = offsets_of(self.degrees), np.zeros(self.degrees.sum(), np.int32)
        self.filled, self.num_begun = np.zeros(len(self.sizes), np.int64), np.zeros(self.num_runs, np.int64)
        self.run = np.repeat(np.arange(self.num_runs), matcher.num_lanes)
        self.tokens, self.made = rng.integers(-(2**63), 2**63, len(self.degrees)), set[int]()
        self.edge, self.parent, self.misses, self.refusals, self.hash = np.zeros((5, len(self.run)), np.int64)
        self.is_busy, self.sums = np.zeros(len(self.run), bool), matcher.scores.no_members(len(self.run))

    def refill(self) -> bool:
        """Gives the next hyperedges to the lanes that are done. False when all are."""
        is_free = ~(self.is_busy & (self.filled[self.edge] < self.sizes[self.edge])).reshape(self.num_runs, -1)
        number = (self.num_begun[:, None] + np.cumsum(is_free, 1) - 1).ravel()
        self.num_begun += is_free.sum(1)
        free = np.flatnonzero(is_free)
        self.is_busy[free], self.parent[free] = number[free] < self.num_edges, -1
        self.edge[free] = self.run[free] * self.num_edges + np.minimum(number[free], self.num_edges - 1)
        for sums in (*self.sums, self.refusals, self.hash):
            sums[free] = 0
        return bool(self.is_busy.any())

    def step(self) -> None:
        """At least one lane gains a member in every few steps, so a run ends."""
        lanes = np.flatnonzero(self.is_busy)
        node = self._reused(lanes)
        if (node < 0).any():
            node[node < 0] = self._drawn(lanes[node < 0])
        is_new = ~self._is_member(lanes, node[:, None])[:, 0]
        self.misses[lanes] = np.where(is_new, 0, self.misses[lanes] + 1)
        # If several lanes want a node, the first gets it and the others draw again.
        node, first = np.unique(node[is_new], return_index=True)
        lanes, matcher = lanes[is_new][first], self.matcher
        is_novel = self._is_novel(lanes, node)
        lanes, node = lanes[is_novel], node[is_novel]
        self.hash[lanes] += self.tokens[node]
        edge, own = self.edge[lanes], node % len(matcher.nodes)
        self.members[self.offsets[edge] + self.filled[edge]] = node
        self.filled[edge] += 1
        has_room = self.unspent[node] > 0
        self.history[(self.history_offsets[node + 1] - self.unspent[node])[has_room]] = edge[has_room]
        self.unspent[node] -= has_room
        self.weights[node] = matcher.weights[own] * np.maximum(self.unspent[node] / self.degrees[node], _SPENT_SHARE)
        matcher.scores.add(self.sums, lanes, matcher.kind[own], matcher.community[own])

    def _is_novel(
        self, lanes: Int[np.ndarray, " count"], node: Int[np.ndarray, " count"]
    ) -> Bool[np.ndarray, " count"]:
        """False where the node would end a hyperedge that has been made before, and is refused for that."""
        edge, is_novel = self.edge[lanes], np.ones(len(lanes), bool)
        chance = self.matcher.scores.calibration.novelty[self.buckets[edge]]
        ending = np.flatnonzero((self.filled[edge] + 1 == self.sizes[edge]) & (chance > 0))
        hashes = (self.hash[lanes[ending]] + self.tokens[node[ending]]).tolist()
        is_repeat = np.array([value in self.made for value in hashes], bool)
        self.made.update(hashes)
        is_refused = is_repeat & (self.rng.random(len(ending)) < chance[ending])
        is_novel[ending] = ~is_refused | (self.refusals[lanes[ending]] >= _MOST_REFUSALS)
        self.refusals[lanes] += ~is_novel
        return is_novel

    def _is_member(self, lanes: np.ndarray, nodes: Int[np.ndarray, "count tries"]) -> Bool[np.ndarray, "count tries"]:
        edge = self.edge[lanes]
        so_far = Edges(self.offsets, self.members).starts(edge, self.filled[edge])
        matches = np.cumsum(so_far.members[:, None] == np.repeat(nodes, so_far.sizes, axis=0), axis=0)
        return np.diff(np.vstack([np.zeros((1, nodes.shape[1]), int), matches])[so_far.offsets], axis=0) > 0

    def _below(self, bounds: np.ndarray, *shape: int) -> np.ndarray:
        return (self.rng.random((len(bounds), *shape)).T * bounds).T.astype(np.int64)

    def _reused(self, lanes: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """A node with degree left from an earlier hyperedge of a member, or −1. A lane keeps to one while it yields."""
        found, edge = np.full(len(lanes), -1), self.edge[lanes]
        chance = self.matcher.scores.calibration.reuse[self.buckets[edge]] * (self.filled[edge] > 0)
        chance *= self.refusals[lanes] < _MOST_REFUSALS / 2
        rows = np.flatnonzero(self.rng.random(len(lanes)) < chance)
        if len(rows) == 0:
            return found
        lanes, edge = lanes[rows], edge[rows]
        member = self.members[self.offsets[edge] + self._below(self.filled[edge])]
        fresh = self.history[self.history_offsets[member] + self._below(self.degrees[member] - self.unspent[member])]
        parent = np.where(self.parent[lanes] < 0, fresh, self.parent[lanes])
        tries = self.members[self.offsets[parent, None] + self._below(self.filled[parent], _REUSE_TRIES)]
        is_good = (self.unspent[tries] > 0) & ~self._is_member(lanes, tries)
        self.parent[lanes] = np.where(is_good.any(1), parent, -1)
        found[rows] = np.where(is_good.any(1), tries[np.arange(len(rows)), is_good.argmax(1)], -1)
        return found

    def _drawn(self, lanes: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """By the model, members included. A lane that keeps drawing members gets a draw without them."""
        matcher, edge, run = self.matcher, self.edge[lanes], self.run[lanes]
        by_kind, by_community = matcher.scores(
            [sums[lanes] for sums in self.sums], self.filled[edge], self.buckets[edge]
        )
        homebound = np.flatnonzero((self.filled[edge] == 0) & (self.homes[edge] >= 0))
        of_community = _factors(by_community)
        of_community[homebound] = 0
        of_community[homebound, self.homes[edge[homebound]]] = 1
        ends = np.append(0, np.cumsum(self.weights))
        bounds = matcher.cell_offsets[None] + len(matcher.nodes) * np.arange(self.num_runs)[:, None]
        cell = self._cells(run, _factors(by_kind), of_community, np.diff(ends[bounds]).astype(np.float32))
        first, last = bounds[run, cell], bounds[run, cell + 1]
        position = ends[first] + self.rng.random(len(lanes)) * (ends[last] - ends[first])
        node = np.clip(np.searchsorted(ends, position, "right") - 1, first, last - 1)
        tries = 1 + len(matcher.nodes) / _NODES_PER_TRY * min(len(lanes) / _LANES_PER_STEP, 1)
        for row in np.flatnonzero(self.misses[lanes] >= int(tries) + (len(lanes) > 8)):
            base = run[row] * len(matcher.nodes)
            scores = by_kind[row, matcher.kind] + by_community[row, matcher.community].astype(float)
            scores[self.members[self.offsets[edge[row]] :][: self.filled[edge[row]]] - base] = -np.inf
            weights = np.exp(scores - scores.max()) * self.weights[base : base + len(scores)]
            node[row] = base + _pick(self.rng, weights[None])[0]
        return node

    def _cells(
        self, run: np.ndarray, of_kind: np.ndarray, of_community: np.ndarray, weights: Float[np.ndarray, "runs cells"]
    ) -> Int[np.ndarray, " count"]:
        matcher = self.matcher
        if not matcher.is_crossed:
            factors = of_kind.take(matcher.cell_kind, 1) * of_community.take(matcher.cell_community, 1)
            return _pick(self.rng, factors * weights[run])
        crossed = np.zeros((self.num_runs, *matcher.shape), np.float32)
        crossed[:, matcher.cell_community, matcher.cell_kind] = weights
        starts = np.searchsorted(run, np.arange(self.num_runs + 1))
        totals = np.vstack([of_kind[starts[r] : starts[r + 1]] @ crossed[r].T for r in range(self.num_runs)])
        community = _pick(self.rng, totals * of_community)
        kind = _pick(self.rng, of_kind * crossed[run, community])
        codes = matcher.cell_community * matcher.shape[1] + matcher.cell_kind
        return np.searchsorted(codes[:-1], community * matcher.shape[1] + kind)


def _factors(scores: Float[np.ndarray, "count width"]) -> Float[np.ndarray, "count width"]:
    """Kept from underflow, which could leave a lane with nothing to draw."""
    shifted = scores - scores.max(1, keepdims=True)
    return np.exp(np.maximum(shifted, -35, out=shifted), out=shifted)


def _pick(rng: np.random.Generator, weights: Float[np.ndarray, "count width"]) -> Int[np.ndarray, " count"]:
    if len(weights) >= 256 and weights.shape[1] <= 512:  # whole rows add up much quicker than a running sum
        ends = np.ascontiguousarray(weights.T)
        for row in range(1, len(ends)):
            ends[row] += ends[row - 1]
        return (
            (ends < ((1 - rng.random(len(weights))) * ends[-1]).astype(ends.dtype)[None])
            .sum(0, dtype=np.int16)
            .astype(int)
        )
    ends = np.cumsum(weights, axis=1)
    return (ends >= ((1 - rng.random(len(ends))) * ends[:, -1]).astype(ends.dtype)[:, None]).argmax(1)
