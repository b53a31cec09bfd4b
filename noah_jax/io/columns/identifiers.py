"""Columns that tell nodes apart instead of describing them. They would only carry real people into synthetic ones."""

import re

import numpy as np

from noah_jax.data.columns import Column, Rule

# Fewer rows can all differ by chance. Up to the second number of values are categories, however few nodes have each.
_LEAST_UNIQUE_ROWS, _FEW_CATEGORIES = 4, 20
# As the last word of a name. Before another word, as in "number of visits", most of these name an amount.
_ID_WORD = re.compile(
    r"[a-z]*id|ids|no|nr|num|number|#|code|key|ref|serial|ssn|mrn|isbn|phone|tel|mobile|account|badge|passport"
)
_ORDINARY_WORD = re.compile(r"(un|pre)?paid|bid|aid|acid|fluid|liquid|solid|valid|grid|lipid|mid")
# Amounts that lie so densely would have had so many ties, and chance gives none once in 20,000 times.
_TELLING_TIES = 10
# Shorter numbers may be ranks or years. Amounts of the second length hardly all have it, but phone numbers do.
_LEAST_DIGITS, _LONG_DIGITS = 5, 8
_UNIX_TIME = re.compile(r"1[0-9]{9}([0-9]{3})*")


def why_no_attribute(column: Column, rule: Rule) -> str:
    """Empty for a column that describes the nodes. It comes as plain categories, with the rule that it would get."""
    present, is_text = int((~column.missing).sum()), rule["kind"] == "categories"
    distinct = len(rule["values"] if is_text else column.cells)
    is_unique = distinct == len(column.cells) == present >= _LEAST_UNIQUE_ROWS and "separator" not in rule
    if not (is_unique or distinct > max(_FEW_CATEGORIES, present / 2)):
        return ""
    if is_text:
        return "is free text or unique values"
    digits = [str(cell).removesuffix(".0") for cell in column.cells]
    if not all(cell.isascii() and cell.isdigit() for cell in digits):
        return ""
    is_named = _is_name_of_id(column.name)
    return "holds identifiers" if is_named or (is_unique and _are_numbered(digits)) else ""


def _is_name_of_id(name: str) -> bool:
    words = re.findall(r"[a-z]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return "id" in words or any(_ID_WORD.fullmatch(last) and not _ORDINARY_WORD.fullmatch(last) for last in words[-1:])


def _are_numbered(digits: list[str]) -> bool:
    """Whether some distinct numbers have one length, and are long or else lie too densely to all differ by chance."""
    if len(set(map(len, digits))) > 1 or len(digits) <= _FEW_CATEGORIES or all(map(_UNIX_TIME.fullmatch, digits)):
        return False
    low, high = np.quantile(list(map(float, digits)), (0.25, 0.75))
    is_dense = (len(digits) / 2) ** 2 / 2 >= _TELLING_TIES * (high - low)  # the birthday problem, on the middle half
    return len(digits[0]) >= (_LEAST_DIGITS if is_dense else _LONG_DIGITS)
