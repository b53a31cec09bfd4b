"""What the text of one cell means."""

import math
import re
from collections.abc import Sequence

# Text, or several categories at once.
Cell = str | tuple[str, ...]

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "nil", "?", "-"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(("false", "no", "n", "f"), False)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]+)?") for mark in ",."}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def parse_number(cell: Cell, decimal_comma: bool = False) -> float | None:
    """Reads ``1.5``, ``1,5``, ``1,234.5`` and ``1.234,5``. ``decimal_comma`` settles ``1,234`` and ``1.234``."""
    if not isinstance(cell, str):
        return None
    text = cell.replace("\u2212", "-").replace("\xa0", "").replace("\u202f", "")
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


def parse_numbers(cells: Sequence[Cell], prefer_decimal_comma: bool) -> list[float | None]:
    """A column's numbers. One clear decimal comma in it settles all its ambiguous cells."""
    with_comma = [cell for cell in cells if isinstance(cell, str) and "," in cell]
    is_clear = any(not _GROUPED[","].fullmatch(cell) for cell in with_comma)
    decimal_comma = is_clear or (prefer_decimal_comma and any("." not in cell for cell in with_comma))
    return [parse_number(cell, decimal_comma) for cell in cells]


def parse_flag(cell: Cell) -> bool | None:
    """Reads yes/no, true/false and 1/0 in their usual spellings."""
    if not isinstance(cell, str):
        return None
    number = parse_number(cell.replace(",", "."))
    return bool(number) if number in (0, 1) else _FLAGS.get(cell.casefold())
