"""The table of a validation, for the terminal and the page alike."""

import math

from noah_jax.jobs.evidence.validate import Validation

_MEANINGS = {"detection": "0.5 is best", "utility": "1 is as the real data", "exposure": "0.5 is none"}


def validation_rows(validation: Validation, label: str) -> list[list[str]]:
    """With a header."""
    mean, deviation, blind, real, _ = validation
    rows = [
        [name, _figure(mean[name], deviation[name]), _figure(blind[name]), _figure(real[name]), meaning]
        for name, meaning in _MEANINGS.items()
    ]
    if not math.isnan(mean["held_out"]):
        text = f"{mean['impossible']:.0%} are impossible and left out" if mean["impossible"] else "per hyperedge"
        rows.append(["held-out log-likelihood", _figure(mean["held_out"], deviation["held_out"]), "", "", text])
    return [["measure", label, "attribute-blind", "real data", ""], *rows]


def _figure(value: float, deviation: float = math.nan) -> str:
    if math.isnan(value):
        return "undefined"
    return f"{value:.2f}" if math.isnan(deviation) else f"{value:.2f} ± {deviation:.2f}"
