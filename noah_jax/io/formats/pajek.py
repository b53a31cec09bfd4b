"""A two-mode Pajek network: ``*Vertices N N1``, the vertices' labels, and links between the first N1 and the rest.

The first mode is the nodes and the second the hyperedges, unless ``--rows=edges`` turns that round.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import InputError, excerpt, listing, most_nodes_for
from noah_jax.io.assemble import Source
from noah_jax.io.columns.table import Table
from noah_jax.io.columns.values import parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import ids_of_cells, label_rows
from noah_jax.io.text import lines_of

_LINKS = ("edges", "arcs", "edgeslist", "arcslist", "matrix")
_VERTICES = re.compile(r"\*\s*vertices\s+([0-9]{1,18})(?:\s+([0-9]{1,18}))?(?![0-9])", re.IGNORECASE)
_LABEL = re.compile(r'\S+\s*(?:"([^"]*)"|(\S*))')


class Section(NamedTuple):
    name: str  # in lower case, without the star
    heading: str
    lines: dict[int, str]  # by number


class Link(NamedTuple):
    one: int
    other: int
    weight: float
    line: int


def claim(file: File) -> Claim | None:
    lines = [line for line in file.first_lines if line[0] not in "%#"]
    return CERTAIN if lines and lines[0][0] == "*" and any(map(_VERTICES.match, lines)) else None


def read(file: File) -> Source:
    vertices, link_sections = _network(file)
    counts = _VERTICES.match(vertices.heading)
    if counts is None:
        raise InputError(f"{file.path}: {excerpt(vertices.heading)} has no counts; write it as in *Vertices 32 18")
    count, declared = int(counts[1]), int(counts[2] or 0)
    if declared >= count:
        raise InputError(f"{file.path}: has a first mode of {declared} among {count} vertices; correct *Vertices")
    links = [link for section in link_sections for link in _links(file, section, count, declared) if link.weight]
    if not links:
        raise InputError(f"{file.path}: has no links; list them under *Edges")
    if count > most_nodes_for(len(links) + len(vertices.lines)):
        raise InputError(f"{file.path}: states {count:,} vertices but has {len(links):,} links; correct the count")
    first_mode = declared or _guess_first_mode(file, links)
    if any(link.weight != 1 for link in links):
        file.note("ignored the weights; every link whose weight is not 0 is a membership")

    nodes, edges = range(1, first_mode + 1), range(first_mode + 1, count + 1)
    nodes, edges = (edges, nodes) if file.options.rows == "edges" else (nodes, edges)
    members: dict[int, list[int]] = {edge: [] for edge in edges}
    for one, other, _, line in links:
        if (one in nodes) == (other in nodes):
            raise InputError(
                f"{file.path}, line {line}: links two vertices of one mode; remove it, or correct *Vertices"
            )
        node, edge = (one, other) if one in nodes else (other, one)
        members[edge].append(node)

    labels = _labels(file, vertices, count)
    ids = _node_ids(file, labels, nodes)
    names = ids_of_cells([labels.get(edge, str(edge)) for edge in edges], [])
    if not file.options.rows:
        file.note(
            f"took the first {len(nodes):,} vertices, such as {excerpt(ids[0])}, for the nodes and the rest, such as "
            f"{excerpt(names[0])}, for the hyperedges; --rows=edges reads it the other way round"
        )
    labelled = label_rows(str(file.path), ([ids[node - nodes.start] for node in row] for row in members.values()))
    return Source(labelled._replace(names=names), Table(str(file.path), {}, len(ids), ids))


def _network(file: File) -> tuple[Section, list[Section]]:
    """The sections of the vertices and of the links. In a project file, partitions and vectors have vertices too."""
    sections: list[Section] = []
    for number, line in enumerate(map(str.strip, lines_of(file.text)), 1):
        if heading := re.match(r"\*\s*([A-Za-z]+)", line):
            sections.append(Section(heading[1].lower(), line, {}))
        elif line and line[0] not in "%#" and sections:
            sections[-1].lines[number] = line
    links = [section for section in sections if section.name in _LINKS]
    followed = pairwise(sections)
    vertices = [section for section, after in followed if section.name == "vertices" and after.name in _LINKS]
    if len(vertices) != 1:
        raise InputError(f"{file.path}: has {len(vertices)} networks; give one *Vertices, followed by its *Edges")
    known = ("network", "description", "vertices", *_LINKS)
    if ignored := list(dict.fromkeys(excerpt(section.heading) for section in sections if section.name not in known)):
        file.note(f"ignored the sections {listing(ignored)}")
    if sum(bool(section.lines) for section in links) > 1:
        file.note("merged the links of all its sections")
    return vertices[0], links


def _links(file: File, section: Section, count: int, first_mode: int) -> Iterator[Link]:
    if section.name == "matrix":
        yield from _matrix_links(file, section, count, first_mode)
        return
    for line, text in section.lines.items():
        words = text.split()
        if section.name.endswith("list"):
            one, *others = (_vertex(file, word, count, line) for word in words)
            yield from (Link(one, other, 1, line) for other in others)
        else:
            one, other = (_vertex(file, word, count, line) for word in [*words, ""][:2])
            weight = parse_number(words[2]) if len(words) > 2 else None  # or else drawing options follow
            yield Link(one, other, 1 if weight is None else weight, line)


def _matrix_links(file: File, section: Section, count: int, first_mode: int) -> Iterator[Link]:
    """Two modes have a row for each vertex of the first, and a column for each of the second. Rows may wrap."""
    entries = [(word, line) for line, text in section.lines.items() for word in text.split()]
    height, width = first_mode or count, count - first_mode
    if len(entries) != height * width:
        raise InputError(f"{file.path}: its *Matrix has {len(entries)} entries; give {height} rows of {width}")
    for place, (word, line) in enumerate(entries):
        if (weight := parse_number(word)) is None:
            raise InputError(f"{file.path}, line {line}: {excerpt(word)} is not a number; give 0 or 1")
        yield Link(1 + place // width, 1 + first_mode + place % width, weight, line)


def _vertex(file: File, word: str, count: int, line: int) -> int:
    if not (re.fullmatch(r"[0-9]{1,18}", word) and 1 <= int(word) <= count):
        raise InputError(f"{file.path}, line {line}: {excerpt(word)} is no vertex; give a number from 1 to {count}")
    return int(word)


def _guess_first_mode(file: File, links: list[Link]) -> int:
    """Some programs leave the second count out. The modes still show if every link crosses one place in the list."""
    last_of_first, first_of_second = max(min(link[:2]) for link in links), min(max(link[:2]) for link in links)
    if last_of_first >= first_of_second:
        raise InputError(
            f"{file.path}: is a one-mode Pajek network, a plain graph; save its links as two columns and "
            "read those with --format=pairs. If it has two modes, list one first and add its size to *Vertices"
        )
    file.note(
        f"declares no modes, but each link joins one of the first {first_of_second - 1:,} vertices to a later one"
    )
    return first_of_second - 1


def _labels(file: File, vertices: Section, count: int) -> dict[int, str]:
    labels = {}
    for line, text in vertices.lines.items():
        vertex, found = _vertex(file, text.split()[0], count, line), _LABEL.match(text)
        if found and (label := (found[1] or found[2] or "").strip()):
            labels[vertex] = label
    return labels


def _node_ids(file: File, labels: dict[int, str], nodes: range) -> list[NodeId]:
    ids = ids_of_cells([labels.get(node, str(node)) for node in nodes], file.notes)
    if len(set(ids)) == len(ids):
        return ids
    file.note("some nodes have the same label, so all go by their numbers")
    return list(nodes)
