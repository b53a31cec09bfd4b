"""From batches of members to hyperedges, in memory that follows the nodes and not the memberships."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from jaxtyping import Int
from pyarrow import compute

from noah_jax.compute.scratch import Spool
from noah_jax.data.hypergraph import NodeId
from noah_jax.data.pieces import PIECE_MEMBERSHIPS, Runs, collect
from noah_jax.data.ragged import Edges, offsets_of, starts_of_runs
from noah_jax.errors import MAX_EDGE_SIZE, too_many_members
from noah_jax.io.columns.values import refuse_sheet_errors
from noah_jax.io.file import File
from noah_jax.io.labels import (
    MOST_DIGITS,
    LabelledEdges,
    as_typed,
    from_texts,
    ids_of_cells,
    in_order_of_names,
    parse_id,
    with_labels,
)
from noah_jax.io.rows import TEXT, as_list

Ids: TypeAlias = Int[np.ndarray, " count"] | pa.Array  # plain integers, or any text

# Hyperedges that are named by text get keys above every plain integer.
_FIRST_OF_TEXT = 10**MOST_DIGITS
# Ids below this are looked up in a table, five times as quickly as by a search. Only its used pages take memory.
_SMALL = 2**24


class Batch(NamedTuple):
    """Each row is a hyperedge, unless it has a key. Rows of one key then make up a hyperedge."""

    path: Path
    sizes: Int[np.ndarray, " num_rows"]
    members: Ids
    lines: Int[np.ndarray, " num_rows"]
    keys: Ids | None = None
    names: Ids | None = None  # of rows that are hyperedges
    marks: Sequence[pa.Array] = ()  # the cells of their times and weights, on request

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def place_of_member(self, index: int) -> str:
        return self.place(int(np.searchsorted(offsets_of(self.sizes), index, "right")) - 1)


def as_ids(cells: pa.Array) -> Ids:
    """Integers if all the cells are plain ones, since those are numbered several times as quickly."""
    if not compute.all(compute.ascii_is_decimal(cells)).as_py():
        return cells
    lengths = compute.binary_length(cells).to_numpy()
    if lengths.max() > MOST_DIGITS:
        return cells
    integers, least = cells.cast(pa.int64()).to_numpy(), np.append([0, 0], 10 ** np.arange(1, MOST_DIGITS))
    return integers if (integers >= least[lengths]).all() else cells  # 007 is text


def _listed(ids: Ids) -> list[NodeId]:
    return ids.tolist() if isinstance(ids, np.ndarray) else list(map(parse_id, as_list(ids)))


class Numbering:
    """Numbers ids as they come. ``labels`` has each once as an integer or once as text, or else as both."""

    def __init__(self) -> None:
        self.labels: list[NodeId] = []
        self._texts, self._of_text = pa.array([], TEXT), np.zeros(0, np.int32)
        self._integers, self._of_integer = np.zeros(0, np.int64), np.zeros(0, np.int32)  # ascending
        self._of_small = np.zeros(_SMALL + 1, np.int32)  # 1 more than the number, or 0 if the id is new or not small

    def __call__(self, ids: Ids) -> Int[np.ndarray, " count"]:
        return self._number_integers(ids) if isinstance(ids, np.ndarray) else self._number_texts(ids)

    def _number_integers(self, ids: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        slots = np.minimum(ids.astype(np.uint64), _SMALL).astype(np.intp)
        numbers = self._of_small[slots] - 1
        unknown = np.flatnonzero(numbers < 0)
        numbers[unknown] = self._searched(ids[unknown])
        self._of_small[slots[unknown]], self._of_small[_SMALL] = numbers[unknown] + 1, 0
        return numbers

    def _searched(self, ids: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        distinct, place = np.unique(ids, return_inverse=True)
        at = np.searchsorted(self._integers, distinct)
        is_new = at == len(self._integers)
        is_new[~is_new] = self._integers[at[~is_new]] != distinct[~is_new]
        if is_new.any():
            self._integers = np.insert(self._integers, at[is_new], distinct[is_new])
            self._of_integer = np.insert(self._of_integer, at[is_new], self._added(distinct[is_new].tolist()))
            at += np.cumsum(is_new) - is_new
        return self._of_integer[at][place]

    def _number_texts(self, ids: pa.Array) -> Int[np.ndarray, " count"]:
        place = compute.index_in(ids, self._texts).fill_null(-1).to_numpy().copy()
        new = ids.filter(place < 0).dictionary_encode()
        place[place < 0] = len(self._texts) + new.indices.to_numpy()
        self._texts = pa.concat_arrays([self._texts, new.dictionary])
        self._of_text = np.append(self._of_text, self._added(as_list(new.dictionary)))
        return self._of_text[place]

    def _added(self, labels: list[NodeId]) -> Int[np.ndarray, " count"]:
        self.labels += labels
        return np.arange(len(self.labels) - len(labels), len(self.labels), dtype=np.int32)


def hyperedges_of(
    file: File, batches: Iterable[Batch], number: Callable[[Batch], Int[np.ndarray, " count"]]
) -> Iterator[tuple[Edges, np.ndarray | None]]:
    """Those of one file. Rows with keys may stand in any order, and come out in that of their names, with those."""
    by_key, texts, by_text = Runs(np.int64, np.int32), Numbering(), (Spool(np.int32), Spool(np.int32))
    has_lists = False
    for batch in batches:
        if batch.sizes.max(initial=0) > MAX_EDGE_SIZE:
            raise too_many_members(batch.place(int(batch.sizes.argmax())))
        edges = Edges.from_sizes(batch.sizes, number(batch))
        if batch.keys is None:
            yield edges, None
            continue
        # A row without members gets −1 for one, so that an empty hyperedge is counted before it is dropped.
        members, sizes = np.insert(edges.members, edges.offsets[:-1][batch.sizes == 0], -1), batch.sizes.clip(1)
        has_lists |= bool((batch.sizes != 1).any())
        if isinstance(batch.keys, np.ndarray):
            by_key.add(np.repeat(batch.keys, sizes), members)
        else:
            by_text[0].append(np.repeat(texts(batch.keys), sizes))
            by_text[1].append(members)

    refuse_sheet_errors(texts.labels, file.path)
    names, rank = in_order_of_names(ids_of_cells(texts.labels, file.notes, is_padded=True), file.notes)
    key_of = np.array([name if isinstance(name, int) else _FIRST_OF_TEXT + at for at, name in enumerate(names)], int)
    text, members = (spool.finish() for spool in by_text)
    for some in (slice(start, start + PIECE_MEMBERSHIPS) for start in range(0, len(text), PIECE_MEMBERSHIPS)):
        by_key.add(key_of[rank[text[some]]], members[some])
    for keys, members in by_key.in_ranges():
        starts = np.flatnonzero(starts_of_runs(keys))
        edges, keys = Edges(np.append(starts, len(keys)), members).keep_members(members >= 0), keys[starts]
        if (is_text := keys >= _FIRST_OF_TEXT).any():
            keys = keys.astype(object)
            keys[is_text] = [names[key - _FIRST_OF_TEXT] for key in keys[is_text]]
        yield edges.as_sets() if has_lists else edges, keys  # a sender stands on each row of a message


def labelled_from(file: File, batches: Callable[[], Iterable[Batch]], is_padded: bool = False) -> LabelledEdges:
    numbering, names, turn_of = Numbering(), list[NodeId](), dict[NodeId, int]()

    def number(batch: Batch) -> Int[np.ndarray, " count"]:
        if file.keeps_names and batch.names is not None:
            names.extend(_listed(batch.names))
        for key in dict.fromkeys(_listed(batch.keys)) if file.keeps_names and batch.keys is not None else ():
            turn_of.setdefault(as_typed(key), len(turn_of))
        return numbering(batch.members)

    def hyperedges() -> Iterator[Edges]:
        for edges, keys in hyperedges_of(file, batches(), number):
            names.extend(keys.tolist() if file.keeps_names and keys is not None else ())
            yield edges

    edges, search = collect(hyperedges()), functools.partial(_search, batches)
    turns: Sequence[int] | None = [turn_of[as_typed(name)] for name in names] if turn_of else None
    labelled = LabelledEdges(str(file.path), edges, numbering.labels, None, names or None, turns, search)
    if all(isinstance(label, int) for label in labelled.labels):
        return labelled
    if file.is_ours:
        return with_labels(labelled, [parse_id(str(label)) for label in labelled.labels])
    return from_texts(labelled, file.notes, is_padded)


def _search(batches: Callable[[], Iterable[Batch]], label: NodeId) -> str | None:
    """Reads the file again, for the message of an error."""
    for batch in batches():
        if label in (members := _listed(batch.members)):
            return batch.place_of_member(members.index(label))
    return None
