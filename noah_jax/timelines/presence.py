"""Who is there on which day. A group meets only on the days on which all its members are.

A node borrows the absences of a like real node, as a group borrows a timeline.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, Real

from noah_jax.data.ragged import Edges, offsets_of, ranks_within
from noah_jax.timelines.ties import Days

# So many like nodes share their absences, and the model does not keep which were whose.
_CIRCLE = 6
# Days without an event are an absence if the node would have had so many visits in them. Chance gives the others.
_MISSED_VISITS = 1.5
_BITS = 64


class Presence(NamedTuple):
    """Each *attendance* is the absences of one real node. Those of a *circle* of like nodes lie side by side."""

    day_starts: Real[np.ndarray, " num_days"]
    changes: Int[np.ndarray, " 2*num_absences"]  # attendance × (num_days + 1) + day: away from one, back at the next
    circles: Int[np.ndarray, " num_attendances"]
    attendance: Int[np.ndarray, " num_nodes"]

    @property
    def num_days(self) -> int:
        return len(self.day_starts)

    def is_sound(self) -> bool:
        count, width = len(self.circles), self.num_days + 1
        is_ascending = all((np.diff(own) >= 0).all() for own in (self.day_starts, self.changes, self.circles))
        return bool(is_ascending and self.attendance.max() < count and self.changes.max(initial=0) < count * width)

    def is_away(self, nodes: Int[np.ndarray, " count"], days: Int[np.ndarray, " count"]) -> Bool[np.ndarray, " count"]:
        return np.searchsorted(self.changes, self.attendance[nodes] * (self.num_days + 1) + days, "right") % 2 == 1

    def days_there(self) -> Days:
        """A bit for each day that a node is there. With over 64 days, a bit says so for any one of several."""
        first, back = self.changes.reshape(-1, 2).T % (self.num_days + 1)
        cuts, away = np.unique(np.arange(_BITS + 1) * self.num_days // _BITS), np.zeros(len(self.circles), np.uint64)
        below = np.array([2**bits - 1 for bits in range(_BITS + 1)], np.uint64)
        spanned = below[np.searchsorted(cuts, back, "right") - 1] & ~below[np.searchsorted(cuts, first)]
        np.bitwise_or.at(away, self.changes[::2] // (self.num_days + 1), spanned)
        return (below[len(cuts) - 1] & ~away)[self.attendance]

    def shuffled(self, rng: np.random.Generator) -> "Presence":
        """Each node takes any attendance of its circle."""
        return self._replace(attendance=np.lexsort((rng.random(len(self.circles)), self.circles))[self.attendance])


def find_presence(
    starts: Real[np.ndarray, " num_days"],
    visits: Edges,
    day_of_visit: Int[np.ndarray, " num_visits"],
    lead: Int[np.ndarray, " num_nodes"],
) -> Presence:
    """From the members of each group on each day that it met."""
    node, day, width = visits.members.astype(np.int64), day_of_visit[visits.owners], len(starts) + 1
    counts, before = np.bincount(node, minlength=len(lead)), offsets_of(np.bincount(day))

    # Every node is marked on a day after the last, which is also the day before the next node's first.
    seen = np.union1d(node * width + day, np.arange(len(lead) + 1) * width - 1)
    (node, first), back = np.divmod(seen[:-1] + 1, width), seen[1:] % width
    in_gap = before[back] - before[first]
    is_absence = counts[node] * in_gap > _MISSED_VISITS * (before[-1] - in_gap)
    node, ends = node[is_absence], np.column_stack([first, back])[is_absence]

    circle = _circles(lead, counts)
    absences = Edges(offsets_of(2 * np.bincount(node, minlength=len(lead))), ends.ravel())
    stored = absences.take(np.lexsort((absences.fingerprints(), circle)))  # in an order that says nothing of the nodes
    changes = stored.owners.astype(np.int64) * width + stored.members
    return Presence(starts, changes, np.sort(circle), np.argsort(np.argsort(circle, kind="stable")))


def _circles(
    lead: Int[np.ndarray, " num_nodes"], counts: Int[np.ndarray, " num_nodes"]
) -> Int[np.ndarray, " num_nodes"]:
    """Like nodes have the same ``lead``, if enough do, and about as many visits."""
    kind = np.where(np.bincount(lead)[lead] < _CIRCLE, lead.max() + 1, lead)
    kind[np.bincount(kind)[kind] < _CIRCLE] = np.bincount(kind).argmax()
    sizes = np.bincount(kind)[kind]
    within = ranks_within(kind, counts) * np.maximum(sizes // _CIRCLE, 1) // sizes
    return np.unique(kind * len(kind) + within, return_inverse=True)[1]
