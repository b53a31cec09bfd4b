"""PyTorch Geometric's ``hyperedge_index``: a row of nodes above a row of their hyperedges, both from 0."""

from typing import Any

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source
from noah_jax.io.columns.values import parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim
from noah_jax.io.labels import label_pairs

# The second row names each hyperedge once for each member, so at most this share of it is distinct.
_DISTINCT_SHARE = 0.75


def claim(file: File) -> Claim | None:
    rows = _two_rows(file.head if file.document is None else file.document)
    if rows is None or len(rows[0]) < 4:
        return None
    has_repeats, is_binary = len(set(rows[1])) <= _DISTINCT_SHARE * len(rows[1]), max(map(max, rows)) < 2
    if is_binary or not has_repeats:
        return None
    advice = "its two equally long rows with many repeats look like a 2 x N hyperedge_index; use --format=pyg"
    return Claim(advice, is_certain=bool(file.document))


def read(file: File) -> Source:
    rows = _two_rows(file.rows.to_lists() if file.document is None else file.document)
    if rows is None:
        raise InputError(f"{file.path}: is not a hyperedge_index; give two equally long rows of whole numbers")
    return Source(label_pairs(str(file.path), zip(rows[1], rows[0], strict=True), file.notes), None, 0)


def _two_rows(rows: Any) -> list[list[int]] | None:
    if not isinstance(rows, list) or list(map(type, rows)) != [list, list] or not 0 < len(rows[0]) == len(rows[1]):
        return None
    numbers = [[parse_number(str(cell)) for cell in row] for row in rows]  # NumPy saves 1 as 1.0e+00
    if not all(number is not None and number >= 0 and number.is_integer() for row in numbers for number in row):
        return None
    return [[int(number or 0) for number in row] for row in numbers]
