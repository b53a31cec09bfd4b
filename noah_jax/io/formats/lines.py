"""One hyperedge per line, also as the padded rows of a data frame.

Any text splits into lines and words, so that proves nothing. It is read so only on evidence: we wrote it, or its cells
are known ids, or they are of one kind and recur.
"""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa
from pyarrow import compute

from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import natural_key
from noah_jax.data.pieces import collect, pieces
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.io.assemble import Source
from noah_jax.io.columns.dates import are_dates
from noah_jax.io.columns.table import TITLE_ROWS
from noah_jax.io.columns.values import is_missing, parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import NO_IDS, LabelledEdges, from_texts, parse_id, whole_number
from noah_jax.io.marks import ROLES, TIME, TIME_OF_DAY, cells_in, flag_of, in_one_cell, with_cells
from noah_jax.io.members import Batch, as_ids, labelled_from
from noah_jax.io.rows import TEXT, Rows, as_mask

# Of the cells this share may be of another kind, and of the distinct ones half as many. So may a line in a hundred.
_ODD_CELLS, _ODD_LINES = 0.1, 0.01
# This share of the distinct lines have a cell that another has too. Fewer than the second number cannot show that.
_TIED_LINES, _LEAST_LINES = 1 / 3, 3
# Up to this share of the lines, or so many, may have one cell that no line has with another.
_LONE_SHARE, _FEW_LONE = 0.4, 4
# A name begins with a letter or a digit, has up to eight words, and does not end as a piece of a sentence does.
_NAME = re.compile(r'[#@]?\w[^\s<>{}"]*(\s+[^\s<>{}"]+){0,7}(?<![,;:])')
# Below a title, a row may have a mistyped id, but no more than this share of them.
_MISTYPED_SHARE = 0.05
# Nobody names a node so. NA and None may be real, and so have to look more like padding.
_SURE_PADDING = ("nan", "NaN", "<NA>")
PADDINGS = (*NO_IDS, "-1", "-")


def claim(file: File) -> Claim | None:
    """None for lines of members that another format may still question."""
    rows = [list(filter(None, row)) for row in file.head]
    repeats = sum(len(row) - len(set(row)) for row in rows)
    is_binary = all(cell in ("0", "1") for row in rows for cell in row[1:])
    if repeats and not file.options.padding and not is_binary and _is_padded_by_zeros(file.head):
        return Claim("its rows look padded with zeros; say so with --padding=0")
    if file.is_on_known_nodes and not repeats and all(map(file.known_texts.issuperset, rows)):
        # The number of a hyperedge can be that of a node too, but then it is not always the smaller one.
        is_ragged = len(set(map(len, rows))) > 1
        return CERTAIN if is_ragged or all(row == sorted(row, key=natural_key) for row in rows) else None
    if _has_only_integers(file):
        return None
    if _places_of_dates(file):
        return CERTAIN if len(set(map(len, file.head))) > 1 else None
    rows = member_rows(file)
    if not rows or file.knows([cell for row in rows for cell in row]):
        return None
    fault = _lack_of_evidence(rows, file.dialect.delimiter)
    cure = "export it as a CSV table with the columns edge and node"
    return Claim(f"{fault}, so it does not look like lines of members; {cure}") if fault else None


def member_rows(file: File) -> list[list[str]]:
    """The opening rows as they would be read: below any title or header, and without what may pad them."""
    rows, fillers = file.first_rows.to_lists()[rows_above(file) :], ("", *file.options.paddings, *PADDINGS)
    filled = ([cell for cell in row[_has_index(file) :] if cell not in fillers] for row in rows)
    return list(filter(None, filled))


def _kind_of(cell: str, delimiter: str) -> str | None:
    if parse_number(cell) is not None:
        return "number"
    return "name" if _NAME.fullmatch(cell) and not (delimiter == " " and cell[-1] in ".!?") else None


def _lack_of_evidence(rows: list[list[str]], delimiter: str) -> str:
    """Empty if the cells are of one kind and recur. Numbers need not. One in lines of several lengths has any kind."""
    counts, sizes = Counter(cell for row in rows for cell in row), defaultdict[str, set[int]](set)
    for row in rows:
        for cell in row:
            sizes[cell].add(len(row))
    kinds = {cell: _kind_of(cell, delimiter) for cell in counts}
    usual = max(("name", "number"), key=lambda kind: sum(counts[cell] for cell in counts if kinds[cell] == kind))
    odd = {cell for cell, kind in kinds.items() if kind != usual and len(sizes[cell]) == 1}
    odd_rows = [row for row in rows if odd.issuperset(row)]
    are_many = sum(map(counts.__getitem__, odd)) > _ODD_CELLS * counts.total()
    if are_many or len(odd) > max(_ODD_CELLS / 2 * len(counts), 1) or len(odd_rows) > _ODD_LINES * len(rows):
        example = next(row for row in odd_rows or rows if not odd.isdisjoint(row))
        return f"its cells are of several kinds, as in {excerpt(delimiter.join(example))}"
    if usual == "number":
        return ""
    lone = [row[0] for row in rows if sizes[row[0]] == {1}]
    if len(lone) > max(_LONE_SHARE * len(rows), _FEW_LONE):
        return f"many of its cells, such as {excerpt(lone[0])}, never stand with another"
    distinct = set(map(frozenset, rows))
    in_lines = Counter(cell for row in distinct for cell in row)
    num_tied = sum(any(in_lines[cell] > 1 for cell in row) for row in distinct)
    is_tied = len(distinct) < _LEAST_LINES or num_tied >= _TIED_LINES * len(distinct)
    return "" if is_tied else f"few of its cells, such as {excerpt(rows[0][0])}, come again in another line"


def read(file: File) -> Source:
    given = {role: (flag_of(role, file.options) or "").split(",") for role in ROLES}
    places = {role: [int(n) - 1 for n in names] for role, names in given.items() if all(map(str.isdecimal, names))}
    if TIME not in places and (dated := _places_of_dates(file)):
        places[TIME] = dated
        file.note(f"took the date on each line, such as {excerpt(file.head[-1][dated[0]])}, for a time and no member")
    return Source(parse_marked_lines(file, places))


def _places_of_dates(file: File) -> list[int]:
    """Of the cells that date each line, if those are at one of its ends and the others are no dates."""
    rows = [] if file.is_ours else [list(filter(None, row)) for row in file.head[rows_above(file) :]]
    for end in (0, -1) if rows and min(map(len, rows)) > 1 else ():
        if are_dates([row[end] for row in rows]) and not are_dates([row[-1 - end] for row in rows]):
            return [0, 1] if end == 0 and all(TIME_OF_DAY.fullmatch(row[1]) for row in rows) else [end]
    return []


def parse_marked_lines(file: File, places: Mapping[str, list[int]]) -> LabelledEdges:
    """By role, the places of the cells that are no members. They start each line, or end it at −1."""
    taken = sorted({place for own in places.values() for place in own})
    leading = [place for place in taken if place >= 0]
    if leading != list(range(len(leading))):
        raise InputError(f"{file.path}: in lines, times and weights come before the members; count them from 1")
    labelled = parse_lines(file, slice(len(leading) or None, -1 if -1 in taken else None))
    if not places:
        return labelled
    rows = file.rows.keep_cells(file.rows.is_filled)
    rows = rows.keep_rows(rows.lines >= rows.lines[-labelled.edges.num_edges])  # those below any title or header
    for role, own in places.items():
        texts = in_one_cell([rows.column(at) if at >= 0 else rows.cells.take(rows.offsets[1:] - 1) for at in own])
        labelled = with_cells(labelled, role, cells_in(file, texts, rows.lines), file.options, file.notes)
    return labelled


def parse_lines(file: File, members: slice = slice(None)) -> LabelledEdges:
    """``members`` is their place among the filled cells of a line."""
    num_above = rows_above(file)
    if _has_header(file) and file.head:
        file.note(f"skipped the header {listing(list(map(excerpt, file.head[0])))}")
        first_line = int(file.first_rows.lines[0]) + 1
        members = slice(1, None) if _has_index(file) else members
    else:
        first_line = file.skip_title(num_above)
    labelled = labelled_without_padding(file, functools.partial(line_batches, file, first_line, members))
    if not labelled.labels:
        raise InputError(f"{file.path}: is empty; give one hyperedge per line")
    if file.options.header is None and not num_above and _may_be_frame_header(file.head):
        file.note("read the first row, 0, 1, 2 and so on, as a hyperedge; if it is a data frame's header, add --header")
    return labelled


def line_batches(file: File, first_line: int = 1, members: slice = slice(None)) -> Iterator[Batch]:
    def as_batch(rows: Rows) -> Batch:
        rows = rows.keep_rows(rows.lines >= first_line)
        if mixes_delimiters:
            spaced = compute.replace_substring(compute.replace_substring(rows.cells, ",", " "), ";", " ")
            lists = compute.utf8_split_whitespace(spaced)
            rows = Rows(lists.offsets.to_numpy()[rows.offsets], lists.flatten(), rows.lines)
        rows = rows.keep_cells(rows.is_filled)
        if file.options.padding:
            rows = rows.keep_cells(~as_mask(compute.is_in(rows.cells, pa.array(file.options.paddings, TEXT))))
        if members != slice(None):
            place = np.arange(len(rows.cells)) - np.repeat(rows.offsets[:-1], rows.sizes)
            stop = np.repeat(rows.sizes, rows.sizes) + (members.stop or 0)
            rows = rows.keep_cells((place >= (members.start or 0)) & (place < stop))
        return Batch(file.path, rows.sizes, as_ids(rows.cells), rows.lines)

    mixes_delimiters = _has_only_integers(file) and len(set(file.opening).difference("0123456789\n")) > 1
    return in_order(as_batch, file.batches())


def _has_only_integers(file: File) -> bool:
    """Between those, every usual delimiter splits."""
    return not (file.options.delimiter or file.is_ours) and re.fullmatch(r"[0-9,;\s]+", file.opening) is not None


# ----------------------------------------
# Headers and titles.


def _has_header(file: File) -> bool:
    if file.options.header is None:
        return file.is_table or (not file.is_ours and has_numbered_header(file.head, file.known_texts))
    return file.options.header


def _has_index(file: File) -> bool:
    """A data frame's."""
    return _has_header(file) and len(file.head) > 1 and not file.head[0][0] and all(row[0] for row in file.head[1:])


def rows_above(file: File) -> int:
    return 1 if _has_header(file) else 0 if file.is_ours or file.options.header is False else _count_title_rows(file)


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


def _count_title_rows(file: File) -> int:
    """Leading rows that are unlike the rest: words above numbers, a phrase above words, or no known node."""
    head = file.head
    is_numeric = [all(whole_number(cell) is not None for cell in row if cell) for row in head]
    if all(is_numeric[:1]):
        return 0
    is_data = [not file.known_texts.isdisjoint(row) for row in head[: TITLE_ROWS + 1]]
    if any(is_data) and not is_data[0]:
        return is_data.index(True)
    first, below = list(filter(None, head[0])), (cell for row in head[1:] for cell in row)
    if len(first) == 1 and " " in first[0] and len(head) > 3 and not any(is_data) and not any(" " in c for c in below):
        return 1
    count = is_numeric.index(True) if any(is_numeric) else 0
    others = [row for row, numeric in zip(head[count:], is_numeric[count:], strict=True) if not numeric]
    are_ids = len(others) <= _MISTYPED_SHARE * len(head) and not any(map(_is_wordy, others))
    heading = {cell for row in head[:count] for cell in row if cell and whole_number(cell) is None}
    has_no_id = all(map(_is_wordy, head[:count])) and heading.isdisjoint(file.known_texts)
    return count if count <= TITLE_ROWS and len(head) > 3 * count and are_ids and has_no_id else 0


def _is_wordy(row: list[str]) -> bool:
    """Unlike a hyperedge with one mistyped id."""
    words = [cell for cell in row if cell and whole_number(cell) is None]
    return len(" ".join(words).split()) > 1 or len(words) == sum(map(bool, row))


def _may_be_frame_header(head: list[list[str]]) -> bool:
    is_frame = len(set(map(len, head))) == 1 and any(is_missing(row[-1]) for row in head)
    return is_frame and head[0] == [str(number) for number in range(len(head[0]))]


# ----------------------------------------
# Padding.


def is_padded(file: File) -> bool:
    """A table's last column can have a filler too, but then the one before it has not."""
    ends = (row[-1] for row in file.head if len(row) > 2 and row[-1] == row[-2])
    return bool(file.options.padding) or any(end in PADDINGS or _is_padded_by_zeros(file.head) for end in set(ends))


def _is_padded_by_zeros(head: list[list[str]]) -> bool:
    padded = [row for row in head if "0" in row]
    is_frame = len(head) > 1 and len(set(map(len, head))) == 1 and bool(padded)
    return is_frame and all(row[0] != "0" and set(row[row.index("0") :]) == {"0"} for row in padded)


def labelled_without_padding(file: File, batches: Callable[[], Iterable[Batch]]) -> LabelledEdges:
    """A padded frame has floats for ids, so 2.0 is 2 there."""
    is_frame = len(set(map(len, file.head))) == 1 and not all(row[-1] for row in file.head)
    labelled = labelled_from(file, batches, is_frame or bool(file.options.padding))
    labels = labelled.labels
    words = set(map(parse_id, PADDINGS)).intersection(labels) if file.options.padding is None else set()
    for word in sorted(map(str, words)) if not file.is_ours else ():
        at = labels.index(parse_id(word))
        if word in file.known_texts or not (most := _most_at_ends(labelled.edges, at)):
            continue
        is_odd = word != "-1" and all(label == word or whole_number(label) is not None for label in labels)
        if not (word in _SURE_PADDING or is_odd or most > 1):
            raise InputError(
                f"{file.path}: {excerpt(word)} only ends rows, so it may pad them or be a node; say which with "
                f"--padding={word} or --padding="
            )
        file.note(f"took {excerpt(word)} at the ends of rows for padding; --padding= keeps it as a node")
        kept = (piece.keep_members(piece.members != at) for piece in pieces(labelled.edges))
        edges = collect(Edges(piece.offsets, piece.members - (piece.members > at)) for piece in kept)
        return from_texts(labelled._replace(edges=edges, labels=[*labels[:at], *labels[at + 1 :]]), file.notes, True)
    return labelled


def _most_at_ends(edges: Edges, label: int) -> int:
    """How often a label ends a row at most. It is 0 unless the rows have one width, and have it nowhere else."""
    width, most = int(edges.offsets[1]), 0
    for piece in pieces(edges):
        if edges.num_edges < 2 or not width or (piece.sizes != width).any():
            return 0
        is_label = (piece.members == label).reshape(-1, width)
        if is_label[:, 0].any() or (is_label[:, :-1] > is_label[:, 1:]).any():
            return 0
        most = max(most, int(is_label.sum(1).max(initial=0)))
    return most
