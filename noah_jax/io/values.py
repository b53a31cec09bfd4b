"""What the text of one cell means."""

import math
import re

# Text, or several categories at once.
Cell = str | tuple[str, ...]

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "nil", "?", "-"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(("false", "no", "n", "f"), False)
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+([.,][0-9]+)?") for mark in ",."}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def parse_number(cell: Cell, decimal_comma: bool = False) -> float | None:
    """Reads ``1.5``, ``1,5``, ``1,234.5`` and ``1.234,5``. ``decimal_comma`` settles ``1,234``."""
    if not isinstance(cell, str):
        return None
    text = cell.replace("\u2212", "-").replace("\xa0", "").replace("\u202f", "")
    if "," in text:
        groups_by_comma = _GROUPED[","].fullmatch(text) and (not decimal_comma or "." in text)
        if groups_by_comma:
            text = text.replace(",", "")
        else:
            text = (text.replace(".", "") if _GROUPED["."].fullmatch(text) else text).replace(",", ".")
    if not _NUMBER.fullmatch(text):
        return None
    return float(text) if math.isfinite(float(text)) else None


def parse_flag(cell: Cell) -> bool | None:
    """Reads yes/no, true/false and 1/0 in their usual spellings."""
    if not isinstance(cell, str):
        return None
    number = parse_number(cell, decimal_comma=True)
    return bool(number) if number in (0, 1) else _FLAGS.get(cell.casefold())
