"""Numbers and tables as plain text."""

import math
from collections.abc import Sequence

from noah_jax.base.errors import printable


def format_measure(mean: float, deviation: float) -> str:
    """Three significant digits, and the deviation to the same place."""
    if math.isnan(mean):
        return "undefined"
    places = min(max(2 - math.floor(math.log10(mean)), 0), 5) if mean > 0 else 0
    return f"{mean:.{places}f}" + ("" if math.isnan(deviation) else f" ± {deviation:.{places}f}")


def format_table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 40) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
