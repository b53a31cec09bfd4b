"""Numbers and tables as plain text."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from noah_jax.base.errors import printable
from noah_jax.jobs.evidence.validate import Validation

ABSENT = "absent"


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


def paragraph(sentences: Iterable[str]) -> str:
    """Wrapped for a terminal."""
    return textwrap.fill(printable(" ".join(sentences)), 100, break_long_words=False, break_on_hyphens=False)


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


def validation_rows(validation: Validation, label: str) -> list[list[str]]:
    """With a header."""

    def show(value: float, deviation: float = math.nan) -> str:
        return (
            "undefined"
            if math.isnan(value)
            else f"{value:.2f}" + ("" if math.isnan(deviation) else f" ± {deviation:.2f}")
        )

    mean, deviation, blind, real, _ = validation
    meanings = {"detection": "0.5 is best", "utility": "1 is as the real data", "exposure": "0.5 is none"}
    rows = [
        [name, show(mean[name], deviation[name]), show(blind[name]), show(real[name]), text]
        for name, text in meanings.items()
    ]
    if not math.isnan(mean["held_out"]):
        text = f"{mean['impossible']:.0%} are impossible and left out" if mean["impossible"] else "per hyperedge"
        rows.append(["held-out log-likelihood", show(mean["held_out"], deviation["held_out"]), "", "", text])
    return [["measure", label, "attribute-blind", "real data", ""], *rows]
