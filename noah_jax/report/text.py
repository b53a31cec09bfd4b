"""Numbers and tables as plain text."""

import math
from collections.abc import Mapping, Sequence

from noah_jax.base.errors import printable
from noah_jax.jobs.effects import Effect
from noah_jax.jobs.validate import Validation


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


def effect_rows(effects: Mapping[str, Effect]) -> list[list[str]]:
    """With a header. An end of an interval that the data cannot set is open."""
    rows = [["column", "ratio", "95% interval", "p-value"]]
    for name, (ratio, low, high, p_value) in effects.items():
        ends = ("0" if low < ratio / 1e5 else _three_digits(low), "∞" if high > ratio * 1e5 else _three_digits(high))
        rows.append(
            [name, "undefined", "", ""]
            if math.isnan(ratio)
            else [name, _three_digits(ratio), " to ".join(ends), f"{p_value:.3f}"]
        )
    return rows


def _three_digits(value: float) -> str:
    return format_measure(value, math.nan)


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
