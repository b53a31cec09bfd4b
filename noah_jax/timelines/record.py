"""What a model keeps of the real events: their timelines, and enough about each to find it a like group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from noah_jax.compute.scratch import let_go
from noah_jax.data.events import (
    Events,
    Times,
    Weights,
    as_numbers,
    collect_events,
    groups_in_ranges,
    groups_of,
    in_meetings,
)
from noah_jax.data.hypergraph import Hypergraph, events_of, has_many_repeats, with_edges
from noah_jax.data.pieces import is_large, take_ascending
from noah_jax.data.ragged import Edges, offsets_of, ranks_within, starts_of_runs
from noah_jax.data.sources import SourceColumn, bits_at, bits_for, distinct_rows, source_columns
from noah_jax.effects.associations import CANDIDATES, Associations, holding_after_holm, regress
from noah_jax.timelines.calendar import day_starts, days_of
from noah_jax.timelines.friends import occasions_of, returning_share
from noah_jax.timelines.presence import Presence, find_presence
from noah_jax.timelines.ties import Habits, Ties, habits_of, largest_tied
from noah_jax.timelines.visits import Visits

# A smaller pool would have too few timelines to rank, and its key could name a real hyperedge.
_LEAST_POOL = 6
# A seal is four bits of a group's fingerprint: enough to keep a timeline off its own group, too few to name that.
_NUM_SEALS = 16
# So many events give the distributions of times and weights to a thousandth.
MOST_UNGUIDED_EVENTS = 2**20


class Guide(NamedTuple):
    """How to find each group a fitting timeline. Nodes of one *kind* agree in all columns that have an effect."""

    pools: UInt[np.ndarray, "3 num_timelines"]  # as from `pool_keys`, and 0 where a pool is too small
    seals: UInt[np.ndarray, " num_timelines"]
    kind: Int[np.ndarray, " num_nodes"]
    lead: Int[np.ndarray, " num_nodes"]  # the value in the strongest column
    degrees: Int[np.ndarray, " num_nodes"]
    partners: Int[np.ndarray, " num_nodes"]
    activity: Float[np.ndarray, " num_nodes"]  # the number of events, or the sum of their weights
    largest_tied: Int[np.ndarray, ""]  # the size of the largest groups that the degrees and the partners count

    @property
    def habits(self) -> Habits:
        return Habits(self.degrees, self.partners)

    def matching_seals(self, edges: Edges) -> Callable[[np.ndarray, np.ndarray], Bool[np.ndarray, "..."]]:
        """The test of some of these groups and as many timelines, for whether a timeline may be the group's own."""
        seals = _seals_of(edges)
        return lambda groups, timelines: seals[groups] == self.seals[timelines]


BY_NODE = ("kind", "lead", "degrees", "partners", "activity")


class Timelines(NamedTuple):
    """Timeline i has the events ``offsets[i] : offsets[i + 1]``. They are sorted by size, and then by embeddedness.

    Without a guide they are sorted by size and amount, and any hyperedge of its size may get one.
    """

    offsets: Int[np.ndarray, " num_timelines+1"]
    sizes: Int[np.ndarray, " num_timelines"]  # of the groups that they came from
    times: Times | None = None
    weights: Weights | None = None
    guide: Guide | None = None
    presence: Presence | None = None
    returning: Float[np.ndarray, ""] | None = None  # the share of a further period's contact that is with old partners

    @property
    def lengths(self) -> Int[np.ndarray, " num_timelines"]:
        return np.diff(self.offsets)

    @property
    def amounts(self) -> Float[np.ndarray, " num_timelines"]:
        weights = np.ones(self.offsets[-1]) if self.weights is None else self.weights.astype(float)
        return np.add.reduceat(weights, self.offsets[:-1])

    def visits(self, day: Int[np.ndarray, " num_events"] | None = None) -> Visits:
        """By default on the days of the presence."""
        if day is None:
            day = np.zeros(self.offsets[-1], int)
            if self.presence and self.times is not None:
                day = days_of(self.times, self.presence.day_starts)
        timeline = np.repeat(np.arange(len(self.sizes)), self.lengths)
        first = np.flatnonzero(starts_of_runs(timeline) | starts_of_runs(day))
        offsets = np.append(first, len(day))
        return Visits(offsets, timeline[first], day[first], self._replace(offsets=offsets).amounts)

    def nearest_sizes(self, sizes: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """Those of the real groups that stand in for groups of any size."""
        known = np.unique(self.sizes)
        return known[np.searchsorted(np.sqrt(known[1:] * known[:-1]), sizes)]

    def mean_amounts(self, sizes: Int[np.ndarray, " count"]) -> Float[np.ndarray, " count"]:
        nearest = self.nearest_sizes(sizes)
        return np.bincount(self.sizes, self.amounts)[nearest] / np.bincount(self.sizes)[nearest]

    def with_absences_shuffled(self, rng: np.random.Generator) -> "Timelines":
        return self._replace(presence=self.presence and self.presence.shuffled(rng))

    def on_donors(self, donors: Int[np.ndarray, " num_new"]) -> "Timelines":
        """For new nodes, each of which takes the role of a fitted one."""
        taken = {name: getattr(self.guide, name)[donors] for name in BY_NODE} if self.guide else {}
        presence = self.presence and self.presence._replace(attendance=self.presence.attendance[donors])
        return self._replace(guide=self.guide and self.guide._replace(**taken), presence=presence)


def needs_timelines(real: Hypergraph) -> bool:
    """Whether it matters how often or when."""
    return bool(events_of(real).marks) or has_many_repeats(real)


def split(real: Hypergraph) -> tuple[Hypergraph, Timelines]:
    """The groups, in the order of their first events, and their timelines."""
    events = events_of(real)
    firsts = take_ascending(events.edges, np.sort(np.concatenate([first for first, _ in groups_in_ranges(events)])))
    if is_large(len(firsts.members)):  # a guide would take all their ties
        return with_edges(real, firsts), _some_timelines(events)
    edges, of_event, amounts = groups_of(events)
    turns = np.arange(real.num_edges) if real.times is None else as_numbers(real.times)
    first_turns = np.full(edges.num_edges, turns.max())
    np.minimum.at(first_turns, of_event, turns)
    groups = with_edges(real, edges.take(np.argsort(first_turns, kind="stable")))

    embeddedness = Ties(edges, real.num_nodes).embeddedness(in_meetings(amounts))
    # Real groups are more embedded than generated ones, so the order of the timelines goes as much by their amounts.
    ranks = [ranks_within(edges.sizes, scores) for scores in (embeddedness, amounts)]
    order = np.lexsort((ranks[0] + ranks[1], edges.sizes))
    edges, columns = edges.take(order), _columns_with_effect(real, groups)
    kind, lead = (distinct_rows(bits_at(real, bits_for(real, own)))[1] for own in (columns, columns[:1]))
    pools = pool_keys(edges, kind, lead)
    for keys in pools:
        _, pool, counts = np.unique(keys, return_inverse=True, return_counts=True)
        keys[counts[pool] < _LEAST_POOL] = 0
    activity = np.bincount(edges.members, amounts[order][edges.owners], real.num_nodes)
    guide = Guide(
        pools, _seals_of(edges), kind, lead, *habits_of(edges, real.num_nodes), activity, np.array(largest_tied(edges))
    )
    timelines = _by_timeline(events, np.argsort(order)[of_event], edges.sizes)._replace(guide=guide)
    if timelines.times is None:
        return groups, timelines
    visits = timelines.visits(occasions_of(timelines.times))
    of_visits = edges.take(visits.timeline)
    returning = np.array(returning_share(of_visits, visits.day, visits.amount))
    starts = day_starts(timelines.times)
    presence = find_presence(starts, of_visits, visits.day, lead) if len(starts) > 1 else None
    return groups, timelines._replace(presence=presence, returning=returning)


def single_events(events: Events) -> Timelines:
    """For a generator that is fitted on the hyperedges as they are listed."""
    some = events.take(np.arange(0, events.edges.num_edges, _stride(events)))
    let_go(*events.edges, *events.marks.values())
    order = np.lexsort((*some.marks.values(), some.edges.sizes))
    return _by_timeline(some, np.argsort(order), some.edges.sizes[order])


def _some_timelines(events: Events) -> Timelines:
    """Whole ones, without a guide."""
    stride = _stride(events)
    some = collect_events(
        own.take(np.flatnonzero(own.edges.fingerprints() % stride == 0)) for own in events.in_pieces()
    )
    edges, of_event, amounts = groups_of(some)
    order = np.lexsort((amounts, edges.sizes))
    return _by_timeline(some, np.argsort(order)[of_event], edges.sizes[order])


def _stride(events: Events) -> int:
    return -(-events.edges.num_edges // MOST_UNGUIDED_EVENTS)


def _by_timeline(events: Events, timeline: Int[np.ndarray, " num_events"], sizes: np.ndarray) -> Timelines:
    order = np.lexsort((*reversed(events.marks.values()), timeline))
    marks = (None if own is None else own[order] for own in (events.times, events.weights))
    return Timelines(offsets_of(np.bincount(timeline)), sizes, *marks)  # type: ignore[arg-type]


def _columns_with_effect(real: Hypergraph, groups: Hypergraph) -> list[SourceColumn]:
    """On how often nodes meet, or on who meets at all. The strongest comes first."""
    sources, names = source_columns(real), list[str]()
    for hypergraph in (real, groups):
        found = Associations(sources, regress(hypergraph, sources, CANDIDATES))
        effects = found.effects()
        names += filter(set(holding_after_holm(effects, len(sources))).__contains__, effects)
        names += [found.name(column) for tie in found.findings.ties for column in tie]
    by_name = {source.column.name: source for source in sources}
    return [by_name[name] for name in dict.fromkeys(names)]


def pool_keys(
    edges: Edges, kind: Int[np.ndarray, " num_nodes"], lead: Int[np.ndarray, " num_nodes"]
) -> UInt[np.ndarray, "3 num_edges"]:
    """Ever larger pools: by the members' kinds, by their values in the strongest column, and by how many those are."""
    return np.array([composition(edges, kind), composition(edges, lead), variety(edges, lead).astype(np.uint64)])


def variety(edges: Edges, value: Int[np.ndarray, " num_nodes"] | None) -> Int[np.ndarray, " num_edges"]:
    """The same for hyperedges of one size whose members have as many distinct values."""
    num_values = 0 if value is None else Edges.from_pairs(edges.owners, value[edges.members], edges.num_edges).sizes
    return edges.sizes << 32 | num_values


def composition(edges: Edges, value: Int[np.ndarray, " num_nodes"]) -> UInt[np.ndarray, " num_edges"]:
    """The same for hyperedges whose members have the same values."""
    return Edges(edges.offsets, value[edges.members]).fingerprints()


def _seals_of(edges: Edges) -> UInt[np.ndarray, " num_edges"]:
    return (edges.fingerprints() % _NUM_SEALS).astype(np.uint8)


# ----------------------------------------
# Timelines as the arrays of a model file.


def as_arrays(timelines: Timelines) -> dict[str, np.ndarray]:
    parts = (part._asdict().items() for part in (timelines, timelines.guide, timelines.presence) if part)
    return {name: array for part in parts for name, array in part if isinstance(array, np.ndarray)}


def from_arrays(arrays: dict[str, np.ndarray], num_nodes: int) -> Timelines:
    """Raises `ValueError` or `KeyError` unless they belong together."""
    guide = Guide(*(arrays[name] for name in Guide._fields)) if "pools" in arrays else None
    presence = Presence(*(arrays[name] for name in Presence._fields)) if "day_starts" in arrays else None
    marks = arrays.get("times"), arrays.get("weights")
    timelines = Timelines(arrays["offsets"], arrays["sizes"], *marks, guide, presence, arrays.get("returning"))
    count, num_events = len(timelines.sizes), timelines.offsets[-1]
    shapes = {"offsets": ("i", count + 1), "sizes": ("i", count), "pools": ("u", 3, count), "seals": ("u", count)}
    shapes |= {"times": ("ifM", num_events), "weights": ("if", num_events), "largest_tied": ("i",)}
    shapes |= {name: ("f" if name == "activity" else "i", num_nodes) for name in BY_NODE}
    shapes |= {"returning": ("f",), "circles": ("i", num_nodes), "attendance": ("i", num_nodes)}
    if presence:
        shapes |= {"day_starts": ("if", presence.num_days), "changes": ("i", len(presence.changes) // 2 * 2)}
    for name, array in arrays.items():
        kinds, *shape = shapes[name]
        if array.dtype.kind not in str(kinds) or list(array.shape) != shape or not np.isfinite(array).all():
            raise ValueError(f"the timelines' {name} have the wrong shape or type")
        if name not in ("times", "day_starts") and (array < 0).any():
            raise ValueError(f"the timelines' {name} are out of range")
    is_ordered = timelines.offsets[0] == 0 and (timelines.lengths > 0).all() and (np.diff(timelines.sizes) >= 0).all()
    if not (
        count
        and is_ordered
        and timelines.sizes[0]
        and (not guide or max(guide.kind.max(), guide.lead.max()) < num_nodes)
        and (not presence or presence.is_sound())
    ):
        raise ValueError("the timelines are out of range")
    return timelines
