"""What the text of one cell means."""

import ast
import json
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from noah_jax.data.columns import Cell
from noah_jax.errors import InputError, excerpt

DECIMAL_MARKS, LIKELY_COMMA = ("point", "comma"), "likely comma"  # the last is for a table that is split by semicolons
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "nil", "?", "-"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(("false", "no", "n", "f"), False)
_AS_ASCII = str.maketrans("−－０１２３４５６７８９．", "--0123456789.", "\xa0\u202f")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]+)?") for mark in ",."}
_NUMBER_LIST = re.compile(r"(?:[-0-9.,\s]++|\b(?:nan|NaN|None|null)\b)*+")
SHEET_ERROR = re.compile(r"#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|N/A|FORMULA)( in [A-Z]+[0-9]+)?")
_WITH_UNIT = re.compile(
    r"([-+−]?)([^-+−0-9.,]{0,4}?) ?([-+−]?[0-9.,][0-9.,\xa0\u202f]*?)(\s?[^0-9.,\s][^\s,;|]{0,11})?"
)
# As spreadsheets, Python and pandas print one.
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", re.ASCII)
# Only these count without a space before them, so that the classes 1A and 2A stay categories.
_UNITS = re.compile(
    r"[%‰]|°[CF]?|[km]?g|lbs?|oz|[kcm]?m[²2]?|mi|ft|in|m?s|mins?|h|[hy]rs?|[dyk]|m?l|mL|[kKMGT]B|kWh?|Hz|km/h"
)


class Code(str):
    """Digits that a spreadsheet shows as a code, and not as an amount."""


def as_cell(value: object) -> str:
    """A spreadsheet's, JSON file's or data frame's value, as a CSV file would hold it."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False, default=str)
    return "" if value is None else str(value).strip().replace("\r\n", "\n").replace("\r", "\n")


def as_cells(items: Iterable[object]) -> Iterator[str]:
    """The items of a list, without the missing ones."""
    return filter(None, (as_cell(item) for item in items if item == item))


def refuse_sheet_errors(cells: Iterable[object], place: object) -> None:
    """A failed formula is neither an id nor a value."""
    for cell in cells:
        if isinstance(cell, str) and cell[:1] == "#" and (error := SHEET_ERROR.fullmatch(cell)):
            if error[1] == "FORMULA":
                raise InputError(
                    f"{place}: the formula{error[2] or ''} has no stored result; open the workbook in a spreadsheet "
                    "program, recalculate it and save it again"
                )
            raise InputError(f"{place}: has the error {excerpt(cell)}; correct that cell, or empty it")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_among(codes: Collection[str]) -> Callable[[Cell], bool]:
    """The test for an empty cell or one of some codes, in any letter case and as any spelling of its number."""
    texts, numbers = {"", *map(str.casefold, codes)}, set(map(parse_number, codes)) - {None}
    return lambda cell: isinstance(cell, str) and (cell.casefold() in texts or parse_number(cell) in numbers)


def parse_number(cell: Cell, decimal_comma: bool = False) -> float | None:
    """Reads ``1.5``, ``1,5``, ``1,234.5`` and ``1.234,5``. ``decimal_comma`` settles ``1,234`` and ``1.234``."""
    if not isinstance(cell, str):
        return None
    text = cell if cell.isascii() else cell.translate(_AS_ASCII)
    if decimal_comma and _GROUPED["."].fullmatch(text):
        text = text.replace(".", "").replace(",", ".")
    elif "," in text:
        groups_by_comma = _GROUPED[","].fullmatch(text) and (not decimal_comma or "." in text)
        if groups_by_comma:
            text = text.replace(",", "")
        else:
            text = (text.replace(".", "") if _GROUPED["."].fullmatch(text) else text).replace(",", ".")
    if not _NUMBER.fullmatch(text):
        return None
    return float(text) if math.isfinite(float(text)) else None


class Numbers(NamedTuple):
    values: list[float | None]
    unit: str = ""
    doubtful: str = ""  # a cell whose dot may group thousands or not


def parse_numbers(cells: Sequence[Cell], decimal_mark: str) -> Numbers:
    """The one parser of a column of numbers, of amounts in one unit, or of durations.

    One clear decimal mark in the column settles all its cells. Else ``decimal_mark`` does, which is one of
    `DECIMAL_MARKS`, or `LIKELY_COMMA`, or empty if nothing is known.
    """
    bare, units = strip_unit(cells)
    bare, unit = (bare, units[0]) if len(units) == 1 else (list(cells), "")
    texts = [cell for cell in bare if isinstance(cell, str)]
    commas, dots = ([text for text in texts if mark in text and text[-1].isdigit()] for mark in ",.")
    all_may_group = all(map(_GROUPED["."].fullmatch, dots))
    is_clear = not all(map(_GROUPED[","].fullmatch, commas)) or (all_may_group and any(t.count(".") > 1 for t in dots))
    is_likely = decimal_mark in ("comma", LIKELY_COMMA) and any("." not in text for text in commas)
    has_comma = is_clear or is_likely or (decimal_mark == "comma" and all_may_group and not commas)
    # Beside 950, the cell 1.200 is hardly a little over one.
    is_suspect = decimal_mark == LIKELY_COMMA or (not decimal_mark and any(len(t) == 3 and t.isdigit() for t in texts))
    doubtful = dots[0] if dots and all_may_group and is_suspect and not (commas or has_comma) else ""
    return Numbers([parse_number(cell, has_comma) for cell in bare], unit, doubtful)


def check_numbers(numbers: Numbers, place: str, what: str) -> None:
    if numbers.doubtful:
        raise InputError(
            f"{place}: the dot may group thousands in {what}, such as {excerpt(numbers.doubtful)}; if it does, give "
            "--decimal_mark=comma, and else --decimal_mark=point"
        )


def parse_flag(cell: Cell) -> bool | None:
    """Reads yes/no, true/false and 1/0 in their usual spellings."""
    if not isinstance(cell, str):
        return None
    number = parse_number(cell.replace(",", "."))
    return bool(number) if number in (0, 1) else _FLAGS.get(cell.casefold())


def strip_unit(cells: Sequence[Cell]) -> tuple[list[Cell], list[str]]:
    """The cells without their units and currency signs, and the distinct units that they had. Durations get seconds."""
    bare, units = list(cells), dict[str, str]()
    for index, cell in enumerate(cells):
        if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
            continue
        if duration := _DURATION.fullmatch(cell):
            days, hours, minutes, seconds = map(float, duration.groups("0"))
            bare[index], units["second"] = f"{((24 * days + hours) * 60 + minutes) * 60 + seconds:f}", "seconds"
            continue
        if not (match := _WITH_UNIT.fullmatch(cell)):
            continue
        sign, before, number, after = match.groups("")
        is_word = after[:1].isspace() and after[1:].replace("/", "").replace("°", "").isalpha()
        is_unit = is_word or _is_currency(after.strip()) or _UNITS.fullmatch(after.strip())
        if (before or after) and (not before or _is_currency(before)) and (not after or is_unit):
            unit = (before + after).strip()
            units.setdefault(unit.removesuffix("s") if len(unit) > 2 else unit, unit)
            bare[index] = sign + number
    return bare, list(units.values())


def parse_list(cell: str) -> tuple[str, ...] | None:
    """The items of a list as JSON, Python or NumPy prints it. None for any other text."""
    text = cell[10:-1] if cell.startswith("frozenset(") else cell
    if text[:1] + text[-1:] not in ("[]", "()", "{}"):
        return None
    if _NUMBER_LIST.fullmatch(text[1:-1]):
        return _listed_numbers(text[1:-1].replace(",", " ").split())
    if re.fullmatch(r"('[^'\\]*'\s*)+", text[1:-1]):
        return tuple(re.findall(r"'([^']*)'", text))
    for parse in (json.loads, ast.literal_eval):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about odd escapes
                items = parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        if isinstance(items, list | tuple | set) and all(isinstance(item, str | int | float | None) for item in items):
            return tuple(as_cells(sorted(items, key=str) if isinstance(items, set) else items))
        return None
    is_plain = text[0] != "(" and not re.search(r"""[][{}:"']""", text[1:-1])
    return split_list(text[1:-1], ",") if is_plain and "," in text else None


def _listed_numbers(items: list[str]) -> tuple[str, ...]:
    """A list of ids that has a gap, or once had one, is stored as floats."""
    numbers = [item for item in items if not item.isalpha()]
    are_whole = all(re.fullmatch(r"-?[0-9]+(\.0*)?", item) for item in numbers)
    return tuple(item.partition(".")[0] if are_whole else item for item in numbers)


def split_list(cell: str, separator: str) -> tuple[str, ...]:
    return tuple(filter(None, (item.strip() for item in cell.split(separator))))


def _is_currency(text: str) -> bool:
    is_sign = bool(text) and unicodedata.category(text[-1]) == "Sc"
    return is_sign or text.strip() in ("USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD")
