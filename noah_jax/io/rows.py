"""Text or a spreadsheet to rows of cells: delimiters, quotes, comments, blank rows and stray spaces."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from noah_jax.base.errors import InputError, excerpt
from noah_jax.io.text import check_unpacked_size, decode, read_bytes

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "space": " "}
_MAX_LINE_LENGTH = 2**24
_MAX_SHEET_CELLS = 50_000_000
_SNIFFED_CHARACTERS = 2**18
_COMMENT = re.compile(r"[ \t]*(#|%|//)")
_INVISIBLE = "\u200b\u200e\u200f\u2060"


class Rows(NamedTuple):
    """The non-blank rows of a file, each with its line number."""

    path: Path
    cells: list[list[str]]
    lines: list[int]
    delimiter: str


def read_content(path: Path, notes: list[str]) -> str | Rows:
    """The text of a file, or the rows of an xlsx workbook."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted Excel file; save it as xlsx or CSV")
    return _read_workbook(content, path, notes) if content.startswith(b"PK\3\4") else decode(content, path, notes)


def split_rows(content: str | Rows, path: Path, notes: list[str], delimiter: str | None = None) -> Rows:
    """Splits by the given delimiter, or else by the one that the text suggests."""
    if isinstance(content, Rows):
        return content
    if declared := re.match(r'"?sep=(.)"?\n', content):  # Excel's hint
        delimiter, content = delimiter or declared[1], content[declared.end() - 1 :]
    sample = content[:_SNIFFED_CHARACTERS].split("\n")
    data_marks = _marks_that_begin_data(sample)
    delimiter = delimiter or _guess_delimiter([line for line in sample if not _is_comment(line, data_marks)])
    rows, comments = Rows(path, [], [], delimiter), []
    first_line = number = 0

    def lines() -> Iterator[str]:
        nonlocal number, first_line
        for number, line in enumerate(io.StringIO(content), 1):
            if len(line) > _MAX_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: over {_MAX_LINE_LENGTH:,} characters; split it")
            if not first_line and (line.isspace() or _is_comment(line, data_marks)):
                comments.extend([] if line.isspace() else [number])
                continue
            first_line = first_line or number
            if delimiter == " ":
                line = line.replace("\t", " ") if '"' not in line else line
            elif '"' in line:
                line = re.sub(rf'(?<=")[ ]+(?={re.escape(delimiter)}(?:[^"]*"[^"]*")*[^"]*$|$)', "", line)
            yield line.rstrip(" \n") + "\n" if line.count('"') % 2 == 0 and first_line == number else line

    try:
        for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True):
            _append(rows, [cell.strip().strip(_INVISIBLE) for cell in row], first_line)
            first_line = 0
    except csv.Error as error:
        raise InputError(f"{path}, line {first_line}: {error}; check the quotation marks") from None
    if comments:
        notes.append(f"{path.name}: skipped {len(comments)} comment lines, the first at line {comments[0]}")
    return rows


def read_rows(path: Path, notes: list[str], delimiter: str | None = None) -> Rows:
    return split_rows(read_content(path, notes), path, notes, delimiter)


def skip_title(rows: Rows, count: int, notes: list[str]) -> Rows:
    """Drops the rows above the data."""
    if count:
        notes.append(f"{rows.path.name}: skipped the title {excerpt(' '.join(rows.cells[0]).strip())}")
    return rows._replace(cells=rows.cells[count:], lines=rows.lines[count:])


def as_cell(value: object) -> str:
    """A spreadsheet's, JSON file's or data frame's value, as a CSV file would hold it."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def _append(rows: Rows, cells: list[str], line: int) -> None:
    if any(cells):
        rows.cells.append(cells)
        rows.lines.append(line)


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
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines if line.strip()]
    counts = {mark: sum(mark in line for line in unquoted) for mark in "\t;,"}
    best = max(counts, key=counts.__getitem__)
    spaced = sum(" " in line for line in unquoted[1:])
    only_in_title = counts[best] == 1 and best in unquoted[0] and spaced > 1
    return best if counts[best] and not only_in_title else " "


def _read_workbook(content: bytes, path: Path, notes: list[str]) -> Rows:
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_unpacked_size(path, len(content), unpacked)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _read_sheet(sheet, path) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path}: is not a readable xlsx file ({error}); save it as xlsx or CSV") from None
    if not sheets:
        raise InputError(f"{path}: has no visible sheet; unhide the one with the data")
    name = max(sheets, key=lambda title: sum(map(len, sheets[title].cells)))
    if sum(bool(rows.cells) for rows in sheets.values()) > 1:
        notes.append(f"{path.name}: read only the largest sheet, {excerpt(name)}")
    return sheets[name]


def _read_sheet(sheet: Any, path: Path) -> Rows:
    rows, num_cells = Rows(path, [], [], "\t"), 0
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        num_cells += len(values) + 1
        cells = list(map(as_cell, values))
        if not (cells and cells[0].startswith("# ")):
            _append(rows, cells, number)
        if max(num_cells, len(values) * len(rows.cells)) > _MAX_SHEET_CELLS:
            raise InputError(f"{path}: a sheet has over {_MAX_SHEET_CELLS:,} cells; save it as CSV")
    width = max(map(len, rows.cells), default=0)
    return rows._replace(cells=[row + [""] * (width - len(row)) for row in rows.cells])
