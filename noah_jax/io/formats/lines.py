"""One hyperedge per line, split by commas, tabs, semicolons or spaces."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from noah_jax.base.errors import InputError, excerpt
from noah_jax.data.hypergraph import NodeId
from noah_jax.data.ragged import Edges
from noah_jax.io.labels import LabelledEdges, label_rows, parse_id, whole_number
from noah_jax.io.rows import Rows, skip_title, split_rows

_PIECE_LENGTH = 2**23
_MAX_TITLE_ROWS = 5
_NEEDS_QUOTES = re.compile(r'[\s,;"#%]|^(//|sep=|[{\[])')
_TO_SPACES = bytes.maketrans(b",;\t\n", b"    ")


def parse_lines(
    content: str | Rows,
    path: Path,
    notes: list[str],
    delimiter: str | None = None,
    known_ids: Sequence[NodeId] | None = None,
) -> LabelledEdges:
    """``known_ids`` helps to tell a title from a hyperedge."""
    labelled = parse_integers(content, path) if isinstance(content, str) and not delimiter else None
    if labelled is None:
        rows = split_rows(content, path, notes, delimiter)
        rows = skip_title(rows, _count_title_rows(rows, known_ids), notes)
        labelled = label_rows(str(path), (filter(None, row) for row in rows.cells), rows.lines)
        labelled = labelled._replace(labels=[parse_id(str(label)) for label in labelled.labels])
    if labelled.edges.num_edges == 0:
        raise InputError(f"{path}: is empty; give one hyperedge per line")
    return labelled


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
        if (beyond - first > 18).any() or ((letters[first] == ord("0")) & (beyond - first > 1)).any():
            return None
        per_line = np.diff(np.searchsorted(first, np.flatnonzero(letters == ord("\n"))), prepend=0)
        if len(first):
            values.append(np.fromstring(piece.translate(_TO_SPACES), np.int64, sep=" "))
        sizes.append(per_line[per_line > 0].astype(np.int32))
        lines.append(np.flatnonzero(per_line) + lines_before + 1)
        start, lines_before = stop, lines_before + len(per_line)
    labels, members = _factorize(values)
    return LabelledEdges(str(path), Edges.from_sizes(np.concatenate(sizes), members), labels, np.concatenate(lines))


def line_formatter(node_ids: Sequence[NodeId]) -> Callable[[Edges], str]:
    """Gives comma-separated lines. An id that could be misread is quoted as in CSV."""
    if faulty := unwritable_ids(node_ids):
        raise InputError(f"node id {excerpt(faulty[0])} cannot be told apart in a text file; write .json instead")
    texts = map(str, node_ids)
    tokens = ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]
    # The second half of the table ends a line.
    table = np.array([token + "," for token in tokens] + [token + "\n" for token in tokens], object)

    def format_lines(edges: Edges) -> str:
        entries = edges.members.astype(np.int64)
        entries[edges.offsets[1:] - 1] += len(tokens)
        return "".join(table[entries].tolist())

    return format_lines


def unwritable_ids(node_ids: Sequence[NodeId]) -> list[str]:
    """Ids that are blank, or the same as another but for their type or outer spaces."""
    counts = Counter(str(name).strip() for name in node_ids)
    return [text for text, count in counts.items() if count > 1 or not text]


def _factorize(pieces: list[np.ndarray]) -> tuple[list[int], np.ndarray]:
    top = max(int(piece.max(initial=0)) for piece in pieces)
    if top > 4 * sum(map(len, pieces)):
        labels, members = np.unique(np.concatenate(pieces), return_inverse=True)
        return labels.tolist(), members
    used = np.zeros(top + 1, bool)
    for piece in pieces:
        used[piece] = True
    code = np.cumsum(used, dtype=np.int32) - 1
    return np.flatnonzero(used).tolist(), np.concatenate([code[piece] for piece in pieces])


def _is_wordy(row: list[str]) -> bool:
    """Unlike a hyperedge with one mistyped id."""
    words = [cell for cell in row if cell and whole_number(cell) is None]
    return len(" ".join(words).split()) > 1 or len(words) == sum(map(bool, row))


def _count_title_rows(rows: Rows, known_ids: Sequence[NodeId] | None) -> int:
    """Leading rows that are unlike the rest: words above numbers, or nothing that is a known node."""
    if known_ids is not None:
        known = set(map(str, known_ids))
        is_data = [any(cell in known for cell in row) for row in rows.cells[: _MAX_TITLE_ROWS + 1]]
        looks_numeric = all(whole_number(cell) is not None for cell in rows.cells[0] if cell) if is_data else True
        if any(is_data) and not is_data[0] and not looks_numeric:
            return is_data.index(True)
    is_numeric = [all(whole_number(cell) is not None for cell in row if cell) for row in rows.cells[:1000]]
    count = is_numeric.index(True) if any(is_numeric) else 0
    has_no_id = all(map(_is_wordy, rows.cells[:count]))
    is_title = count <= _MAX_TITLE_ROWS and len(is_numeric) > 3 * count and all(is_numeric[count:]) and has_no_id
    if is_title and count:
        heading = {cell for row in rows.cells[:count] for cell in row if cell and whole_number(cell) is None}
        is_title = heading.isdisjoint(map(str, known_ids or ()))
    return count if is_title else 0
