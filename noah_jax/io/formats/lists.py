"""Hyperedges as lists: a JSON list of lists, an object from names to lists, or one list per line."""

from typing import Any

from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.columns.values import as_cells, parse_list
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import from_texts, label_rows
from noah_jax.io.text import lines_of


def claim(file: File) -> Claim | None:
    if _lists_in(file.document) is not None:
        return CERTAIN
    is_listed = file.first_lines and all(_parse_line(line) is not None for line in file.first_lines)
    return CERTAIN if is_listed and not isinstance(file.document, dict) else None


def read(file: File) -> Source:
    if (lists := _lists_in(file.document)) is not None:
        labelled = label_rows(str(file.path), map(as_cells, lists))
        names = list(file.document) if isinstance(file.document, dict) else None
        return Source(from_texts(labelled._replace(names=names), file.notes))
    rows = {}
    for number, line in enumerate(lines_of(file.text), 1):
        if line.strip():
            if (members := _parse_line(line)) is None:
                raise InputError(f"{file.path}, line {number}: {excerpt(line)} is not a list; write it as [1, 2, 3]")
            rows[number] = members
    if not rows:
        raise InputError(f"{file.path}: is empty; give one list per line")
    return Source(from_texts(label_rows(str(file.path), rows.values(), list(rows)), file.notes))


def _parse_line(line: str) -> tuple[str, ...] | None:
    return parse_list(line.strip().removesuffix(",").strip('"'))


def _lists_in(document: Any) -> list[list] | None:
    rows = list(document.values()) if isinstance(document, dict) and "incidences" not in document else document
    if not (isinstance(rows, list) and all(isinstance(row, list) for row in rows) and any(rows)):
        return None
    return rows if all(type(member) in (int, str, float) for row in rows for member in row) else None
