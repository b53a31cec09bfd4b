"""From batches to hyperedges."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Int

from noah_jax.data.hypergraph import NodeId
from noah_jax.data.pieces import Runs, collect
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.errors import MAX_EDGE_SIZE, too_many_members
from noah_jax.io.columns.values import refuse_sheet_errors
from noah_jax.io.decoding.file import File
from noah_jax.io.labels import LabelledEdges, from_texts, parse_id
from noah_jax.io.streaming.batch import Batch, Cells, Numbering
from noah_jax.io.streaming.blocks import NotStreamable

Keys = Int[np.ndarray, " num_edges"]


def hyperedges_of(
    batches: Iterable[Batch], number: Callable[[Batch], Int[np.ndarray, " num_cells"]]
) -> Iterator[tuple[Edges, Keys | None]]:
    """Those of one file, with their keys if they have any. Rows with keys may stand in any order."""
    by_key = Runs(np.int64, np.int32)
    for batch in batches:
        if batch.keys is not None:
            by_key.add(_as_integers(batch.keys, batch.path), number(batch))
            continue
        if batch.sizes.max(initial=0) > MAX_EDGE_SIZE:
            raise too_many_members(batch.place(int(batch.sizes.argmax())))
        yield Edges.from_sizes(batch.sizes, number(batch)), None
    for keys, members in by_key.in_ranges():
        starts = np.flatnonzero(starts_of_runs(keys))
        yield Edges(np.append(starts, len(keys)), members), keys[starts]


def label_stream(file: File, batches: Callable[[], Iterable[Batch]]) -> LabelledEdges:
    """A long file, with its hyperedges in the order that reading it whole would give."""
    numbering = Numbering()

    def number(batch: Batch) -> Int[np.ndarray, " num_cells"]:
        texts = () if batch.keys is None or isinstance(batch.keys, np.ndarray) else set(batch.keys)
        if not all(isinstance(parse_id(text), int) for text in texts):
            raise NotStreamable(f"{file.path}: its hyperedges are named by text; number them, or make it a part")
        return numbering(batch.members)

    edges = collect(edges for edges, _ in hyperedges_of(batches(), number))
    labelled = LabelledEdges(str(file.path), edges, numbering.labels, search=functools.partial(_search, batches))
    return labelled if all(isinstance(label, int) for label in labelled.labels) else from_texts(labelled, file.notes)


def _search(batches: Callable[[], Iterable[Batch]], label: NodeId) -> str | None:
    """Reads the file again, for the message of an error."""
    for batch in batches():
        wanted = label if isinstance(batch.members, np.ndarray) else str(label)
        if wanted in (members := list(batch.members)):
            return batch.place_of_member(members.index(wanted))
    return None


def _as_integers(keys: Cells, path: Path) -> Keys:
    """Text that is no integer gets a hash of 64 bits."""
    if isinstance(keys, np.ndarray):
        return keys

    def as_integer(text: str) -> int:
        if isinstance(name := parse_id(text.removesuffix(".0")), int):
            return name
        return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)

    distinct = {text: as_integer(text) for text in set(keys)}
    refuse_sheet_errors(distinct, path)
    return np.fromiter(map(distinct.__getitem__, keys), np.int64, len(keys))
