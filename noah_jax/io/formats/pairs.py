"""A plain graph's list of links: the first two columns are a hyperedge of two."""

import re

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source
from noah_jax.io.columns.table import has_word_above_numbers
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim
from noah_jax.io.formats.table import places_of_mark
from noah_jax.io.labels import from_texts, label_rows
from noah_jax.io.marks import ROLES, with_listed

_END_NAMES = {"source", "from", "src", "u", "i", "node1"}


def claim(file: File) -> Claim | None:
    if not (re.match(r"\s*% ?a?sym\b", file.opening) and file.head and len(file.head[0]) > 2):
        return None
    return Claim("is a KONECT graph with weights or times; --format=pairs reads its links")


def read(file: File) -> Source:
    head = file.head
    has_header = bool(head) and (file.is_table or has_word_above_numbers(head) or head[0][0].lower() in _END_NAMES)
    skipped = int(has_header if file.options.header is None else file.options.header)
    cells, lines = file.rows.to_lists()[skipped:], file.rows.lines[skipped:].tolist()
    if not cells:
        raise InputError(f"{file.path}: is empty; give two nodes per line")
    if short := [line for row, line in zip(cells, lines, strict=True) if len(row) < 2 or not all(row[:2])]:
        raise InputError(f"{file.path}, line {short[0]}: has no two nodes; fill it in or remove the row")
    file.note(f"read the first two columns{', below the header,' * skipped} as pairs")
    labelled = label_rows(str(file.path), (row[:2] for row in cells), lines)
    for role in ROLES:
        for place in places_of_mark(file, role, head[0] if skipped else [""] * len(head[0]), [0, 1])[:1]:
            column = (row[place] if place < len(row) else "" for row in cells)
            labelled = with_listed(labelled, role, column, labelled.place_of, file.options, file.notes)
    return Source(from_texts(labelled, file.notes))
