"""AHORN's text: a line of metadata, node lines ``id {json}``, then hyperedge lines ``id,id {json}``."""

import re

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import InputError
from noah_jax.io.assemble import Source, source_of_records
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import label_rows, parse_id
from noah_jax.io.marks import with_records
from noah_jax.io.text import lines_of, load_json

_WITH_RECORD = re.compile(r'[^\s{"\[]+ \{\s*(".*)?\}')


def claim(file: File) -> Claim | None:
    lines = file.first_lines
    has_metadata = len(lines) > 1 and re.fullmatch(r'\{\s*(".*)?\}', lines[0]) and lines[1][0] not in '{["'
    return CERTAIN if has_metadata or any(map(_WITH_RECORD.fullmatch, lines[:20])) else None


def read(file: File) -> Source:
    nodes: dict[NodeId, dict] = {}
    edges: dict[int, list[NodeId]] = {}
    of_edges = []
    for number, line in enumerate(lines_of(file.text), 1):
        ids, brace, rest = line.strip().partition("{")
        record = load_json(brace + rest, file.path, number) if brace else {}
        members = [parse_id(member.strip()) for member in ids.split(",") if member.strip()]
        if brace and not members and (nodes or edges):
            raise InputError(
                f"{file.path}, line {number}: a second network starts here; save each in a file of its own"
            )
        if len(members) == 1 and not edges and members[0] not in nodes:
            nodes[members[0]] = record
        elif members:
            edges[number] = members
            of_edges.append(record)
    if not edges:
        raise InputError(f"{file.path}: has no line with several ids; give the hyperedges after the nodes")
    labelled = label_rows(str(file.path), edges.values(), list(edges))
    return source_of_records(with_records(labelled, of_edges, file.options, file.notes), nodes, file.notes)
