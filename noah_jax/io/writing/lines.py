"""Hyperedges as comma-separated lines."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from noah_jax.data.hypergraph import NodeId
from noah_jax.data.ragged import Edges, offsets_of, spans
from noah_jax.errors import InputError, excerpt
from noah_jax.io.escapes import escaped

_NEEDS_QUOTES = re.compile(r'[\s,;|"#%]|^(//|sep=|[{\[(])')
# Ids are filled up to whole words of so many bytes, with a byte that UTF-8 never has. Then NumPy can copy them.
_WORD, _FILLER = 8, b"\xff"


def line_formatter(node_ids: Sequence[NodeId], for_spreadsheets: bool = False) -> Callable[[Edges], str]:
    """An id that could be misread is quoted as in CSV."""
    check_writable_ids(node_ids)

    def spelling(name: NodeId) -> bytes:
        if isinstance(name, int):
            return b"%d" % name
        return quoted(escaped(name) if for_spreadsheets else name).encode(errors="backslashreplace")

    filled = [word.ljust(len(word) | _WORD - 1, _FILLER) for word in map(spelling, node_ids)]
    words = np.frombuffer(b",".join([*filled, b""]), np.uint64)
    num_words = np.fromiter(map(len, filled), np.int32, len(filled)) // _WORD + 1
    first_word = offsets_of(num_words)[:-1].astype(np.min_scalar_type(len(words)))

    def format_lines(edges: Edges) -> str:
        lengths = num_words[edges.members]
        letters = words[spans(first_word[edges.members].astype(np.int64), lengths)].view(np.uint8)
        letters[_WORD * offsets_of(lengths)[edges.offsets[1:]] - 1] = ord("\n")  # in the place of each last comma
        return letters.tobytes().translate(None, _FILLER).decode()

    return format_lines


def quoted(text: str, pattern: re.Pattern[str] = _NEEDS_QUOTES) -> str:
    return '"' + text.replace('"', '""') + '"' if pattern.search(text) else text


def check_writable_ids(node_ids: Sequence[NodeId]) -> None:
    if faulty := unwritable_ids(node_ids):
        raise InputError(f"node id {excerpt(faulty[0])} cannot be told apart in such a file; write .json instead")


def unwritable_ids(node_ids: Sequence[NodeId]) -> list[str]:
    """Ids that are blank, or the same as another but for their type or outer spaces."""
    if isinstance(node_ids, range) or all(isinstance(name, int) for name in node_ids):
        return []
    counts = Counter(str(name).strip() for name in node_ids)
    return [text for text, count in counts.items() if count > 1 or not text]
