"""Text to rows of cells: delimiters, quotes, comments, blank rows and stray spaces."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from noah_jax.errors import InputError, excerpt
from noah_jax.io.escapes import is_csv, may_have_escapes, unescaped

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "space": " ", "pipe": "|"}
# A file is judged by so many of its first rows, of which so many may be a title.
HEAD_ROWS, TITLE_ROWS = 1000, 5
# Enough for the largest hyperedge, with ids of 15 letters.
MAX_LINE_LENGTH = 2**24
# The delimiter is guessed from so much of the text, which is thousands of lines.
SNIFFED_CHARACTERS = 2**18
_COMMENT = re.compile(r"[ \t]*(#|%|//)")
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*"')
_INVISIBLE = "\u200b\u200e\u200f\u2060"
_ODD_LETTERS, _ODD_SPACE = "\"'\t\v\f\r\x1c\x1d\x1e\x1f", re.compile(f"[^\\S\\0-\\x7f]|[{_INVISIBLE}]")


class QuotingError(InputError):
    """Quotation marks that do not enclose cells."""


class Rows(NamedTuple):
    """The non-blank rows of a file, each with its line number."""

    path: Path
    cells: list[list[str]]
    lines: list[int]
    delimiter: str
    has_header: bool = False  # known for certain


def split_rows(
    content: str, path: Path, notes: list[str], delimiter: str | None = None, most: int = -1, start: int = 1
) -> Rows:
    """Splits by the given delimiter, or else by the one that the text suggests.

    It stops after ``most`` rows, and numbers the lines from ``start``.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    if declared := re.match(r'"?sep=(.)"?\n', content):  # Excel's hint
        delimiter, content = delimiter or declared[1], content[declared.end() - 1 :]
    sample = content[:SNIFFED_CHARACTERS].split("\n")
    data_marks = _marks_that_begin_data(sample)
    delimiter = delimiter or _guess_delimiter([line for line in sample if not _is_comment(line, data_marks)])
    if most < 0 and (plain := _plain_cells(content, delimiter)):
        return Rows(path, plain, list(range(start, start + len(plain))), delimiter)
    rows, comments = Rows(path, [], [], delimiter), []
    first_line = number = 0  # where the row under way began, or 0 between rows; and the line that was read last

    def lines() -> Iterator[str]:
        nonlocal number, first_line
        for number, line in enumerate(lines_of(content), start):
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: over {MAX_LINE_LENGTH:,} characters; split it")
            if not first_line and (line.isspace() or _is_comment(line, data_marks)):
                if not line.isspace():
                    comments.append(number)
                continue
            first_line = first_line or number
            if delimiter == " ":
                line = line.replace("\t", " ") if '"' not in line else line
            elif '"' in line:  # spaces after a closing quotation mark would be an error to `csv`
                line = re.sub(rf'(?<=")[ ]+(?={re.escape(delimiter)}(?:[^"]*"[^"]*")*[^"]*$|$)', "", line)
            is_whole_row = first_line == number and line.count('"') % 2 == 0
            yield line.rstrip(" \n") + "\n" if is_whole_row else line

    try:
        for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True):
            if any(cells := [cell.strip().strip(_INVISIBLE) for cell in row]):
                rows.cells.append(cells)
                rows.lines.append(first_line)
            first_line = 0
            if len(rows.cells) == most:
                break
    except csv.Error as error:
        raise QuotingError(f"{path}, line {first_line}: {error}; check the quotation marks") from None
    if is_csv(path) and may_have_escapes(content):
        plain = [list(map(unescaped, row)) for row in rows.cells]
        if plain != rows.cells:
            notes.append(f"{path.name}: took off the apostrophes that keep cells such as '=A1 from running as formulas")
            rows = rows._replace(cells=plain)
    if comments:
        notes.append(f"{path.name}: skipped {len(comments)} comment lines, the first at line {comments[0]}")
    return rows


def _plain_cells(content: str, delimiter: str) -> list[list[str]] | None:
    """The quick way, for text with nothing to unquote, strip or skip."""
    odd = [*set(_ODD_LETTERS) - {delimiter}, f"{delimiter} ", f" {delimiter}", " \n"]
    odd += [f"\n{mark}" for mark in (*"\n #%/", delimiter)]
    content = "\n" + content.removesuffix("\n") + "\n"
    if any(marks in content for marks in odd) or (not content.isascii() and _ODD_SPACE.search(content)):
        return None
    lines = content.split("\n")[1:-1]
    return [line.split(delimiter) for line in lines] if max(map(len, lines)) < MAX_LINE_LENGTH else None


def skip_title(rows: Rows, count: int, notes: list[str]) -> Rows:
    """Drops the rows above the data."""
    if count:
        more = f" and {count - 1} more rows of it" if count > 1 else ""
        notes.append(f"{rows.path.name}: skipped the title {excerpt(' '.join(rows.cells[0]).strip())}{more}")
    return rows._replace(cells=rows.cells[count:], lines=rows.lines[count:])


def lines_of(text: str) -> Iterator[str]:
    """With their endings, and without a copy of the whole."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _is_comment(line: str, data_marks: set[str]) -> bool:
    mark = _COMMENT.match(line)
    return bool(mark and (mark[1] not in data_marks or line[mark.end() :][:1].isspace()))


def _marks_that_begin_data(lines: list[str]) -> set[str]:
    """Ids such as hashtags begin with a comment mark. They show in later cells too, or on most lines."""
    filled = [line for line in lines if line.strip()]
    found = set()
    for mark in "#%":
        later = re.compile(rf"[,;\t ]{mark}(?!N/A)\w")
        leading = sum(bool(re.match(rf"{mark}\w", line)) for line in filled)
        if leading > len(filled) / 2 or any(later.search(line) for line in filled if line[:2] != mark + " "):
            found.add(mark)
    return found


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
