"""Cornell's two layouts, both 1-based: labelled hyperedges, and nverts/simplices. NAME may be left out."""

import re

import numpy as np

from noah_jax.data.columns import Cell
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.columns.table import Table
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.formats.lines import parse_lines
from noah_jax.io.labels import LabelledEdges, positions, whole_number
from noah_jax.io.marks import TIME, with_file


def claim_labelled(file: File) -> Claim | None:
    is_named = re.fullmatch(r"hyperedges(-.+)?\.txt", file.name)
    return CERTAIN if is_named and file.beside("node-labels" + file.name.removeprefix("hyperedges")) else None


def read_labelled(file: File) -> Source:
    """``hyperedges-NAME.txt`` with ``node-labels-NAME.txt``, and ``label-names-NAME.txt`` if present."""
    ending = file.name.removeprefix("hyperedges")
    label_file, name_file = file.beside("node-labels" + ending), file.beside("label-names" + ending)
    if label_file is None:
        raise InputError(f"{file.path}: has no node-labels{ending} beside it; add that, or use --format=lines")
    labelled, labels = parse_lines(file), parse_lines(label_file)
    if file.beside("node-names" + ending):
        file.notes.append(f"ignored node-names{ending}; the nodes keep their numbers")
    if name_file is None:
        names = list(map(str, labels.labels))
    else:
        listed = _read_names(name_file)
        if not listed:
            raise InputError(f"{name_file.path}: is empty; give one name per label, or remove it")
        names = [listed[index] for index in positions(labels, 1, len(listed))]
    cells: list[Cell] = [tuple(names[label] for label in row) for row in labels.edges.to_lists()]
    return Source(labelled, Table(str(label_file.path), {"label": cells}, len(cells), all_categorical=True), 1)


def claim_simplices(file: File) -> Claim | None:
    is_plain = file.name in ("nverts.txt", "simplices.txt") and file.beside("nverts.txt")
    return CERTAIN if is_plain or re.fullmatch(r".+-(nverts|simplices)\.txt", file.name) else None


def read_simplices(file: File) -> Source:
    """``NAME-nverts.txt`` and ``NAME-simplices.txt``. ``NAME-node-labels.txt`` only tells which nodes exist."""
    stem = re.sub(r"(nverts|simplices)\.txt$", "", file.name)
    size_file, member_file = (
        file.beside(stem + name) or file.other(file.path.with_name(stem + name))
        for name in ("nverts.txt", "simplices.txt")
    )
    members, counts = parse_lines(member_file), parse_lines(size_file)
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
            f"{size_file.path}: the sizes sum to {sizes.sum()}, but {member_file.name} has "
            f"{len(members.edges.members)} ids; use files that belong together"
        )
    labelled = LabelledEdges(members.place, Edges.from_sizes(sizes, members.edges.members), members.labels)
    labelled = with_file(labelled, TIME, file.beside(stem + "times.txt"), file.options)
    node_file = file.beside(stem + "node-labels.txt")
    if node_file is None:
        return Source(labelled, None, 1)
    firsts = (whole_number(line.split()[0]) for line in _read_names(node_file))
    ids = sorted({number for number in firsts if number is not None})
    positions(members, 1, None)
    return Source(labelled, Table(str(node_file.path), {}, len(ids), ids), 1)


def _read_names(file: File) -> list[str]:
    """One name per line. Names may hold commas."""
    lines = (line.strip() for line in file.text.split("\n"))
    names = [line for line in lines if line and not line.startswith("# ")]
    return [name[1:-1] if len(name) > 2 and name[0] == name[-1] == '"' else name for name in names]
