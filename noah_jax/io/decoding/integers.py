"""Lines of plain integers, parsed in bulk."""

from pathlib import Path

import numpy as np

from noah_jax.data.ragged import Edges
from noah_jax.io.labels import MOST_DIGITS, LabelledEdges
from noah_jax.io.streaming.batch import Batch, Numbering

# The text is parsed in pieces of this length, since its temporary arrays are several times as large.
_PIECE_LENGTH = 2**23
_TO_SPACES = bytes.maketrans(b",;\t\n", b"    ")


def parse_integers(text: str, path: Path) -> LabelledEdges | None:
    """The quick way, for text of nothing but plain integers. None for any other text."""
    number, pieces, lines, start, line = Numbering(), [], [np.zeros(0, np.int64)], 0, 1
    while start < len(text):
        stop = text.find("\n", start + _PIECE_LENGTH) + 1 or len(text)
        if stop - start > 4 * _PIECE_LENGTH or (batch := batch_of_integers(text[start:stop], path, line)) is None:
            return None
        pieces.append(Edges.from_sizes(batch.sizes, number(batch.members)))
        lines.append(batch.lines)
        start, line = stop, line + text.count("\n", start, stop)
    return LabelledEdges(str(path), Edges.concatenate(pieces), number.labels, np.concatenate(lines))


def batch_of_integers(text: str, path: Path, first_line: int) -> Batch | None:
    content = text.encode("ascii", "replace").removesuffix(b"\n") + b"\n"
    if content.translate(None, b"0123456789,;\t \n"):
        return None
    letters = np.frombuffer(content, np.uint8)
    is_digit = (letters >= ord("0")) & (letters <= ord("9"))
    first, beyond = np.flatnonzero(np.diff(is_digit, prepend=False)).reshape(-1, 2).T
    has_leading_zero = (letters[first] == ord("0")) & (beyond - first > 1)
    if (beyond - first > MOST_DIGITS).any() or has_leading_zero.any():
        return None
    per_line = np.diff(np.searchsorted(first, np.flatnonzero(letters == ord("\n"))), prepend=0)
    values = np.fromstring(content.translate(_TO_SPACES), np.int64, sep=" ") if len(first) else np.zeros(0, np.int64)
    return Batch(path, per_line[per_line > 0], values, first_line + np.flatnonzero(per_line))
