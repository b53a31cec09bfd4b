"""Makes *variants* of a node table, in which each rare row has traded some values with a like row."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Int

from noah_jax.data.columns import mid_ranks
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn
from noah_jax.data.synthetic.balance import Balance, Holders
from noah_jax.data.synthetic.disguise import LEAST_SHARING
from noah_jax.data.synthetic.rows import Rows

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
