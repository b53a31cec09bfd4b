"""Makes variants of a node table, in which each rare row has traded some values with a like row."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Int

from noah_jax.data.columns import levels_of, mid_ranks
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.patterns import distinct_nodes
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn
from noah_jax.data.synthetic.balance import Balance, Lenders

LEAST_SHARING = 5
_MAX_CANDIDATES, _ROUNDS, _MAX_CHECKED_COLUMNS = 4096, 24, 64
# Rare rows trade with each other, unless they are fewer than this.
_LEAST_PARTNERS = 9
# A row weighs so many offers from so many like rows. With a third of each, tenfold samples were up to 30% further off.
_NEIGHBOURS, _MOST_OFFERS = 24, 64
# Large tables get fewer offers, so that all rows' offers have so many values, and those of one batch so many.
_ROUND_ENTRIES, _BATCH_ENTRIES = 2**21, 2**20
# A batch sees the drift that the earlier ones have left.
_LEAST_BATCHES = 8


class Rows:
    """The real table. A *variant* of it names, for each node and column, the real node that lends the value."""

    def __init__(self, real: Hypergraph, sources: Sequence[SourceColumn]) -> None:
        self.real, self.sources = real, sources
        self.levels = np.column_stack([levels_of(column) for column, _ in sources])
        rng = np.random.default_rng(0)
        self.tokens = np.column_stack(
            [rng.integers(0, 2**64, level.max() + 1, np.uint64)[level] for level in self.levels.T]
        )
        self.own = self.tokens.sum(1)
        distinct, row, counts = np.unique(self.own, return_inverse=True, return_counts=True)
        self.sharing, self.unique = counts[row], distinct[counts == 1]
        self.is_checked = len(sources) <= _MAX_CHECKED_COLUMNS
        self.met: dict[tuple[int, int], np.ndarray] = {}  # by two columns, the pairs of values that occur
        # For what goes together, a number counts by its quartile.
        self.coarse = [
            distinct_nodes(real.attributes[:, span], [column.missing[:, None]])[1] if column.is_numeric else level
            for (column, span), level in zip(sources if self.is_checked else (), self.levels.T, strict=False)
        ]

    def hashes(self, lenders: Int[np.ndarray, "count num_columns"]) -> np.ndarray:
        return np.take_along_axis(self.tokens, lenders, 0).sum(1)

    def variants(
        self, rng: np.random.Generator, count: int, weights: np.ndarray, sample: Callable[[], Edges]
    ) -> Int[np.ndarray, "rows num_columns"]:
        """``count`` tables, one below the other. A rare row trades until it is no longer its own."""
        length, rare = len(self.own), np.flatnonzero(self.sharing < LEAST_SHARING)
        lenders = np.tile(np.arange(length, dtype=np.int32)[:, None], (count, len(weights)))
        if len(rare) == 0:
            return lenders
        among = rare if len(rare) >= _LEAST_PARTNERS else np.arange(length)
        neighbours = np.tile(_like_nodes(rng, self.real, self.sources, weights, rare, among), (count, 1))
        starts = np.repeat(np.arange(count) * length, len(rare))
        rows, neighbours = starts + np.tile(rare, count), starts[:, None] + neighbours
        self._trade(rng, lenders, rows, neighbours, weights, Balance(self.real, self.sources, sample()))
        # A row that could not trade would give its node away, so it yields to a like one.
        stuck = np.flatnonzero(self._is_own(lenders, rows) & (self.sharing[rows % length] == 1))
        lenders[rows[stuck]] = lenders[neighbours[stuck, 0]]
        return lenders

    def _is_own(self, lenders: np.ndarray, rows: Int[np.ndarray, " count"]) -> Bool[np.ndarray, " count"]:
        return self.hashes(lenders[rows]) == self.own[rows % len(self.own)]

    def _trade(
        self,
        rng: np.random.Generator,
        lenders: np.ndarray,
        rows: Int[np.ndarray, " count"],
        neighbours: Int[np.ndarray, "count num_neighbours"],
        weights: np.ndarray,
        balance: Balance,
    ) -> None:
        """Changes ``lenders``, in rounds over the rows that are still their own, for as long as those get fewer."""
        num_offers = int(np.clip(_ROUND_ENTRIES // (len(rows) * len(weights)), 1, _MOST_OFFERS))
        batch_size = max(min(len(rows) // _LEAST_BATCHES, _BATCH_ENTRIES // (num_offers * len(weights))), 1)
        num_left = len(rows) + 1
        for _ in range(_ROUNDS):
            pending = rng.permutation(np.flatnonzero(self._is_own(lenders, rows)))
            if len(pending) >= num_left:
                return
            num_left = len(pending)
            for first in range(0, len(pending), batch_size):
                batch = pending[first : first + batch_size]
                batch = batch[self._is_own(lenders, rows[batch])]  # some have been partners meanwhile
                partners = neighbours[batch[:, None], rng.integers(neighbours.shape[1], size=(len(batch), num_offers))]
                offers = np.stack(np.broadcast_arrays(rows[batch, None], partners), axis=2)
                self._take_best(rng, lenders, offers, weights, balance)

    def _take_best(
        self,
        rng: np.random.Generator,
        lenders: np.ndarray,
        offers: Int[np.ndarray, "count num_offers 2"],
        weights: np.ndarray,
        balance: Balance,
    ) -> None:
        """Each row makes one of its offers of a trade, unless an earlier row has taken it or its partner."""
        before, donors = lenders[offers], offers % len(self.own)
        after = self._traded(rng, before.reshape(-1, 2, len(weights)), weights).reshape(before.shape)
        hashes = self.hashes(after.reshape(-1, len(weights))).reshape(offers.shape)
        is_new, changes = hashes[:, :, 0] != self.own[donors[:, :, 0]], balance.changes(donors, before, after)
        # An offer that would give either node a unique real row is a last resort.
        is_safe = is_new & ~np.isin(hashes, self.unique).any(2)
        is_allowed = np.where(is_safe.any(1, keepdims=True), is_safe, is_new)
        row = np.flatnonzero(is_new.any(1))
        offer = balance.best(changes[row], is_allowed[row])
        is_first = np.zeros(2 * len(row), bool)
        is_first[np.unique(offers[row, offer], return_index=True)[1]] = True
        made = tuple(index[is_first.reshape(-1, 2).all(1)] for index in (row, offer))
        lenders[offers[made]] = after[made]
        balance.book(changes[made])

    def _traded(self, rng: np.random.Generator, pairs: Lenders, weights: np.ndarray) -> Lenders:
        """Pairs of rows after they have swapped some columns at random."""
        is_traded = rng.random((len(pairs), len(weights))) < 0.5 * weights.min() / weights[None]
        if not self.is_checked:
            return np.where(is_traded[:, None, self._exclusive_runs], pairs[:, ::-1], pairs)
        pairs = pairs.copy()
        for column in rng.permutation(len(weights)).tolist():
            chosen = np.flatnonzero(
                is_traded[:, column] & (np.ptp(self.levels[pairs[:, :, column], column], axis=1) > 0)
            )
            for other in set(range(len(weights))) - {column}:
                is_valid = self._have_met(column, pairs[chosen, ::-1, column], other, pairs[chosen, :, other])
                chosen = chosen[is_valid.all(1)]
            pairs[chosen, :, column] = pairs[chosen, ::-1, column]
        return pairs

    def _have_met(self, one: int, its_lenders: np.ndarray, other: int, other_lenders: np.ndarray) -> np.ndarray:
        """Whether some real node has both values. Values that exclude each other so go on doing that."""
        if self.sources[one].column.is_numeric and self.sources[other].column.is_numeric:
            return np.ones(its_lenders.shape, bool)
        first, second = self.coarse[one], self.coarse[other]
        if (one, other) not in self.met:
            self.met[one, other] = np.unique(first.astype(np.int64) * len(self.own) + second)
        met, asked = self.met[one, other], first[its_lenders].astype(np.int64) * len(self.own) + second[other_lenders]
        return met[np.searchsorted(met[:-1], asked)] == asked

    @functools.cached_property
    def _exclusive_runs(self) -> Int[np.ndarray, " num_columns"]:
        """For each column, the first of its run of flags that no node has two of. A run is traded whole."""
        first, seen = np.arange(len(self.sources)), np.ones(len(self.own), bool)
        for index, (column, span) in enumerate(self.sources):
            holders = self.real.attributes[:, span.start] | (column.kind != "flag")
            is_apart = index > 0 and not (seen & holders).any()
            first[index], seen = (first[index - 1], seen | holders) if is_apart else (index, holders)
        return first


def _like_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    sources: Sequence[SourceColumn],
    weights: np.ndarray,
    wanted: Int[np.ndarray, " count"],
    among: Int[np.ndarray, " num_candidates"],
) -> Int[np.ndarray, "count num_neighbours"]:
    """The nearest other nodes, nearest first: by differing categories, and by gaps in rank."""
    candidates = rng.permutation(among)[:_MAX_CANDIDATES]
    features = np.hstack(
        [weight**0.5 * _features(real, source) for source, weight in zip(sources, weights, strict=True)]
    ).astype(float)
    count, found = min(_NEIGHBOURS, max(len(candidates) - 1, 1)), []
    theirs = features[candidates]
    for block in np.array_split(wanted, len(wanted) * len(candidates) // 2**22 + 1):
        distances = (theirs**2).sum(1)[None] - 2 * features[block] @ theirs.T
        distances[block[:, None] == candidates[None]] = np.inf
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        found.append(candidates[np.take_along_axis(nearest, np.take_along_axis(distances, nearest, 1).argsort(1), 1)])
    return np.vstack(found)


def _features(real: Hypergraph, source: SourceColumn) -> np.ndarray:
    if source.column.is_numeric:
        return 2 * np.nan_to_num(mid_ranks(source.column), nan=-0.5)[:, None]
    return real.attributes[:, source.attributes][:, :_MAX_CANDIDATES]
