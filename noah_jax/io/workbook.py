"""The largest sheet of an xlsx workbook, as rows of the text that a person sees in it."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from noah_jax.errors import MAX_TABLE_CELLS, InputError, excerpt
from noah_jax.io.columns.values import Code, as_cell
from noah_jax.io.text import all_bytes, check_unpacked_size

Grid = dict[int, list[str]]  # by row number
_HIDDEN = re.compile(rb"<(?:\w+:)?(row|col) [^>]*hidden=[\"'](?:1|true)")  # as a filter hides rows too


def read_workbook(path: Path, notes: list[str], takes_first_sheet: bool = False) -> Grid:
    import openpyxl

    content = all_bytes(path)

    def load(data_only: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_unpacked_size(path, len(content), sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            visible = [sheet for sheet in load(True).worksheets if sheet.sheet_state == "visible"]
            if not visible:
                raise InputError(f"{path}: has no visible sheet; unhide the one with the data")
            grids, hidden = {}, {}
            strings, is_uncalculated = _shared_strings(archive), _asks_for_calculation(archive)
            for sheet in visible[: 1 if takes_first_sheet else None]:
                # In the mode that streams, openpyxl tells of no merged cells, hidden ones or formulas.
                xml = archive.read(sheet._worksheet_path)
                formulas = load(False)[sheet.title] if re.search(rb"<(\w+:)?f[ >]", xml) else sheet
                sheet._shared_strings = strings or sheet._shared_strings
                cells = _read_sheet(sheet, formulas, is_uncalculated, path)
                grids[sheet.title] = cells, re.findall(rb'mergeCell ref="([\w:]+)"', xml)
                hidden[sheet.title] = set(_HIDDEN.findall(xml))
        name = max(grids, key=lambda title: sum(map(len, grids[title][0].values())))
        grid = _with_merged_cells(*grids[name], path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path}: is not a readable xlsx file ({error}); save it as xlsx or CSV") from None
    if sum(bool(cells) for cells, _ in grids.values()) > 1:
        notes.append(f"{path.name}: read only the largest sheet, {excerpt(name)}")
    for tag, kind in ((b"row", "rows"), (b"col", "columns")):
        if tag in hidden[name]:
            notes.append(f"{path.name}: read the hidden {kind} too; delete them if they are not to count")
    if lost := [number for number, row in grid.items() if "#N/A" in row]:
        cell = f"{openpyxl.utils.get_column_letter(grid[lost[0]].index('#N/A') + 1)}{lost[0]}"
        notes.append(f"{path.name}: the error #N/A counts as a missing value, first in {cell}")
    return grid


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    return next((archive.read(entry) for entry in archive.namelist() if entry.lower().endswith(name)), b"")


def _asks_for_calculation(archive: zipfile.ZipFile) -> bool:
    """Writers that do not calculate say so, and store 0 for each formula. openpyxl reports this flag as always set."""
    return re.search(rb"fullCalcOnLoad=[\"'](1|true)", _part(archive, "/workbook.xml")) is not None


def _shared_strings(archive: zipfile.ZipFile) -> list[str]:
    """Empty if openpyxl's will do. It takes out the escape of an underscore, after which no other can be trusted."""
    from openpyxl.cell.text import Text
    from openpyxl.xml.functions import fromstring

    xml = _part(archive, "/sharedstrings.xml")
    if b"x005F_" not in xml:
        return []
    return [Text.from_tree(node).content for node in fromstring(xml) if node.tag.endswith("}si")]


def _read_sheet(sheet: Any, formulas: Any, is_uncalculated: bool, path: Path) -> Grid:
    grid, num_cells = Grid(), 0
    results: dict[int, dict[int, Any]] = {}  # of the formulas, by column and row
    sheet.reset_dimensions()
    formulas.reset_dimensions()
    pairs = ((row, row) for row in sheet.rows) if formulas is sheet else zip(sheet.rows, formulas.rows, strict=True)
    for number, (row, written) in enumerate(pairs, 1):
        num_cells += len(row) + 1
        cells = list(map(_shown, row, written))
        if any(cells) and not cells[0].startswith("# "):
            grid[number] = cells
            for cell, formula in zip(row, written, strict=True) if is_uncalculated else ():
                if formula.data_type == "f":
                    results.setdefault(formula.column, {})[number] = cell.value
        _check_size(max(num_cells, len(row) * len(grid)), path)
    for column, by_row in results.items():
        if not any(by_row.values()):  # a writer may also be given the results, and then some are not 0
            for number in by_row:
                grid[number][column - 1] = _without_result(column, number)
    return grid


def _without_result(column: int, row: int) -> str:
    """It is refused once the cell turns out to be used."""
    from openpyxl.utils import get_column_letter

    return f"#FORMULA in {get_column_letter(column)}{row}"


def _unescaped(text: str) -> str:
    """A letter that XML cannot hold is stored as its UTF-16 code, as in ``_x000D_``."""
    if "_x" not in text:
        return text
    text = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _shown(cell: Any, written: Any) -> str:
    if cell.value is None:
        lacks_result = written.data_type == "f" and cell.data_type == "n"
        return _without_result(written.column, written.row) if lacks_result else ""
    if cell.data_type == "e" and cell.value != "#N/A":
        return f"{cell.value} in {cell.coordinate}"
    text = as_cell(_unescaped(cell.value) if isinstance(cell.value, str) else cell.value)
    if cell.data_type == "n" and text.isdigit():
        layout = re.sub(r'[\\"]', "", cell.number_format or "")
        if re.fullmatch(r"00[-0 ]*", layout):
            digits = iter(text.zfill(layout.count("0")))
            fits = len(text) <= layout.count("0")
            return Code("".join(next(digits) if mark == "0" else mark for mark in layout) if fits else text)
    return text


def _with_merged_cells(grid: Grid, ranges: list[bytes], path: Path) -> Grid:
    """Every cell of a merged range gets its value, unless that is a title across the table."""
    from openpyxl.utils import range_boundaries

    width, filled = max(map(len, grid.values()), default=0), 0
    _check_size(width * len(grid), path)
    grid = {number: row + [""] * (width - len(row)) for number, row in grid.items()}
    for left, top, right, bottom in (range_boundaries(text.decode()) for text in ranges):
        if top not in grid or left > width or (right > left and sum(map(bool, grid[top])) == 1):
            continue
        right = min(right, width)
        filled += (bottom - top + 1) * (right - left + 1)
        _check_size(filled, path)
        for number in filter(grid.__contains__, range(top, bottom + 1)):
            grid[number][left - 1 : right] = [grid[top][left - 1]] * (right - left + 1)
    return grid


def _check_size(num_cells: int, path: Path) -> None:
    if num_cells > MAX_TABLE_CELLS:
        raise InputError(f"{path}: a sheet has over {MAX_TABLE_CELLS:,} cells; save it as CSV")
