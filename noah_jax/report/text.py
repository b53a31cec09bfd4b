"""Numbers and tables as plain text, and as JSON."""

import json
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from noah_jax.errors import printable

ABSENT = "absent"
# One very long name does not widen its column for all rows.
_WIDEST_COLUMN = 40
LINE_LENGTH = 100
# A terminal shows about so many rows of a table. ``--json`` gives all.
LISTED_ROWS = 40


def format_measure(mean: float, deviation: float) -> str:
    """Three significant digits, and the deviation to the same place."""
    if math.isnan(mean):
        return "undefined"
    places = min(max(2 - math.floor(math.log10(mean)), 0), 5) if mean > 0 else 0
    return f"{mean:.{places}f}" + ("" if math.isnan(deviation) else f" ± {deviation:.{places}f}")


def format_table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=indent)


def paragraph(sentences: Iterable[str]) -> str:
    """Wrapped for a terminal."""
    return textwrap.fill(printable(" ".join(sentences)), LINE_LENGTH, break_long_words=False, break_on_hyphens=False)


def measure_rows(
    names: Iterable[str], summaries: Sequence[tuple[dict[str, float], dict[str, float]]], absent: Mapping[str, str]
) -> list[list[str]]:
    """A row for each measure: its name, each generator's mean and deviation, and the reason if it is absent."""
    return [
        [name, *[ABSENT] * len(summaries), absent[name]]
        if name in absent
        else [name, *(format_measure(mean[name], deviation[name]) for mean, deviation in summaries), ""]
        for name in names
    ]
