"""A plain graph's list of links: the first two columns are a hyperedge of two, and any others are ignored."""

import re

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source
from noah_jax.io.columns.table import has_word_above_numbers
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim
from noah_jax.io.labels import from_texts, label_rows

_END_NAMES = {"source", "from", "src", "u", "i", "node1"}


def claim(file: File) -> Claim | None:
    if not (re.match(r"\s*% ?a?sym\b", file.opening) and file.head and len(file.head[0]) > 2):
        return None
    return Claim("is a KONECT graph with weights or times; --format=pairs reads only its links")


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
    return Source(from_texts(label_rows(str(file.path), (row[:2] for row in cells), lines), file.notes))
