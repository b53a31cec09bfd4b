"""Reads a process's share of the parts. The nodes come from the table alone, so all processes number them alike."""

import collections
import dataclasses
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from noah_jax.compute.team import Team
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.pieces import Runs
from noah_jax.data.ragged import Edges, starts_of_runs
from noah_jax.errors import InputError, SharedError, excerpt
from noah_jax.io.assemble import NodeFinder, nodes_of_table
from noah_jax.io.columns.node_table import node_table
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.json_text import load_json
from noah_jax.io.formats.tables import memberships
from noah_jax.io.formats.text.lines import record_guesses
from noah_jax.io.labels import Cleaned, as_sets, parse_id, warn_of_letter_case
from noah_jax.io.options import ReadOptions
from noah_jax.io.parts.folder import ABOUT_FILE
from noah_jax.io.recognition.headers import claim_without_header
from noah_jax.io.streaming.batch import Batch, Numbering
from noah_jax.io.streaming.hyperedges import hyperedges_of
from noah_jax.io.streaming.text import line_batches

# In fewer lines, hyperedges can look like the rows of a table by chance.
_ENOUGH_LINES = 20


def read_nodes(table_file: Path, options: ReadOptions, notes: list[str]) -> Hypergraph:
    file = File(table_file, ReadOptions(encoding=options.encoding), notes)
    table = node_table(file.rows, options.id_column, notes)
    if table.ids is None:
        raise InputError(f"{table_file}: has no node or id column; name the one with the ids by --id_column")
    about = load_json(ours.text, ours.path) if (ours := file.beside(ABOUT_FILE)) else None
    nodes = nodes_of_table(table, about.get("encoding") if isinstance(about, dict) else None, options, notes)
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
    number, keys_by_part, of_parts = _KnownNodes(nodes), Runs(np.int64, np.int32), list[str]()

    guesses = list[str]()

    def own_hyperedges() -> Iterator[Edges]:
        for index in range(team.place, len(parts), team.size):
            file = File(parts[index], options, of_parts, is_streamed=True)
            if index == 0:
                of_ids = dataclasses.replace(file, known_ids=nodes.node_ids)
                record_guesses(of_ids)
                file.guessed = of_ids.guessed
            for edges, keys in hyperedges_of(_batches(file), number):
                if keys is not None:
                    keys_by_part.add(keys, np.full(len(keys), index))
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


def _batches(file: File) -> Iterable[Batch]:
    options = file.options
    if not (options.header or options.node_column or options.format) and _is_ragged_integers(file):
        return line_batches(file, 1)
    is_table = options.format == "table" or (options.format is None and memberships.is_named(file))
    if file.is_parquet or (is_table and file.head):
        return memberships.batches_of(file, is_part=True)
    if options.header and file.head:
        return line_batches(file, file.first_rows.lines[0] + 1)
    if options.format is None and len(file.head) >= _ENOUGH_LINES and (claim := claim_without_header(file.head)):
        file.note(f"read one hyperedge per line, but {claim.advice}; --format=lines confirms it")
        file.guess("the format", "--format=lines")
    return line_batches(file, 1)


def _is_ragged_integers(file: File) -> bool:
    """That is no table, and is quicker to see."""
    return file.integers is not None and len(np.unique(file.integers.edges.sizes)) > 1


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
