"""Rows of cells, as Arrow text. Every table and every file of lines arrives in such batches, and a small one in one."""

import csv
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Bool, Int
from pyarrow import compute

from noah_jax.data.ragged import offsets_of, spans
from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.values import SHEET_ERROR
from noah_jax.io.escapes import may_have_escapes, unescaped
from noah_jax.io.text import MAX_LINE_LENGTH, Block, lines_of

TEXT = pa.large_string()
# Every kind of space, and the marks that cannot be seen.
BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\u200e\u200f\u2060"
_AS_SPACE = dict.fromkeys(map(ord, "\xa0\u2002\u2003\u2007\u2009\u202f\u3000"), " ")  # as pasted from a page
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*"')


class Rows(NamedTuple):
    """Row i is ``cells[offsets[i] : offsets[i + 1]]``."""

    offsets: Int[np.ndarray, " num_rows+1"]
    cells: pa.Array
    lines: Int[np.ndarray, " num_rows"]

    @staticmethod
    def from_lists(rows: Collection[Sequence[str]], lines: Iterable[int]) -> "Rows":
        cells = pa.array(list(itertools.chain.from_iterable(rows)), TEXT)
        return Rows(offsets_of(np.fromiter(map(len, rows), int, len(rows))), cells, np.fromiter(lines, int))

    @staticmethod
    def from_columns(columns: Sequence[pa.Array], lines: Int[np.ndarray, " num_rows"]) -> "Rows":
        by_row = np.arange(len(columns) * len(lines)).reshape(len(columns), len(lines)).T.ravel()
        return Rows(len(columns) * np.arange(len(lines) + 1), pa.concat_arrays(columns).take(by_row), lines)

    @staticmethod
    def concatenate(batches: Iterable["Rows"]) -> "Rows":
        every = [Rows.from_lists([], []), *batches]
        sizes, cells, lines = zip(*((rows.sizes, rows.cells, rows.lines) for rows in every), strict=True)
        return Rows(offsets_of(np.concatenate(sizes)), pa.concat_arrays(cells), np.concatenate(lines))

    @property
    def sizes(self) -> Int[np.ndarray, " num_rows"]:
        return np.diff(self.offsets)

    @property
    def is_filled(self) -> Bool[np.ndarray, " num_cells"]:
        return compute.binary_length(self.cells).to_numpy() > 0

    def to_lists(self) -> list[list[str]]:
        cells = as_list(self.cells)
        return [cells[start:stop] for start, stop in itertools.pairwise(self.offsets.tolist())]

    def keep_rows(self, keep: Bool[np.ndarray, " num_rows"]) -> "Rows":
        if keep.all():
            return self
        sizes = self.sizes[keep]
        return Rows(offsets_of(sizes), self.cells.take(spans(self.offsets[:-1][keep], sizes)), self.lines[keep])

    def keep_cells(self, keep: Bool[np.ndarray, " num_cells"]) -> "Rows":
        return self if keep.all() else Rows(offsets_of(keep)[self.offsets], self.cells.filter(keep), self.lines)

    def without_blank_rows(self) -> "Rows":
        is_filled = self.is_filled
        return self.keep_rows((self.sizes if is_filled.all() else np.diff(offsets_of(is_filled)[self.offsets])) > 0)

    def column(self, place: int) -> pa.Array:
        """Empty in the rows that end before it."""
        return self.cells.take(pa.array(self.offsets[:-1] + place, mask=self.sizes <= place)).fill_null("")


def as_list(cells: pa.Array) -> list:
    return cells.to_numpy(zero_copy_only=False).tolist()


def as_mask(flags: pa.Array) -> Bool[np.ndarray, " count"]:
    return flags.to_numpy(zero_copy_only=False)


# ----------------------------------------
# From text to rows.


class Dialect(NamedTuple):
    """How the text of a file is split. The default is ours, in which every letter counts."""

    delimiter: str = ","
    comment: str = ""  # a pattern for the start of a line
    blanks: str = ""  # these are taken off both ends of a cell
    has_escapes: bool = False  # of cells that a spreadsheet would run
    first_line: int = 1
    table: tuple[int, int] | None = None  # a header's line and its width, below which a row of that width is no comment


def sniff(opening: str, delimiter: str | None, known_ids: Iterable[str], has_escapes: bool) -> Dialect:
    """The dialect of a user's file. A mark that begins some of the known ids begins no comment."""
    declared = re.match(r'"?sep=(.)"?\n', opening)  # Excel's hint
    every_line = opening.translate(_AS_SPACE).split("\n")
    lines = [line for line in every_line if line.strip()]
    of_ids = {mark for name in known_ids if name.startswith(("#", "%", "//")) for mark in re.findall("^(//|.)", name)}
    marks = (mark + r"\s" * (mark in of_ids or _begins_cells(mark, lines)) for mark in ("#", "%", "//"))
    comment = rf"^[ \t]*({'|'.join(marks)})"
    delimiter = delimiter or (declared and declared[1])
    plain = [line for line in lines[bool(declared) :] if not re.match(comment, line)]
    delimiter = delimiter or _guess_delimiter(plain)
    width = _width_under_header(plain, delimiter) if len(plain) > 1 else 0
    table = (every_line.index(plain[0]) + 1, width) if width else None
    return Dialect(delimiter, comment, BLANKS, has_escapes, 2 if declared else 1, table)


def _width_under_header(lines: list[str], delimiter: str) -> int:
    """0 unless the last rows are as wide as the first, whose cells are words that do not come again."""
    header, *rows = (_QUOTED_CELL.sub("x", line).split(delimiter) for line in (lines[0], *lines[1:][-100:]))
    is_header = not any(cell[:1].isdigit() for cell in header) and all(map((set(header) - {"x", ""}).isdisjoint, rows))
    return len(header) if is_header and {len(row) for row in rows} == {len(header)} != {1} else 0


def _begins_cells(mark: str, lines: list[str]) -> bool:
    """Hashtags begin with a comment mark, but show in later cells too, or on most lines."""
    marked, later = [line for line in lines if mark in line], re.compile(rf"[,;\t ]{mark}(?!N/A)\w")
    is_leading = sum(bool(re.match(rf"{mark}\w", line)) for line in marked) > len(lines) / 2
    return is_leading or any(later.search(line) for line in marked if not line.startswith(mark + " "))


def _guess_delimiter(lines: list[str]) -> str:
    """The delimiter on most lines. Tabs and semicolons win ties, since commas also occur inside values."""
    unquoted = [line.strip() for line in _QUOTED_CELL.sub("x", "\n".join(lines)).split("\n") if line.strip()]
    counts = {mark: sum(mark in line for line in unquoted) for mark in "\t;,"}
    if _is_split_by_pipes(unquoted, max(counts.values())):
        return "|"
    best = max(counts, key=counts.__getitem__)
    spaced = sum(" " in line for line in unquoted[1:])
    only_in_title = counts[best] == 1 and best in unquoted[0] and spaced > 1
    return best if counts[best] and not only_in_title else " "


def _is_split_by_pipes(lines: list[str], lines_with_other_mark: int) -> bool:
    """Ids such as ``gi|12`` have pipes too, but then every word has."""
    piped = [line for line in lines if "|" in line]
    if len(piped) <= max(lines_with_other_mark, len(lines) / 3):
        return False
    words = [re.split(r"[\s,;]+", line) for line in piped]
    if any(len(row) > 1 for row in words) and all("|" in word for row in words for word in row):
        return False
    return lines_with_other_mark <= 1 or len({line.count("|") for line in piped[:-1] or piped}) == 1


class Split(NamedTuple):
    rows: Rows
    comments: list[int]  # their lines
    had_escapes: bool


def split_block(block: Block, dialect: Dialect, path: Path) -> Split:
    """Arrow's own reader of CSV takes neither rows of several lengths nor comments, so its kernels split the text."""
    if dialect.delimiter == " " and not block.text.isascii():
        block = block._replace(text=block.text.translate(_AS_SPACE))
    lines = compute.split_pattern(pa.array([block.text.removesuffix("\n")], TEXT), "\n").flatten()
    if (lengths := compute.binary_length(lines).to_numpy()).max() >= MAX_LINE_LENGTH:
        line = block.first_line + lengths.argmax()
        raise InputError(f"{path}, line {line}: over {MAX_LINE_LENGTH:,} characters; split it")
    numbers = block.first_line + np.arange(len(lines))
    may_have_comments = dialect.comment and any(mark in block.text for mark in "#%/")
    is_comment = as_mask(compute.match_substring_regex(lines, dialect.comment)) if may_have_comments else numbers < 0
    for row in np.flatnonzero(is_comment):
        is_comment[row] = not _is_row(lines[row].as_py(), numbers[row], dialect)
    if '"' in block.text:
        rows, comments = _split_quoted(block, is_comment, dialect, path)
    else:
        rows = _split_plain(lines, numbers, dialect.delimiter).keep_rows(~is_comment)
        comments = numbers[is_comment].tolist()
    rows = rows._replace(cells=compute.utf8_trim(rows.cells, dialect.blanks)).without_blank_rows()
    rows, cells = rows.keep_rows(rows.lines >= dialect.first_line), None
    if dialect.has_escapes and may_have_escapes(block.text):
        cells = pa.array(map(unescaped, as_list(rows.cells)), TEXT)
    had_escapes = cells is not None and not cells.equals(rows.cells)
    return Split(rows._replace(cells=cells) if had_escapes else rows, comments, had_escapes)


def _is_row(line: str, number: int, dialect: Dialect) -> bool:
    """Despite its comment mark: one that begins with a sheet's error, or a table's row of the channel #general."""
    header_line, width = dialect.table or (0, 0)
    has_width = len(_QUOTED_CELL.sub("x", line).split(dialect.delimiter)) == width
    is_of_table = number > header_line and has_width and not re.match(r"\s*(#+|%+|//+) ", line)
    return is_of_table or bool(SHEET_ERROR.match(line.lstrip()))


def _split_plain(lines: pa.Array, numbers: Int[np.ndarray, " num_lines"], delimiter: str) -> Rows:
    if delimiter == " ":
        lists = compute.ascii_split_whitespace(compute.ascii_trim_whitespace(lines))
    else:
        lists = compute.split_pattern(lines, delimiter)
    return Rows(lists.offsets.to_numpy().astype(int), lists.flatten(), numbers)


def _split_quoted(
    block: Block, is_comment: Bool[np.ndarray, " num_lines"], dialect: Dialect, path: Path
) -> tuple[Rows, list[int]]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    rows, comments, delimiter = dict[int, list[str]](), [], dialect.delimiter
    after_quote = re.compile(rf'(?<=")[ ]+(?={re.escape(delimiter)}(?:[^"]*"[^"]*")*[^"]*$|$)')
    first_line = 0  # where the row under way began, or 0 between rows

    def lines() -> Iterator[str]:
        nonlocal first_line
        for number, line in enumerate(lines_of(block.text), block.first_line):
            if not first_line and is_comment[number - block.first_line]:
                comments.append(number)
                continue
            first_line = first_line or number
            if delimiter == " ":
                line = line.replace("\t", " ") if '"' not in line else line
            elif dialect.blanks and '" ' in line:  # spaces after a closing quotation mark would be an error to `csv`
                line = after_quote.sub("", line)
            is_whole_row = dialect.blanks and first_line == number and line.count('"') % 2 == 0
            yield line.rstrip(" \n") + "\n" if is_whole_row else line

    try:
        for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=bool(dialect.blanks), strict=True):
            rows[first_line], first_line = row, 0
    except csv.Error as error:
        raise InputError(f"{path}, line {first_line}: {error}; check the quotation marks") from None
    return Rows.from_lists(rows.values(), rows), comments


# ----------------------------------------
# From rows to the columns under a header.


def header_of(head: Sequence[list[str]], place: str) -> list[str]:
    """The first row, with an empty name above R's row names."""
    header = head[0]
    if len(head) > 2 and header[0] and all(len(row) == len(header) + 1 and row[-1] for row in head[1:]):
        header = ["", *header]
    if twice := [name for at, name in enumerate(header) if name and header.index(name) < at]:
        raise InputError(f"{place}: two columns are named {excerpt(twice[0])}; rename one")
    return header


def under_header(rows: Rows, header: list[str], path: Path, notes: list[str]) -> Rows:
    """Refuses a row that does not fit it, and skips one that repeats it."""
    sizes, num_named = rows.sizes, max((place + 1 for place, name in enumerate(header) if name), default=0)
    filled_before = offsets_of(rows.is_filled)
    beyond = filled_before[rows.offsets[1:]] - filled_before[rows.offsets[:-1] + np.minimum(sizes, len(header))]
    for row in np.flatnonzero((sizes < num_named) | (beyond > 0))[:1]:
        raise InputError(
            f"{path}, line {rows.lines[row]}: {sizes[row]} cells under a header of {len(header)}; "
            "give every row one cell per column"
        )
    is_repeat = as_mask(compute.equal(rows.column(max(num_named - 1, 0)), header[num_named - 1])) & (num_named > 0)
    is_repeat[is_repeat] = [row == header for row in rows.keep_rows(is_repeat).to_lists()]
    notes += [f"{path.name}: skipped the repeated header at line {line}" for line in rows.lines[is_repeat][:1]]
    return rows.keep_rows(~is_repeat)
