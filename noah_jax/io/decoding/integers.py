"""Lines of plain integers, parsed in bulk."""

from pathlib import Path

import numpy as np

from noah_jax.data.ragged import MOST_MARKS_PER_CODE, Edges
from noah_jax.io.labels import LabelledEdges

# The text is parsed in pieces of this length, since its temporary arrays are several times as large.
_PIECE_LENGTH = 2**23
_MOST_DIGITS = 18  # which fit in 64 bits
_TO_SPACES = bytes.maketrans(b",;\t\n", b"    ")


def parse_integers(text: str, path: Path) -> LabelledEdges | None:
    """The quick way, for text of nothing but plain integers. None for any other text."""
    values, sizes, start = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)], 0
    lines, lines_before = [np.zeros(0, np.int64)], 0
    while start < len(text):
        stop = text.find("\n", start + _PIECE_LENGTH) + 1 or len(text)
        if stop - start > 4 * _PIECE_LENGTH:
            return None
        piece = text[start:stop].encode("ascii", "replace").removesuffix(b"\n") + b"\n"
        if piece.translate(None, b"0123456789,;\t \n"):
            return None
        letters = np.frombuffer(piece, np.uint8)
        is_digit = (letters >= ord("0")) & (letters <= ord("9"))
        first, beyond = np.flatnonzero(np.diff(is_digit, prepend=False)).reshape(-1, 2).T
        has_leading_zero = (letters[first] == ord("0")) & (beyond - first > 1)
        if (beyond - first > _MOST_DIGITS).any() or has_leading_zero.any():
            return None
        per_line = np.diff(np.searchsorted(first, np.flatnonzero(letters == ord("\n"))), prepend=0)
        if len(first):
            values.append(np.fromstring(piece.translate(_TO_SPACES), np.int64, sep=" "))
        sizes.append(per_line[per_line > 0].astype(np.int32))
        lines.append(np.flatnonzero(per_line) + lines_before + 1)
        start, lines_before = stop, lines_before + len(per_line)
    labels, members = _factorize(values)
    return LabelledEdges(str(path), Edges.from_sizes(np.concatenate(sizes), members), labels, np.concatenate(lines))


def _factorize(pieces: list[np.ndarray]) -> tuple[list[int], np.ndarray]:
    """`renumber` piece by piece, which never holds all ids in 64 bits twice."""
    top = max(int(piece.max(initial=0)) for piece in pieces)
    if top > MOST_MARKS_PER_CODE * sum(map(len, pieces)):
        labels, members = np.unique(np.concatenate(pieces), return_inverse=True)
        return labels.tolist(), members
    used = np.zeros(top + 1, bool)
    for piece in pieces:
        used[piece] = True
    code = np.cumsum(used, dtype=np.int32) - 1
    return np.flatnonzero(used).tolist(), np.concatenate([code[piece] for piece in pieces])
