"""Cornell's two layouts, both 1-based: labelled hyperedges, and nverts/simplices."""

from pathlib import Path

import numpy as np

from noah_jax.base.errors import InputError, excerpt
from noah_jax.data.ragged import Edges
from noah_jax.io.assemble import Source
from noah_jax.io.formats.lines import parse_lines
from noah_jax.io.labels import LabelledEdges, positions, whole_number
from noah_jax.io.rows import read_content
from noah_jax.io.table import Table
from noah_jax.io.text import plain_or_gzipped, read_text
from noah_jax.io.values import Cell


def read_labelled(edge_file: Path, notes: list[str]) -> Source:
    """``hyperedges-NAME.txt``, with ``node-labels-NAME.txt`` and ``label-names-NAME.txt`` if present."""
    name = edge_file.name.removesuffix(".gz").removeprefix("hyperedges-")
    label_file, name_file = (
        plain_or_gzipped(edge_file.with_name(prefix + name)) for prefix in ("node-labels-", "label-names-")
    )
    labelled = _read_numbers(edge_file, notes)
    if plain_or_gzipped(edge_file.with_name("node-names-" + name)):
        notes.append(f"ignored node-names-{name}; the nodes keep their numbers")
    if label_file is None:
        notes.append(f"there is no node-labels-{name}, so the nodes have no attributes")
        return Source(labelled, None, 1)

    labels = _read_numbers(label_file, notes)
    if name_file is None:
        names = list(map(str, labels.labels))
    else:
        listed = _read_names(name_file, notes)
        if not listed:
            raise InputError(f"{name_file}: is empty; give one name per label, or remove it")
        names = [listed[index] for index in positions(labels, 1, len(listed))]
    cells: list[Cell] = [tuple(names[label] for label in row) for row in labels.edges.to_lists()]
    return Source(labelled, Table(str(label_file), {"label": cells}, len(cells), all_categorical=True), 1)


def read_simplices(size_file: Path, notes: list[str]) -> Source:
    """``NAME-nverts.txt`` and ``NAME-simplices.txt``. ``NAME-node-labels.txt`` only tells which nodes exist."""
    name = size_file.name.removesuffix(".gz").removesuffix("-nverts.txt")
    member_file = size_file.with_name(f"{name}-simplices.txt")
    members = _read_numbers(plain_or_gzipped(member_file) or member_file, notes)
    counts = _read_numbers(size_file, notes)
    values = [whole_number(label) for label in counts.labels]
    for index, value in enumerate(values):
        if value is None or not 0 <= value <= len(members.edges.members):
            raise InputError(
                f"{counts.where(index)}: {excerpt(counts.labels[index])} cannot be a hyperedge's size; "
                f"give a whole number up to the {len(members.edges.members)} ids of {member_file.name}"
            )
    sizes = np.array(values, np.int64)[counts.edges.members]
    if sizes.sum() != len(members.edges.members):
        raise InputError(
            f"{size_file}: the sizes sum to {sizes.sum()}, but {member_file.name} has "
            f"{len(members.edges.members)} ids; use files that belong together"
        )
    if plain_or_gzipped(size_file.with_name(f"{name}-times.txt")):
        notes.append(f"ignored {name}-times.txt; hyperedges have no time here")
    labelled = LabelledEdges(members.place, Edges.from_sizes(sizes, members.edges.members), members.labels)
    node_file = plain_or_gzipped(size_file.with_name(f"{name}-node-labels.txt"))
    if node_file is None:
        return Source(labelled, None, 1)
    firsts = (whole_number(line.split()[0]) for line in _read_names(node_file, notes))
    ids = sorted({number for number in firsts if number is not None})
    positions(members, 1, None)
    return Source(labelled, Table(str(node_file), {}, len(ids), ids), 1)


def _read_numbers(path: Path, notes: list[str]) -> LabelledEdges:
    content = read_content(path, notes)
    if isinstance(content, str) and not content.strip():
        raise InputError(f"{path}: is empty; get the file again")
    return parse_lines(content, path, notes)


def _read_names(path: Path, notes: list[str]) -> list[str]:
    """One name per line. Names may hold commas."""
    lines = (line.strip() for line in read_text(path, notes).split("\n"))
    names = [line for line in lines if line and not line.startswith("# ")]
    return [name[1:-1] if len(name) > 2 and name[0] == name[-1] == '"' else name for name in names]
