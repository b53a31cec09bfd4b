"""An infection that spreads through the events. Nothing is fitted to it, so it is a fair test of a sample."""

import heapq
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray, Real

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import check_key, numpy_rng
from noah_jax.data.events import Times, as_numbers
from noah_jax.data.hypergraph import Hypergraph, NodeId, events_of
from noah_jax.errors import InputError, excerpt
from noah_jax.io.node_finder import NodeFinder
from noah_jax.timelines.calendar import Duration, in_ticks

# So many starts are followed at once, as the bits of one number for each node.
_MOST_STARTS = 1024
_CURVE_POINTS = 200
# At this rate a member escapes an event once in 500 million times, so a higher one would change nothing.
_CERTAIN = 20.0


class Curve(NamedTuple):
    """The mean share of the nodes that has been infected by each time. The last is the *reach*, or attack rate."""

    times: Times
    infected: Float[np.ndarray, " num_times"]


@with_checked_types
def infection(
    key: PRNGKeyArray,
    hypergraph: Hypergraph,
    chance: float,
    *,
    recovery: Duration | None = None,
    immune: Iterable[NodeId] = (),
    runs: int = 20,
) -> Curve:
    """Simulates an infection, as a mean over the nodes at which it could start.

    One node is infected at the first time. In each event, each infectious member infects each other member with the
    chance, and a weight counts as so many events. Whoever is infected passes it on only at a later time.

    Args:
        key: the source of randomness.
        hypergraph: real or generated, with times.
        chance: from 0 to 1.
        recovery: the mean of an exponential time after which a node is no longer infectious, and immune. It is in the
            unit of the times. For dates it is in days, or a ``timedelta``. Default: nobody recovers.
        immune: the ids of nodes that are never infected, and so start no infection either.
        runs: how often to simulate. Each run follows every start, or 1,024 random ones.

    Returns:
        ``times``, and the share of all nodes that has been ``infected`` by each, with those that have recovered.

    Example:
        >>> chain = noah_jax.Hypergraph.from_edges([[0, 1], [1, 2]], times=[1, 2])
        >>> round(float(noah_jax.infection(key, chain, 1.0).infected[-1]) * 9)
        8
        >>> round(float(noah_jax.infection(key, chain, 1.0, immune=[1]).infected[-1]) * 9)
        3
    """
    check_key(key)
    if hypergraph.times is None or hypergraph.num_edges == 0:
        raise InputError("an infection needs hyperedges with times; name their column with time_column")
    if not 0 <= chance <= 1 or runs < 1:
        raise InputError(f"the chance is {excerpt(chance)} and runs is {excerpt(runs)}; give 0 to 1, and at least 1")
    ticks = math.inf if recovery is None else in_ticks(recovery, hypergraph.times, "recovery")
    return Contacts(
        hypergraph, ticks, NodeFinder(hypergraph.node_ids).known(immune, lambda _: "immune").tolist()
    ).curve(numpy_rng(key), chance, runs)


class Contacts:
    """The events in the order of their times, without the immune nodes. ``recovery`` is in the clock's own unit."""

    def __init__(self, hypergraph: Hypergraph, recovery: float, immune: Sequence[int] = ()) -> None:
        events = events_of(hypergraph).take(np.argsort(np.asarray(hypergraph.times), kind="stable"))
        self._edges = events.edges.keep_members(~np.isin(events.edges.members, immune)) if immune else events.edges
        self._amounts, self._times, self._recovery = events.amounts, np.asarray(events.times), recovery
        self._num_nodes, self._starts = hypergraph.num_nodes, np.delete(np.arange(hypergraph.num_nodes), list(immune))
        self._num_pairs = self._edges.sizes * (self._edges.sizes - 1)

    def curve(self, rng: np.random.Generator, chance: float, runs: int) -> Curve:
        """Passes are a Poisson process, so that only those that happen cost any time."""
        rate = -np.log1p(-chance) if chance < 1 else np.finfo(np.float32).max
        up_to = np.cumsum(np.minimum(rate * self._amounts, _CERTAIN) * self._num_pairs)
        numbers = as_numbers(self._times)
        shown = numbers[0] + np.linspace(0, numbers[-1] - numbers[0], _CURVE_POINTS).astype(numbers.dtype)
        shown[-1], infected = numbers[-1], np.zeros(_CURVE_POINTS)
        for _ in range(runs):
            events = np.searchsorted(up_to, np.sort(rng.random(rng.poisson(up_to[-1]))) * up_to[-1], "right")
            shares = self._shares(rng, events, numbers[events] - numbers[0])
            infected += shares[np.searchsorted(numbers[events], shown, "right")] / runs
        return Curve(shown.view(self._times.dtype), infected)

    def _shares(
        self, rng: np.random.Generator, events: Int[np.ndarray, " num_passes"], times: Real[np.ndarray, " num_passes"]
    ) -> Float[np.ndarray, " num_passes+1"]:
        """Before and after each pass, which is from a random member of its event to another."""
        first, size = self._edges.offsets[events], self._edges.sizes[events]
        giver = rng.integers(size)
        givers, takers = (
            self._edges.members[first + at].tolist() for at in (giver, (giver + rng.integers(1, size)) % size)
        )
        starts, reached = rng.permutation(self._starts)[:_MOST_STARTS].tolist(), [0] * self._num_nodes
        lasting = iter((self._recovery * rng.exponential(size=len(starts) + len(events))).tolist())
        recoveries = sorted((next(lasting), node, 1 << bit) for bit, node in enumerate(starts))  # a heap
        for _, node, bit in recoveries:
            reached[node] = bit
        gains, infectious, just_infected, now = [len(starts)], reached.copy(), list[tuple[int, int]](), 0
        for one, other, time in zip(givers, takers, times.tolist(), strict=True):
            while just_infected and time > now:
                node, bits = just_infected.pop()
                infectious[node] |= bits
            while recoveries and recoveries[0][0] < time:
                _, node, bits = heapq.heappop(recoveries)
                infectious[node] ^= bits
            now = time
            if new := infectious[one] & ~reached[other]:
                reached[other] |= new
                just_infected.append((other, new))
                heapq.heappush(recoveries, (time + next(lasting), other, new))
            gains.append(new.bit_count())
        return np.cumsum(gains) / max(len(starts), 1) / self._num_nodes

    def chance_of(self, passes_per_node: float) -> float:
        return float(-np.expm1(-passes_per_node * self._num_nodes / max(self._amounts @ self._num_pairs, 1e-300)))


# ----------------------------------------
# The three chances at which a sample is tested.


# A node recovers after this share of the whole time on average, which is two days in a school week.
_RECOVERY_SHARE = 0.5
# They reach these shares of the real nodes. A weak infection varies more and costs less, so it gets more runs.
_REACHES, _RUNS = (0.05, 0.3, 0.8), (32, 12, 3)
# The search doubles the passes of a node from the first number to the second, by when nothing spreads further.
_FEWEST_PASSES, _MOST_PASSES, _SEARCH_RUNS = 0.5, 256, 4
# On large data runs vary little, so there are no more than make so many passes, and the search ends there too.
_MOST_WORK = 2**21


def _test_contacts(hypergraph: Hypergraph) -> Contacts:
    return Contacts(hypergraph, _RECOVERY_SHARE * np.ptp(as_numbers(np.asarray(hypergraph.times))).item() or math.inf)


class Trial(NamedTuple):
    chance: float
    runs: int


def trials_for(real: Hypergraph) -> list[Trial]:
    """Where no infection gets as far as the largest reach, all three shrink in proportion."""
    contacts, rng = _test_contacts(real), np.random.default_rng(0)

    def affordable(passes: float, runs: int) -> int:
        return int(np.clip(_MOST_WORK / passes / real.num_nodes, 1, runs))

    passes, reaches = [0.0], [1 / real.num_nodes]
    while reaches[-1] < _REACHES[-1] and passes[-1] < min(_MOST_PASSES, max(_MOST_WORK / real.num_nodes, 2)):
        passes.append(max(1.5 * passes[-1], _FEWEST_PASSES))
        curve = contacts.curve(rng, contacts.chance_of(passes[-1]), affordable(passes[-1], _SEARCH_RUNS))
        reaches.append(max(curve.infected[-1], reaches[-1]))
    wanted = np.array(_REACHES) * (1 if reaches[-1] >= _REACHES[-1] else reaches[-1])
    found = np.maximum(np.interp(np.log(wanted), np.log(reaches), passes), _FEWEST_PASSES / 4)
    return [Trial(contacts.chance_of(own), affordable(own, runs)) for own, runs in zip(found, _RUNS, strict=True)]


def curves_of(hypergraph: Hypergraph, trials: list[Trial]) -> list[Curve]:
    contacts, rng = _test_contacts(hypergraph), np.random.default_rng(0)
    return [contacts.curve(rng, *trial) for trial in trials]
