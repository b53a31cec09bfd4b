"""One hyperedge per line, also as the padded rows of a data frame."""

import re
from collections import Counter
from collections.abc import Sequence

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.io.assemble import Source
from noah_jax.io.columns.values import is_missing
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.rows import DELIMITERS, HEAD_ROWS, TITLE_ROWS, Rows, skip_title
from noah_jax.io.labels import LabelledEdges, from_texts, label_rows, whole_number
from noah_jax.io.recognition.claims import CERTAIN, Claim, Sureness
from noah_jax.io.recognition.foreign import Opening, what_else
from noah_jax.io.streaming.blocks import NotStreamable
from noah_jax.io.streaming.hyperedges import label_stream
from noah_jax.io.streaming.text import line_batches

# In so many lines of a real hypergraph, some node nearly always comes again.
_ENOUGH_LINES = 20
# A text in which this share of the cells are known ids is of members, whatever it looks like.
_KNOWN_SHARE = 0.8
# A text in which this share of the rows have one width is a table, with a few faulty rows.
_REGULAR_SHARE = 0.9
# Below a title, a row may have a mistyped id, but no more than this share of them.
_MISTYPED_SHARE = 0.05
# Nobody names a node so. NA and None may be real, and so have to look more like padding.
_SURE_PADDING, _LIKELY_PADDING = ("nan", "NaN", "<NA>"), ("NA", "N/A", "#N/A", "None", "null", "NULL", "-1", "-")
_MARK = re.compile(r"^[#%]|[\t;, |]")


def claim(file: File) -> Claim | None:
    """Sets of known ids leave no doubt. Any other text has to look like names, and like nothing that has more to it."""
    rows = [list(filter(None, row)) for row in file.head]
    repeats = sum(len(row) - len(set(row)) for row in rows)
    if file.is_on_known_nodes and not repeats and all(map(file.known_texts.issuperset, rows)):
        return CERTAIN
    if repeats and not file.options.padding and _trails(file.head, "0") and not _is_binary(rows):
        return Claim(Sureness.SUSPECTED, "its rows look padded with zeros; say so with --padding=0")
    return claim_of_foreign_text(file, file.first_rows) or Claim(Sureness.PLAUSIBLE, doubt=_doubt(file, rows))


def claim_of_foreign_text(file: File, rows: Rows) -> Claim | None:
    """A refusal, if the text looks like something else. A regular table may hold anything in its cells."""
    filled = [list(filter(None, row)) for row in rows.cells]
    cells = [cell for row in filled for cell in row]
    are_known = cells and sum(cell in file.known_texts for cell in cells) >= _KNOWN_SHARE * len(cells)
    if not file.text or are_known or file.integers is not None:
        return None
    if not (looks := what_else(Opening(file.text, filled, rows.delimiter))):
        return None
    widths = Counter(map(len, rows.cells))
    is_regular = any(width > 1 and count > _REGULAR_SHARE * len(filled) for width, count in widths.items())
    advice = f"{looks}, and not like one hyperedge per line; export it as a CSV table with the columns edge and node"
    return Claim(Sureness.SUSPECTED if is_regular and rows.delimiter != " " else Sureness.EVIDENT, advice)


def _doubt(file: File, rows: list[list[str]]) -> str:
    """What can be lines of members, but seldom is."""
    counts = Counter(cell for row in rows for cell in row)
    if len(rows) < _ENOUGH_LINES or not file.known_texts.isdisjoint(counts):
        return ""
    if max(map(len, rows)) == 1:
        return "no line has two members"
    is_whole = len(rows) < HEAD_ROWS
    return "no node is in two of them" if is_whole and max(counts.values()) == 1 else ""


def read(file: File) -> Source:
    record_guesses(file)
    return Source(parse_lines(file))


def record_guesses(file: File) -> None:
    """A wrong guess mostly gives unknown members, and so a refusal. With some ids it gives other hyperedges."""
    odd = [name for name in file.known_ids or () if isinstance(name, str) and _MARK.search(name)]
    splits = (name.split(mark) for name in odd for mark in DELIMITERS.values() if mark in name)
    if not file.options.delimiter and any(map(file.known_texts.issuperset, splits)):
        file.guess("the delimiter", "--delimiter")
    if any(name.startswith(("#", "%")) for name in odd):
        file.guess("what is a comment in the text", "the hyperedges as HIF, or no id that starts with # or %")


def parse_lines(file: File) -> LabelledEdges:
    options = file.options
    has_header = options.header or (options.header is None and has_numbered_header(file.head, file.known_texts))
    if has_header and options.header is None:
        file.guess("the header", "--header")
    integers = None if has_header or options.padding else file.integers
    if integers is not None:
        labelled = _stream(file, first_line=1) if file.is_streamed else integers
    else:
        _, cells, lines, _, _ = _below_header(file, has_header)
        labelled = _stream(file, min(lines, default=1)) if file.is_streamed else label_members(file, cells, lines)
    if labelled.edges.num_edges == 0:
        raise InputError(f"{file.path}: is empty; give one hyperedge per line")
    if options.header is None and not has_header and _may_be_frame_header(file.head):
        file.note("read the first row, 0, 1, 2 and so on, as a hyperedge; if it is a data frame's header, add --header")
    return labelled


def _below_header(file: File, has_header: bool) -> Rows:
    """The rows without a header or a title, and without a data frame's index."""
    rows = file.rows
    if has_header or (rows.has_header and file.options.header is None):
        has_index = len(rows.cells) > 1 and not rows.cells[0][0] and all(row[0] for row in rows.cells[1:])
        if has_index and file.is_streamed:
            raise NotStreamable(f"{file.path}: has a data frame's index; save it without")
        file.note(f"skipped the header {listing([excerpt(name) for row in rows.cells[:1] for name in row])}")
        return rows._replace(cells=[row[has_index:] for row in rows.cells[1:]], lines=rows.lines[1:])
    return skip_title(rows, _count_title_rows(rows, file.known_ids) if file.options.header is None else 0, file.notes)


def _stream(file: File, first_line: int) -> LabelledEdges:
    labelled = label_stream(file, lambda: line_batches(file, first_line))
    texts = {str(label) for label in labelled.labels if label == -1 or isinstance(label, str)}
    # Whether these pad the rows shows only in all rows together.
    odd = texts.intersection(_SURE_PADDING + _LIKELY_PADDING) if file.options.padding is None else set()
    if (odd and odd - file.known_texts) or any(re.fullmatch(r"[0-9]+\.0", text) for text in texts):
        raise NotStreamable(f"{file.path}: its rows may be padded; give whole numbers, and say what pads by --padding")
    return labelled


def label_members(file: File, cells: Sequence[Sequence[str]], lines: Sequence[int]) -> LabelledEdges:
    """Rows of members, without their padding."""
    padding = _find_padding(file, cells)
    is_padded = padding is not None or (len(set(map(len, cells))) == 1 and not all(row[-1] for row in cells))
    rows = ([cell for cell in row if cell and cell != padding] for row in cells)
    return from_texts(label_rows(str(file.path), rows, lines), file.notes, is_padded)


def has_numbered_header(head: list[list[str]], known: set[str]) -> bool:
    """``Item 1, Item 2`` or ``0, 1, 2`` above cells that are nothing like it."""
    if len(head) < 2 or len(head[0]) < 2 or any(len(row) > len(head[0]) for row in head):
        return False
    has_index = not head[0][0]
    parts = [re.fullmatch(r"(.*?)([0-9]{1,6})(\)?)", cell) for cell in head[0][has_index:]]
    stems = {part and part[1] for part in parts}
    if len(stems) > 1 or None in stems:
        return False
    numbers, stem = [int(part[2]) for part in parts if part], str(stems.pop())
    if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    if has_index and not stem:
        return True
    is_alike = re.compile(re.escape(stem) + r"[0-9]+(\.0)?\)?").fullmatch
    is_full = all(len(row) == len(head[0]) for row in head) or stem.strip(" _.(").lower() in ("item", "member", "node")
    is_data = any(is_alike(cell) for row in head[1:] for cell in row[has_index:]) or not known.isdisjoint(head[0])
    return is_full and not is_data and len(head) > 2


def _is_wordy(row: list[str]) -> bool:
    """Unlike a hyperedge with one mistyped id."""
    words = [cell for cell in row if cell and whole_number(cell) is None]
    return len(" ".join(words).split()) > 1 or len(words) == sum(map(bool, row))


def _count_title_rows(rows: Rows, known_ids: Sequence[NodeId] | None) -> int:
    """Leading rows that are unlike the rest: words above numbers, or nothing that is a known node."""
    if known_ids is not None:
        known = set(map(str, known_ids))
        is_data = [any(cell in known for cell in row) for row in rows.cells[: TITLE_ROWS + 1]]
        looks_numeric = all(whole_number(cell) is not None for cell in rows.cells[0] if cell) if is_data else True
        if any(is_data) and not is_data[0] and not looks_numeric:
            return is_data.index(True)
    is_numeric = [all(whole_number(cell) is not None for cell in row if cell) for row in rows.cells[:HEAD_ROWS]]
    count = is_numeric.index(True) if any(is_numeric) else 0
    has_no_id = all(map(_is_wordy, rows.cells[:count]))
    others = [row for row, numeric in zip(rows.cells[count:], is_numeric[count:], strict=False) if not numeric]
    are_ids = len(others) <= _MISTYPED_SHARE * len(is_numeric) and not any(map(_is_wordy, others))
    is_title = count <= TITLE_ROWS and len(is_numeric) > 3 * count and are_ids and has_no_id
    if is_title and count:
        heading = {cell for row in rows.cells[:count] for cell in row if cell and whole_number(cell) is None}
        is_title = heading.isdisjoint(map(str, known_ids or ()))
    return count if is_title else 0


def _is_binary(rows: list[list[str]]) -> bool:
    return all(cell in ("0", "1") for row in rows for cell in row[1:])


def _may_be_frame_header(head: list[list[str]]) -> bool:
    is_frame = len(set(map(len, head))) == 1 and any(is_missing(row[-1]) for row in head)
    return is_frame and head[0] == [str(number) for number in range(len(head[0]))]


def _trails(cells: Sequence[Sequence[str]], token: str) -> bool:
    """Whether rows of one width have the token, and only ever at their ends."""
    with_token = [row for row in cells if token in row]
    if not with_token or len(cells) < 2 or len(set(map(len, cells))) > 1:
        return False
    return all(row[0] != token and set(row[row.index(token) :]) == {token} for row in with_token)


def _find_padding(file: File, cells: Sequence[Sequence[str]]) -> str | None:
    if file.options.padding is not None:
        return file.options.padding or None
    for token in {row[-1] for row in cells if row}.intersection(_SURE_PADDING + _LIKELY_PADDING) - file.known_texts:
        if not _trails(cells, token):
            continue
        is_odd = not token[1:].isdigit() and all(whole_number(row[0]) is not None for row in cells)
        if token in _SURE_PADDING or is_odd or any(row[-2] == token for row in cells):
            file.note(f"took {excerpt(token)} at the ends of rows for padding; --padding= keeps it as a node")
            file.guess("the padding", f"--padding={token}")
            return token
        file.note(f"kept {excerpt(token)} as a node, though it only ends rows; if it pads them, add --padding={token}")
    return None
