"""Reads a process's share of the parts. The nodes come from the table alone, so all processes number them alike."""

import collections
import dataclasses
import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Int, Shaped

from noah_jax.compute.processes import Processes
from noah_jax.data.events import Events, spooled
from noah_jax.data.hypergraph import Hypergraph, NodeId, with_events
from noah_jax.data.pieces import Runs, largest_size
from noah_jax.data.ragged import Edges, offsets_of, starts_of_runs
from noah_jax.errors import InputError, SharedError, excerpt
from noah_jax.io.assemble import nodes_of_table
from noah_jax.io.columns.node_table import node_table
from noah_jax.io.file import File
from noah_jax.io.folder import ABOUT_FILE
from noah_jax.io.formats import claims, table
from noah_jax.io.formats.detect import OR_AS_LINES
from noah_jax.io.formats.lines import line_batches
from noah_jax.io.formats.member_lists import LITERALS, find_separator, items_of
from noah_jax.io.formats.table_signs import has_one_width
from noah_jax.io.labels import Cleaned, as_sets, as_typed, parse_id, warn_of_letter_case
from noah_jax.io.marks import ROLES, TIME, Cells, flag_of, marks_by_edge
from noah_jax.io.members import Batch, Numbering, as_ids, hyperedges_of
from noah_jax.io.node_finder import NodeFinder
from noah_jax.io.options import ReadOptions
from noah_jax.io.rows import Rows, as_list
from noah_jax.io.text import load_json
from noah_jax.io.writing.events import is_events_header

_LIST_MARK = re.compile(r"[][,;| ]")


def read_nodes(table_file: Path, options: ReadOptions, notes: list[str]) -> Hypergraph:
    file = File(table_file, options.for_other_files, notes)
    found = node_table(file, options.id_column, notes)
    if found.ids is None:
        raise InputError(f"{table_file}: has no node or id column; name the one with the ids by --id_column")
    about = load_json(ours.text, ours.path) if (ours := file.beside(ABOUT_FILE)) else None
    about = about if isinstance(about, dict) else {}
    nodes = nodes_of_table(found, about.get("encoding"), options, notes)
    warn_of_letter_case(nodes.node_ids, "nodes", notes)
    return nodes


def read_parts(
    parts: Sequence[Path], nodes: Hypergraph, options: ReadOptions, notes: list[str], processes: Processes
) -> Hypergraph:
    """Process i of N opens only the parts whose place in sorted order is i modulo N."""
    if options.format not in (None, "lines", "table") or options.rows:
        raise SharedError(f"parts hold lines or a table; drop --{'rows' if options.rows else 'format'}")
    if processes.size > 1:
        known = json.dumps([[part.name for part in parts], list(nodes.node_ids)])
        processes.check_same(hashlib.sha256(known.encode()).hexdigest())
    number, keys_by_part, of_parts = _KnownNodes(nodes), Runs(np.int64, np.int32), list[str]()
    own, marks = range(processes.place, len(parts), processes.size), list[dict[str, np.ndarray]]()
    zones = list[str | None]()
    # Of the ids, only those that could be taken for a comment have a say in how a part is split.
    marked = [name for name in nodes.node_ids if isinstance(name, str) and name.startswith(("#", "%", "//"))]
    with processes.failing_together():
        first_rows = (row for index in own for row in File(parts[index], options, [], marked).head[:1])
        header = _lone_name(next(first_rows, []), number.has)
    _check_is_no_table((File(parts[index], options, [], nodes.node_ids) for index in own if not header), processes)

    def own_hyperedges() -> Iterator[Edges]:
        for index in own:
            file = File(parts[index], options, of_parts, marked if index else nodes.node_ids)
            layout, have_members = table.layout_of(file) if file.head and _is_table(file) else None, [np.zeros(0, bool)]
            batches = (
                table.batches_of(file, layout._replace(marks={}))
                if layout
                else _batches_of_lines(file, header, number.has)
            )
            for edges, keys in hyperedges_of(file, batches, number):
                if keys is not None:
                    keys_by_part.add(_as_integers(keys), np.full(len(keys), index))
                have_members.append(edges.sizes > 0)
                yield edges
            if (is_kept := np.concatenate(have_members)).any():
                cells = table.cells_of_marks(file, layout) if layout else {}
                marks.append(_marks(file, cells, is_kept))
                zones.extend([cells[TIME].zone()] if TIME in marks[-1] else [])

    with processes.failing_together():
        edges, cleaned = as_sets(own_hyperedges())
    _check_each_within_one_part(keys_by_part, parts, processes)
    nodes = dataclasses.replace(nodes, time_zone=min(filter(None, processes.share(zones and zones[0])), default=None))
    share = with_events(
        nodes, Events(edges, *(_joined(role, marks, parts[0].parent, options, processes) for role in ROLES)), processes
    )
    notes += _one_of_each_kind(sorted(note for own in processes.share(of_parts) for note in own))
    notes += Cleaned(*processes.sum(cleaned).tolist()).notes()
    if processes.sum(edges.num_edges) == 0:
        raise SharedError(f"{parts[0].parent}: all of its parts are empty; give one hyperedge per line")
    if options.node_column and not options.edge_column and processes.max(largest_size(edges)) < 2:
        raise SharedError(str(table.no_lists(parts[0].parent, options.node_column)))
    return share


class _KnownNodes:
    """Turns the members of a batch into nodes."""

    def __init__(self, nodes: Hypergraph) -> None:
        self._numbering, self._find = Numbering(), NodeFinder(nodes.node_ids)
        self._node_of_label = np.zeros(0, np.int32)

    def has(self, cell: str) -> bool:
        return bool(self._find([parse_id(cell)])[0] >= 0)

    def __call__(self, batch: Batch) -> Int[np.ndarray, " num_cells"]:
        labels = self._numbering(batch.members)
        if new := self._numbering.labels[len(self._node_of_label) :]:
            found = self._find([parse_id(label) if isinstance(label, str) else label for label in new])
            self._node_of_label = np.append(self._node_of_label, found.astype(np.int32))
        members = self._node_of_label[labels]
        if members.min(initial=0) < 0:
            first = int(members.argmin())
            raise InputError(
                f"{batch.place_of_member(first)}: {excerpt(self._numbering.labels[labels[first]])} is not among the "
                "nodes; correct it, or give it a row in the table of nodes"
            )
        return members


def _is_table(file: File) -> bool:
    if file.parquet or file.options.format:
        return bool(file.parquet) or file.options.format == "table"
    if file.is_ours:
        return any(map(is_events_header, file.head[:1]))
    return table.is_named(file) and len(file.head[0]) > 1


def _batches_of_lines(file: File, header: list[str], is_node: Callable[[str], bool]) -> Iterable[Batch]:
    """Spark and Dask save a column of lists as one cell in each row, perhaps under a name and beside an index."""
    if not file.head:
        return ()
    has_header = file.head[0] == header if file.options.header is None else file.options.header
    if has_header:
        file.note(f"skipped the header {excerpt(file.head[0][-1])}")
    members = slice(1, None) if has_header and not file.head[0][0] else slice(None)
    batches = line_batches(file, int(file.first_rows.lines[0]) + has_header, members)
    if not any(_LIST_MARK.search(cell) and not is_node(cell) for row in file.head[has_header:] for cell in row):
        return batches

    def items(cell: str) -> Sequence[str]:
        separator = file.options.item_separator or find_separator([cell]) or " "
        return [cell] if is_node(cell) else items_of(cell if separator == LITERALS else cell.strip("[]"), separator)

    def with_items(batch: Batch) -> Batch:
        if isinstance(batch.members, np.ndarray):
            return batch
        lists = Rows.from_lists(list(map(items, as_list(batch.members))), ())
        return batch._replace(sizes=np.diff(lists.offsets[offsets_of(batch.sizes)]), members=as_ids(lists.cells))

    return map(with_items, batches)


def _lone_name(row: list[str], is_node: Callable[[str], bool]) -> list[str]:
    """The row if it is the header of one column, and else nothing."""
    return row if row and row[:-1] in ([], [""]) and row[-1].isidentifier() and not is_node(row[-1]) else []


def _marks(file: File, cells: Mapping[str, Cells], is_kept: Bool[np.ndarray, " num_edges"]) -> dict[str, np.ndarray]:
    found = {role: marks_by_edge(role, own, len(is_kept), file.options, file.notes) for role, own in cells.items()}
    return {role: own[is_kept] for role, own in found.items() if own is not None}


def _joined(
    role: str, by_part: Sequence[Mapping[str, np.ndarray]], folder: Path, options: ReadOptions, processes: Processes
) -> np.ndarray | None:
    """The times or the weights of this process's parts. All parts of all processes have to agree in their kind."""
    own = [marks[role].dtype.str if role in marks else "" for marks in by_part]
    dtypes = {dtype for some in processes.share(own) for dtype in some}
    if dtypes <= {""}:
        if name := flag_of(role, options):
            raise SharedError(f"{folder}: has no column {excerpt(name)}; correct or drop --{role}_column")
        return None
    if "" in dtypes or len({np.dtype(dtype).kind == "M" for dtype in dtypes}) > 1:
        raise SharedError(
            f"{folder}: its parts do not all have {role}s of one kind; leave them out with --{role}_column="
        )
    return spooled(np.concatenate([np.zeros(0, np.result_type(*dtypes)), *(marks[role] for marks in by_part)]))


def _check_is_no_table(files: Iterable[File], processes: Processes) -> None:
    """Lines are questioned as those of one file are, if all parts have one width."""
    widths, refusal = set[int](), ""
    with processes.failing_together():
        for file in (file for file in files if not file.options.format and file.head):
            if file.is_ours or _is_table(file):
                continue
            widths.update(map(len, file.head))
            if len(widths) > 1 or not has_one_width(file):
                widths.add(0)
                break
            if not refusal and (claim := table.claim(file)):
                refusal = str(claims.refusal(file, claim.advice + OR_AS_LINES))
    shared = processes.share([sorted(widths), refusal])
    if len({width for own, _ in shared for width in own}) == 1 and (refusals := [text for _, text in shared if text]):
        raise SharedError(*min(refusals).split("\n"))


def _as_integers(keys: Shaped[np.ndarray, " num_edges"]) -> Int[np.ndarray, " num_edges"]:
    """A name that is no integer gets a hash of 64 bits."""

    def as_integer(name: NodeId) -> int:
        if isinstance(typed := as_typed(name), int):
            return typed
        return int.from_bytes(hashlib.blake2b(typed.encode(), digest_size=8).digest(), signed=True)

    return np.fromiter(map(as_integer, keys), np.int64, len(keys)) if keys.dtype == object else keys


def _check_each_within_one_part(keys_by_part: Runs, parts: Sequence[Path], processes: Processes) -> None:
    """A table that was not partitioned by hyperedge would else be read as more and smaller hyperedges."""
    shared = list[Path]()
    for keys, part in keys_by_part.in_ranges(processes):
        for second in np.flatnonzero(~starts_of_runs(keys))[:1]:
            shared = shared or [parts[part[second - 1]], parts[part[second]]]
    with processes.failing_together():
        if shared:
            raise InputError(
                f"{shared[0]}: one of its hyperedges has rows in {shared[1].name} too; partition the table by "
                "hyperedge, and give no two hyperedges the same id"
            )


def _one_of_each_kind(notes: Iterable[str]) -> list[str]:
    """A thousand parts would else say the same thing a thousand times."""
    by_kind = collections.defaultdict[str, list[str]](list)
    for note in notes:
        by_kind[re.sub(r"[0-9]+|'[^']*'", "", note.partition(": ")[2])].append(note)
    return [first + (f" (and {len(more):,} more such notes)" if more else "") for first, *more in by_kind.values()]
