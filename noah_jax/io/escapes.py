"""Keeps text from running as a formula when a spreadsheet opens a table of ours.

Such a cell gets an apostrophe in front, as OWASP advises. So does one that already looks escaped, which makes the
escape reversible.
"""

import re
from pathlib import Path

_SIGNS = "-=+@\t\r＝＋－＠"
_LIKE_A_FORMULA = re.compile(f"'* *[{_SIGNS}]")
_NUMBERS = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")


def escaped(cell: str) -> str:
    return "'" + cell if _LIKE_A_FORMULA.match(cell) and not _NUMBERS.fullmatch(cell) else cell


def unescaped(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and escaped(cell[1:]) == cell else cell


def is_csv(path: Path) -> bool:
    """Only these files open in a spreadsheet. In a ``.txt`` file an id such as @ann stays as it is."""
    return path.name.lower().removesuffix(".gz").endswith(".csv")


def may_have_escapes(text: str) -> bool:
    return re.search(f"' *[{_SIGNS}]", text) is not None
