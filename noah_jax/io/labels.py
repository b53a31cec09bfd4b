"""Hyperedges whose members still go by their *labels*, which are the names that a file gave them."""

import contextlib
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.compute.threads import in_order
from noah_jax.data.events import Events, Times, Weights, spooled
from noah_jax.data.hypergraph import NodeId, natural_key
from noah_jax.data.pieces import collect, largest_size, pieces
from noah_jax.data.ragged import Edges
from noah_jax.errors import MAX_EDGE_SIZE, InputError, excerpt, most_nodes_for, too_many_members
from noah_jax.io.columns.values import refuse_sheet_errors

MOST_DIGITS = 18  # which fit in 64 bits
# What programs write where an id is missing.
NO_IDS = ("nan", "NaN", "<NA>", "NA", "N/A", "#N/A", "None", "null", "NULL")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_WHOLE_NUMBER = re.compile(r"([0-9]{1,18})([.,]0*)?")


class LabelledEdges(NamedTuple):
    """``edges.members`` index ``labels``."""

    place: str
    edges: Edges
    labels: Sequence[NodeId]
    lines: Sequence[int] | np.ndarray | None = None  # of each hyperedge
    names: Sequence[NodeId] | None = None  # of each hyperedge
    turns: Sequence[int] | None = None  # of each hyperedge in the file, if that has another order
    search: Callable[[NodeId], str | None] | None = None  # finds a label's place in a file whose lines were not kept
    times: Times | None = None
    weights: Weights | None = None
    time_zone: str | None = None

    def place_of(self, edge: int) -> str:
        if self.lines is not None:
            return f"{self.place}, line {self.lines[edge]}"
        return f"{self.place}, hyperedge {excerpt(self.names[edge] if self.names else edge + 1)}"

    def where(self, label_index: int) -> str:
        """The file and the first line that has this label."""
        if self.search:
            return self.search(self.labels[label_index]) or self.place
        uses = np.flatnonzero(self.edges.members == label_index)
        if self.lines is None or len(uses) == 0:
            return self.place
        return self.place_of(self.edges.owners[uses[0]])


def parse_id(text: str) -> NodeId:
    """An integer if that prints the same again, so that ``7`` is a number and ``007`` stays text."""
    return int(text) if _PLAIN_INTEGER.fullmatch(text) else text


def whole_number(label: NodeId) -> int | None:
    """The value of ``7``, ``007`` or ``7.0``."""
    if isinstance(label, int):
        return label
    match = _WHOLE_NUMBER.fullmatch(label)
    return int(match[1]) if match else None


def label_rows(place: str, rows: Iterable[Iterable[NodeId]], lines: Sequence[int] | None = None) -> LabelledEdges:
    index: dict[NodeId, int] = {}
    edges = Edges.from_lists([[index.setdefault(label, len(index)) for label in row] for row in rows])
    return LabelledEdges(place, edges, list(index), lines)


def label_pairs(place: str, pairs: Iterable[tuple[NodeId, NodeId]], notes: list[str]) -> LabelledEdges:
    """Groups (hyperedge, node) pairs. The hyperedges come in the order of their ids, not of the rows."""
    by_spelling: dict[NodeId, list[NodeId]] = {}
    for edge, node in pairs:
        by_spelling.setdefault(edge, []).append(node)
    names, rank = in_order_of_names(list(by_spelling), notes)
    members: dict[int, list[NodeId]] = {}
    for edge, nodes in zip(rank.tolist(), by_spelling.values(), strict=True):
        members.setdefault(edge, []).extend(nodes)
    labelled = label_rows(place, map(members.__getitem__, range(len(names))))
    return labelled._replace(names=names, turns=np.argsort(list(members)).tolist())


def owners_of(labelled: LabelledEdges, names: Iterable[NodeId]) -> Int[np.ndarray, " num_pairs"]:
    """For the pairs that `label_pairs` was given, the hyperedge of each."""
    place = {composed(name): edge for edge, name in enumerate(labelled.names or ())}
    return np.array([place[composed(name)] for name in names], int)


def in_order_of_names(ids: Sequence[NodeId], notes: list[str]) -> tuple[list[NodeId], Int[np.ndarray, " num_ids"]]:
    """The distinct names of some hyperedges, sorted, and the place of each id among them."""
    spelled = one_spelling(ids, "hyperedge", notes)
    place = {name: at for at, name in enumerate(sorted(set(spelled), key=natural_key))}
    warn_of_letter_case(place, "hyperedges", notes)
    return list(place), np.fromiter(map(place.__getitem__, spelled), int, len(spelled))


def from_texts(labelled: LabelledEdges, notes: list[str], is_padded: bool = False) -> LabelledEdges:
    """Turns the cells of a file into ids. ``2.0`` is 2 if the file has both, or is a padded frame."""
    refuse_sheet_errors(labelled.labels, labelled.place)
    return with_labels(labelled, ids_of_cells(labelled.labels, notes, is_padded))


def ids_of_cells(cells: Sequence[NodeId], notes: list[str], is_padded: bool = False) -> list[NodeId]:
    texts = list(map(str, cells))
    with contextlib.suppress(ValueError):  # the quick way, for nothing but plain integers
        numbers: list[NodeId] = list(map(int, texts))
        if all(map(operator.eq, map(str, numbers), texts)) and max(map(len, texts)) <= MOST_DIGITS:
            return numbers
    ids = list(map(parse_id, texts))
    floats = {name: parse_id(name[:-2]) for name in ids if isinstance(name, str) and re.fullmatch(r"[0-9]+\.0", name)}
    has_decimals = bool(floats) and any(re.fullmatch(r"[0-9]+\.[0-9]*[1-9]", str(name)) for name in ids)
    if floats and not has_decimals and (is_padded or not set(floats.values()).isdisjoint(ids)):
        notes.append(f"read ids such as {next(iter(floats))} as whole numbers")
        return [floats.get(name, name) for name in ids]  # type: ignore[arg-type]
    return ids


def with_labels(labelled: LabelledEdges, labels: Sequence[NodeId]) -> LabelledEdges:
    """Renames the labels, and merges those that get one name."""
    index: dict[NodeId, int] = {}
    codes = np.array([index.setdefault(label, len(index)) for label in labels], np.int32)
    edges = labelled.edges
    if len(index) < len(labels):
        edges = collect(_renamed(piece, codes) for piece in pieces(edges))
    return labelled._replace(edges=edges, labels=list(index))


def composed(name: NodeId) -> NodeId:
    return name if isinstance(name, int) else unicodedata.normalize("NFC", name)


def as_typed(name: NodeId) -> NodeId:
    """The same for all the ways in which people and programs write one id."""
    text = unicodedata.normalize("NFC", str(name).strip())
    return parse_id(text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text)


def one_spelling(ids: Sequence[NodeId], kind: str, notes: list[str]) -> Sequence[NodeId]:
    """Ids that differ only in how their accents are stored all get the composed form."""
    if all(isinstance(name, int) or name.isascii() for name in ids):
        return ids
    first: dict[NodeId, NodeId] = {}
    merged = {composed(name) for name in ids if first.setdefault(composed(name), name) != name}
    if merged:
        notes.append(
            f"merged the composed and decomposed accents of {len(merged)} {kind} ids, as in {excerpt(min(merged))}"
        )
    return [composed(name) if composed(name) in merged else name for name in ids]


def warn_of_letter_case(ids: Iterable[NodeId], kind: str, notes: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in () if isinstance(ids, range) else ids:
        if isinstance(name, str) and (first := seen.setdefault(name.casefold(), name)) != name:
            notes.append(
                f"kept {excerpt(first)} and {excerpt(name)} as two {kind}, though only their letter case differs"
            )
            return


def check_for_fillers(labelled: LabelledEdges, listed: Collection[NodeId]) -> None:
    """Refuses a member that seems to stand for nobody: a word for a missing id, or a code such as −1 among numbers."""
    labels = labelled.labels
    texts = {label for label in labels if isinstance(label, str)}
    codes = sorted((label for label in labels if isinstance(label, int) and label < 0), reverse=True)
    are_codes = len(codes) <= min(2, len(labels) / 3) and texts <= set(NO_IDS)
    are_countries = len(texts) > 1 and all(len(text) == 2 and text.isupper() for text in texts)  # NA is Namibia
    fillers = [*(word for word in NO_IDS if word in texts and not are_countries), *codes * are_codes]
    if fillers := [filler for filler in fillers if filler not in listed]:
        raise InputError(
            f"{labelled.where(labels.index(fillers[0]))}: {excerpt(fillers[0])} seems to stand for no member; leave it "
            f"out with --padding={','.join(map(str, fillers))}, or keep it as a node with --padding="
        )


def positions(labelled: LabelledEdges, base: int, num_nodes: int | None) -> Int[np.ndarray, " num_labels"]:
    """Reads the labels as row numbers that count from ``base``."""
    limit = most_nodes_for(len(labelled.labels)) if num_nodes is None else num_nodes
    numbers = [whole_number(label) for label in labelled.labels]
    for index, number in enumerate(numbers):
        if number is None or not base <= number < limit + base:
            raise InputError(
                f"{labelled.where(index)}: node id {excerpt(labelled.labels[index])} is out of range; "
                f"ids here are the row numbers {base} to {limit + base - 1}"
            )
    return np.array(numbers, np.int64) - base


def relabel(labelled: LabelledEdges, node_of_label: Int[np.ndarray, " num_labels"], notes: list[str]) -> Events:
    """Hyperedges as sorted sets of node indices."""
    if largest_size(labelled.edges) > MAX_EDGE_SIZE:
        line = "" if labelled.lines is None else f", line {labelled.lines[int(labelled.edges.sizes.argmax())]}"
        raise too_many_members(labelled.place + line)
    nodes = node_of_label.astype(np.int32)
    edges, cleaned = as_sets(_renamed(piece, nodes) for piece in pieces(labelled.edges))
    notes += cleaned.notes()
    marks = (labelled.times, labelled.weights)
    return Events(edges, *(None if own is None else spooled(own[labelled.edges.sizes > 0]) for own in marks))


class Cleaned(NamedTuple):
    repeated_members: int
    empty_hyperedges: int

    def notes(self) -> list[str]:
        texts = ("merged {} members that were listed again within a hyperedge", "dropped {} hyperedges without members")
        return [text.format(count) for text, count in zip(texts, self, strict=True) if count]


def as_sets(chunks: Iterable[Edges]) -> tuple[Edges, Cleaned]:
    """Sorted sets, none of them empty."""
    listed = np.zeros(2, int)

    def counted(chunk: Edges) -> Edges:
        listed[:] += len(chunk.members), chunk.num_edges
        return chunk

    edges = collect(in_order(lambda chunk: chunk.as_sets().without_empty(), map(counted, chunks)))
    return edges, Cleaned(int(listed[0]) - len(edges.members), int(listed[1]) - edges.num_edges)


def _renamed(edges: Edges, names: Int[np.ndarray, " num_labels"]) -> Edges:
    return Edges(edges.offsets, names[edges.members])
