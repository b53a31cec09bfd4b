"""Reads a process's share of the parts. The nodes come from the table alone, so all processes number them alike."""

import collections
import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int, Shaped

from noah_jax.compute.team import Team
from noah_jax.data.hypergraph import Hypergraph, NodeId, with_edges
from noah_jax.data.pieces import Runs
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.errors import InputError, SharedError, excerpt
from noah_jax.io.assemble import NodeFinder, nodes_of_table
from noah_jax.io.columns.node_table import node_table
from noah_jax.io.file import File
from noah_jax.io.folder import ABOUT_FILE
from noah_jax.io.formats import table
from noah_jax.io.formats.detect import OR_AS_LINES
from noah_jax.io.formats.lines import line_batches, record_guesses
from noah_jax.io.formats.readings import has_one_width
from noah_jax.io.labels import Cleaned, as_sets, as_typed, parse_id, warn_of_letter_case
from noah_jax.io.members import Batch, Numbering, hyperedges_of
from noah_jax.io.options import ReadOptions
from noah_jax.io.text import load_json


def read_nodes(table_file: Path, options: ReadOptions, notes: list[str]) -> Hypergraph:
    file = File(table_file, ReadOptions(encoding=options.encoding), notes)
    found = node_table(file, options.id_column, notes)
    if found.ids is None:
        raise InputError(f"{table_file}: has no node or id column; name the one with the ids by --id_column")
    about = load_json(ours.text, ours.path) if (ours := file.beside(ABOUT_FILE)) else None
    about = about if isinstance(about, dict) else {}
    nodes = nodes_of_table(found, about.get("encoding"), options, notes)
    warn_of_letter_case(nodes.node_ids, "nodes", notes)
    return nodes


def read_parts(
    parts: Sequence[Path], nodes: Hypergraph, options: ReadOptions, notes: list[str], team: Team
) -> Hypergraph:
    """Process i of N opens only the parts whose place in sorted order is i modulo N."""
    if options.format not in (None, "lines", "table"):
        raise SharedError(f"--format is {excerpt(options.format)}, but parts hold lines or a table; drop it")
    if team.size > 1:
        known = json.dumps([[part.name for part in parts], list(nodes.node_ids)])
        team.check_same(hashlib.sha256(known.encode()).hexdigest())
    number, keys_by_part, of_parts, guesses = _KnownNodes(nodes), Runs(np.int64, np.int32), list[str](), list[str]()
    own = range(team.place, len(parts), team.size)
    # Of the ids, only those that could be taken for a comment have a say in how a part is split.
    marked = [name for name in nodes.node_ids if isinstance(name, str) and name.startswith(("#", "%", "//"))]
    _check_is_no_table((File(parts[index], options, [], nodes.node_ids) for index in own), team)

    def own_hyperedges() -> Iterator[Edges]:
        for index in own:
            file = File(parts[index], options, of_parts, marked if index else nodes.node_ids)
            record_guesses(file)
            for edges, keys in hyperedges_of(file, _batches(file), number):
                if keys is not None:
                    keys_by_part.add(_as_integers(keys), np.full(len(keys), index))
                yield edges
            guesses.append(file.guessed)

    with team.failing_together():
        edges, cleaned = as_sets(own_hyperedges())
        share = dataclasses.replace(with_edges(nodes, edges, team), guessed=max(guesses, default=""))
    _check_each_within_one_part(keys_by_part, parts, team)
    notes += _one_of_each_kind(sorted(note for own in team.share(of_parts) for note in own))
    notes += Cleaned(*team.sum(cleaned).tolist()).notes()
    if team.sum(edges.num_edges) == 0:
        raise SharedError(f"{parts[0].parent}: all of its parts are empty; give one hyperedge per line")
    return share


class _KnownNodes:
    """Turns the members of a batch into nodes."""

    def __init__(self, nodes: Hypergraph) -> None:
        self._numbering, self._find = Numbering(), NodeFinder(nodes.node_ids)
        self._node_of_label = np.zeros(0, np.int32)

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
    said = file.options.format
    return bool(file.parquet) or said == "table" or (said is None and not file.is_ours and table.is_named(file))


def _batches(file: File) -> Iterable[Batch]:
    if not file.head:
        return ()
    if _is_table(file):
        return table.batches_of(file, table.without_marks(file, table.layout_of(file)))
    return line_batches(file, int(file.first_rows.lines[0]) + bool(file.options.header))


def _check_is_no_table(files: Iterable[File], team: Team) -> None:
    """Lines are questioned as those of one file are, if all parts have one width."""
    widths, refusal = set[int](), ""
    with team.failing_together():
        for file in (file for file in files if not file.options.format and file.head):
            if file.is_ours or _is_table(file):
                continue
            widths.update(map(len, file.head))
            if len(widths) > 1 or not has_one_width(file):
                widths.add(0)
                break
            if not refusal and (claim := table.claim(file)):
                refusal = f"{file.path}: {claim.advice}{OR_AS_LINES}"
    shared = team.share([sorted(widths), refusal])
    if len({width for own, _ in shared for width in own}) == 1 and (refusals := [text for _, text in shared if text]):
        raise SharedError(min(refusals))


def _as_integers(keys: Shaped[np.ndarray, " num_edges"]) -> Int[np.ndarray, " num_edges"]:
    """A name that is no integer gets a hash of 64 bits."""

    def as_integer(name: NodeId) -> int:
        if isinstance(typed := as_typed(name), int):
            return typed
        return int.from_bytes(hashlib.blake2b(typed.encode(), digest_size=8).digest(), signed=True)

    return np.fromiter(map(as_integer, keys), np.int64, len(keys)) if keys.dtype == object else keys


def _check_each_within_one_part(keys_by_part: Runs, parts: Sequence[Path], team: Team) -> None:
    """A table that was not partitioned by hyperedge would else be read as more and smaller hyperedges."""
    shared = list[Path]()
    for keys, part in keys_by_part.in_ranges(team):
        for second in np.flatnonzero(~starts_of_runs(keys))[:1]:
            shared = shared or [parts[part[second - 1]], parts[part[second]]]
    with team.failing_together():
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
