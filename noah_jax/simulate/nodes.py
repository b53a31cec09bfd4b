"""Nodes that resemble the real ones and are not them.

Each has a real *donor*, whose row it starts from. A row that many real nodes share is handed out as it is. Any other
trades values with like rows, which keeps how common each value is, and its rare numbers move. Rare categories go by
made-up labels.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.data.columns import binary_view, compact, levels_of, mid_ranks
from noah_jax.data.disguise import LEAST_SHARING, disguised, find_relations, linked_columns, moved
from noah_jax.data.hypergraph import Hypergraph, bare_nodes, edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn, distinct_nodes, source_columns

# ----------------------------------------
# The real node table, as trading sees it: which rows are rare, and which values go together.


# Checking which values go together takes a pass for each pair of columns.
_MAX_CHECKED_COLUMNS = 64


class Rows:
    """A made-up row is given by its *holders*: for each column, a real node that has the value.

    Attributes:
        levels: each real node's value in each column, numbered.
        hash_keys: a random number for each of those, whose sum over a row is the row's hash.
        own: each real node's hash.
        sharing: how many real nodes have each one's row.
        unique: the hashes of the rows that only one real node has.
        relations: the orders and fixed gaps between its numbers.
        linked: a number for each column. Those that share one are traded together, and so keep their relations.
        is_checked: whether `have_met` may be asked.
    """

    def __init__(self, real: Hypergraph, sources: Sequence[SourceColumn]) -> None:
        self.real, self.sources = real, sources
        self.levels = np.column_stack([levels_of(column) for column, _ in sources])
        rng = np.random.default_rng(0)
        by_column = [rng.integers(0, 2**64, level.max() + 1, np.uint64)[level] for level in self.levels.T]
        self.hash_keys = np.column_stack(by_column)
        self.own = self.hash_keys.sum(1)
        distinct, row, counts = np.unique(self.own, return_inverse=True, return_counts=True)
        self.sharing, self.unique = counts[row], distinct[counts == 1]
        self.is_checked = len(sources) <= _MAX_CHECKED_COLUMNS
        self.relations = find_relations([column for column, _ in sources])
        self.linked = linked_columns(self.relations, len(sources))
        self._met: dict[tuple[int, int], np.ndarray] = {}  # by two columns, the pairs of values that occur

    def hashes(self, holders: Int[np.ndarray, "count num_columns"]) -> np.ndarray:
        return np.take_along_axis(self.hash_keys, holders, 0).sum(1)

    def are_own(self, holders: np.ndarray, rows: Int[np.ndarray, " count"]) -> Bool[np.ndarray, " count"]:
        """Whether some rows of the variants, which lie one below the other, are still their donors'."""
        return self.hashes(holders[rows]) == self.own[rows % len(self.own)]

    def have_met(self, one: int, its_holders: np.ndarray, other: int, other_holders: np.ndarray) -> np.ndarray:
        """Whether some real node has both values. Values that exclude each other so go on doing that."""
        if self.sources[one].column.is_numeric and self.sources[other].column.is_numeric:
            return np.ones(its_holders.shape, bool)
        first, second, base = self._coarse[one], self._coarse[other], len(self.own)
        if (one, other) not in self._met:
            self._met[one, other] = np.unique(first.astype(np.int64) * base + second)
        met, asked = self._met[one, other], first[its_holders].astype(np.int64) * base + second[other_holders]
        return met[np.searchsorted(met[:-1], asked)] == asked

    @functools.cached_property
    def _coarse(self) -> list[Int[np.ndarray, " num_nodes"]]:
        """For what goes together, a number counts by its quartile."""
        return [
            distinct_nodes(self.real.attributes[:, span], [column.missing[:, None]])[1] if column.is_numeric else level
            for (column, span), level in zip(self.sources, self.levels.T, strict=True)
        ]

    @functools.cached_property
    def exclusive_runs(self) -> Int[np.ndarray, " num_columns"]:
        """For each column, the first of its run of flags that no node has two of. A run is traded whole."""
        first, seen = np.arange(len(self.sources)), np.ones(len(self.own), bool)
        for index, (column, span) in enumerate(self.sources):
            has_flag = self.real.attributes[:, span.start] | (column.kind != "flag")
            is_apart = index > 0 and not (seen & has_flag).any()
            first[index], seen = (first[index - 1], seen | has_flag) if is_apart else (index, has_flag)
        return first


# ----------------------------------------
# Chooses, among ways to trade values between two nodes, the one that spares the hypergraph's mixing.
#
# A value that moves from a busy node to a quiet one loses memberships, and one that leaves its like neighbours makes
# hyperedges more mixed. The trades are chosen so that such losses and gains cancel, for every attribute. That is the
# *minimisation* of clinical trials (Pocock and Simon, 1975).


# The commonest attributes are balanced, as many as fit into tables of so many entries.
_MOST_ATTRIBUTES, _TABLE_ENTRIES = 64, 2**23
# The distances answer more to the mixing than to the memberships. From 0.3 to 1, this makes little difference.
_WEIGHT_OF_MEMBERSHIPS = 0.5

Holders = Int[np.ndarray, "*trades 2 num_columns"]  # for both nodes, the real node whose value they take in each column


class Balance:
    """``sample`` has hyperedges on the real nodes, which show each one's role."""

    def __init__(self, real: Hypergraph, sources: Sequence[SourceColumn], sample: Edges) -> None:
        column_of = np.zeros(real.num_attributes, int)
        for index, source in enumerate(sources):
            column_of[source.attributes] = index
        count = min(_MOST_ATTRIBUTES, max(_TABLE_ENTRIES // max(real.num_nodes, sample.num_edges), 1))
        balanced = np.argsort(-real.attributes.sum(0), kind="stable")[:count]
        self.column_of, self.bits = column_of[balanced], real.attributes[:, balanced].astype(np.float32)

        # Every hyperedge of two or more has a weight of 1, which its members share, and so do its ordered pairs.
        incidence, sizes = edge_by_node(sample, real.num_nodes, np.float32), sample.sizes.astype(np.float32)
        of_member = (sizes > 1) / sizes
        of_pair = of_member / np.maximum(sizes - 1, 1)
        self.activity = incidence.T @ of_member
        with_itself = (incidence.T @ of_pair)[:, None] * self.bits
        with_holders = incidence.T @ (of_pair[:, None] * (incidence @ self.bits))
        self.ties = with_holders - with_itself  # to the others that have each attribute
        self.noise = np.sqrt(self.activity @ self.bits + 1)
        self.drift = np.zeros(2 * len(balanced))

    def changes(self, donors: Int[np.ndarray, "*trades 2"], before: Holders, after: Holders) -> np.ndarray:
        """To each attribute's memberships, then to its pairs with nodes that lack it, in units of sampling noise."""
        attribute = np.arange(len(self.column_of))
        gained = self.bits[after[..., self.column_of], attribute] - self.bits[before[..., self.column_of], attribute]
        activity = self.activity[donors][..., None]
        effects = (_WEIGHT_OF_MEMBERSHIPS * activity, activity - 2 * self.ties[donors])
        return np.concatenate([(gained * effect).sum(-2) / self.noise for effect in effects], axis=-1)

    def best(
        self,
        changes: Float[np.ndarray, "count num_offers num_totals"],
        is_allowed: Bool[np.ndarray, "count num_offers"],
    ) -> Int[np.ndarray, " count"]:
        """Each row takes the offer that best undoes its share of the drift so far."""
        left = ((changes + self.drift / max(len(changes), 1)) ** 2).sum(2)
        return np.where(is_allowed, left, np.inf).argmin(1)

    def book(self, changes: Float[np.ndarray, "count num_totals"]) -> None:
        self.drift += changes.sum(0)


# ----------------------------------------
# Makes *variants* of a node table, in which each rare row has traded some values with a like row.


# Like rows are sought among so many, in blocks of so many distances, which bounds the time and the memory.
_MAX_CANDIDATES, _BLOCK_ENTRIES = 4096, 2**22
# Trading ends sooner, once a round has helped no row.
_MOST_ROUNDS = 24
# Rare rows trade with each other, unless they are fewer than this.
_LEAST_PARTNERS = 9
# A row weighs so many offers from so many like rows. With a third of each, tenfold samples were up to 30% further off.
_NEIGHBOURS, _MOST_OFFERS = 24, 64
# Large tables get fewer offers, so that all rows' offers have so many values, and those of one batch so many.
_ROUND_ENTRIES, _BATCH_ENTRIES = 2**21, 2**20
# A batch sees the drift that the earlier ones have left.
_LEAST_BATCHES = 8


def variants(
    rng: np.random.Generator, table: Rows, count: int, weights: np.ndarray, sample: Callable[[], Edges]
) -> Int[np.ndarray, "rows num_columns"]:
    """The holders of ``count`` tables, one below the other. A rare row trades until it is no longer its own."""
    length, rare = len(table.own), np.flatnonzero(table.sharing < LEAST_SHARING)
    holders = np.tile(np.arange(length, dtype=np.int32)[:, None], (count, len(weights)))
    if len(rare) == 0:
        return holders
    among = rare if len(rare) >= _LEAST_PARTNERS else np.arange(length)
    neighbours = np.tile(_like_nodes(rng, table.real, table.sources, weights, rare, among), (count, 1))
    starts = np.repeat(np.arange(count) * length, len(rare))
    rows, neighbours = starts + np.tile(rare, count), starts[:, None] + neighbours
    _trade(rng, table, holders, rows, neighbours, weights, Balance(table.real, table.sources, sample()))
    # A row that could not trade would give its node away, so it yields to a like one.
    stuck = np.flatnonzero(table.are_own(holders, rows) & (table.sharing[rows % length] == 1))
    holders[rows[stuck]] = holders[neighbours[stuck, 0]]
    return holders


def _trade(
    rng: np.random.Generator,
    table: Rows,
    holders: np.ndarray,
    rows: Int[np.ndarray, " count"],
    neighbours: Int[np.ndarray, "count num_neighbours"],
    weights: np.ndarray,
    balance: Balance,
) -> None:
    """Changes ``holders``, in rounds over the rows that are still their own, for as long as those get fewer."""
    num_offers = int(np.clip(_ROUND_ENTRIES // (len(rows) * len(weights)), 1, _MOST_OFFERS))
    batch_size = max(min(len(rows) // _LEAST_BATCHES, _BATCH_ENTRIES // (num_offers * len(weights))), 1)
    num_left = len(rows) + 1
    for _ in range(_MOST_ROUNDS):
        pending = rng.permutation(np.flatnonzero(table.are_own(holders, rows)))
        if len(pending) >= num_left:
            return
        num_left = len(pending)
        for first in range(0, len(pending), batch_size):
            batch = pending[first : first + batch_size]
            batch = batch[table.are_own(holders, rows[batch])]  # some have been partners meanwhile
            partners = neighbours[batch[:, None], rng.integers(neighbours.shape[1], size=(len(batch), num_offers))]
            offers = np.stack(np.broadcast_arrays(rows[batch, None], partners), axis=2)
            _take_best(rng, table, holders, offers, weights, balance)


def _take_best(
    rng: np.random.Generator,
    table: Rows,
    holders: np.ndarray,
    offers: Int[np.ndarray, "count num_offers 2"],
    weights: np.ndarray,
    balance: Balance,
) -> None:
    """Each row makes one of its offers of a trade, unless an earlier row has taken it or its partner."""
    before, donors = holders[offers], offers % len(table.own)
    after = _traded(rng, table, before.reshape(-1, 2, len(weights)), weights).reshape(before.shape)
    hashes = table.hashes(after.reshape(-1, len(weights))).reshape(offers.shape)
    is_new, changes = hashes[:, :, 0] != table.own[donors[:, :, 0]], balance.changes(donors, before, after)
    # An offer that would give either node a unique real row is a last resort.
    is_safe = is_new & ~np.isin(hashes, table.unique).any(2)
    is_allowed = np.where(is_safe.any(1, keepdims=True), is_safe, is_new)
    row = np.flatnonzero(is_new.any(1))
    offer = balance.best(changes[row], is_allowed[row])
    is_first = np.zeros(2 * len(row), bool)
    is_first[np.unique(offers[row, offer], return_index=True)[1]] = True
    made = tuple(index[is_first.reshape(-1, 2).all(1)] for index in (row, offer))
    holders[offers[made]] = after[made]
    balance.book(changes[made])


def _traded(rng: np.random.Generator, table: Rows, pairs: Holders, weights: np.ndarray) -> Holders:
    """Pairs of rows after they have swapped some columns at random. The lightest is swapped half of the time."""
    is_traded = rng.random((len(pairs), len(weights))) < 0.5 * weights.min() / weights[None]
    if not table.is_checked:
        first_linked = np.unique(table.linked, return_index=True)[1][table.linked]
        return np.where(is_traded[:, None, table.exclusive_runs[first_linked]], pairs[:, ::-1], pairs)
    pairs = pairs.copy()
    for group in rng.permutation(table.linked.max() + 1):
        columns = np.flatnonzero(table.linked == group)
        do_differ = np.ptp(table.levels[pairs[:, :, columns], columns], axis=1).any(1)
        chosen = np.flatnonzero(is_traded[:, columns[weights[columns].argmax()]] & do_differ)
        for column, other in itertools.product(columns.tolist(), np.flatnonzero(table.linked != group).tolist()):
            is_valid = table.have_met(column, pairs[chosen, ::-1, column], other, pairs[chosen, :, other])
            chosen = chosen[is_valid.all(1)]
        for column in columns.tolist():
            pairs[chosen, :, column] = pairs[chosen, ::-1, column]
    return pairs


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
    for block in np.array_split(wanted, len(wanted) * len(candidates) // _BLOCK_ENTRIES + 1):
        distances = (theirs**2).sum(1)[None] - 2 * features[block] @ theirs.T
        distances[block[:, None] == candidates[None]] = np.inf
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        found.append(candidates[np.take_along_axis(nearest, np.take_along_axis(distances, nearest, 1).argsort(1), 1)])
    return np.vstack(found)


def _features(real: Hypergraph, source: SourceColumn) -> np.ndarray:
    if source.column.is_numeric:
        return 2 * np.nan_to_num(mid_ranks(source.column), nan=-0.5)[:, None]
    return real.attributes[:, source.attributes][:, :_MAX_CANDIDATES]


# ----------------------------------------
# The synthetic nodes themselves.


# A rare donor's copies get up to so many different rows, as long as all variants of the table have so many values.
_MOST_VARIANTS, _VARIANT_ENTRIES = 16, 2**22


def synthetic_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    donors: Int[np.ndarray, " count"],
    sample: Callable[[], Edges],
    weights: Float[np.ndarray, " num_columns"] | None = None,
) -> Hypergraph:
    """The nodes 0, 1, 2, and so on.

    If rows have to trade, ``sample`` is asked for hyperedges on the real nodes, whose mixing the trades then spare. A
    column of greater weight, from 1 up, is traded less.
    """
    real = disguised(real)
    ids, sources = range(len(donors)), source_columns(real)
    if not sources:
        return bare_nodes(ids, np.zeros((len(donors), 0), bool), ())
    rows = Rows(real, sources)
    num_copies, affordable = math.ceil(len(donors) / real.num_nodes), max(_VARIANT_ENTRIES // rows.levels.size, 1)
    num_variants = min(num_copies, _MOST_VARIANTS, affordable)
    holders = variants(rng, rows, num_variants, np.ones(len(sources)) if weights is None else weights, sample)
    # The copies of a donor take the variants in turn.
    turn = np.empty(len(donors), np.int64)
    turn[np.argsort(donors, kind="stable")] = np.arange(len(donors))
    chosen = turn % num_variants * real.num_nodes + donors
    if not real.columns:
        bits = np.hstack([real.attributes[holders[:, index], span] for index, (_, span) in enumerate(sources)])
        return bare_nodes(ids, bits[chosen], real.attribute_names)
    traded = [column.take(holders[chosen, index]) for index, column in enumerate(real.columns)]
    columns = list(map(compact, moved(rng, real.columns, traded, rows.relations)))
    return bare_nodes(
        ids, binary_view(columns, real.encoding, len(donors)), real.attribute_names, real.encoding, columns
    )
