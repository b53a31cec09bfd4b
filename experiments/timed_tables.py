"""The manual's tables on data with times."""

import itertools
import math
from collections.abc import Callable

from experiments.results import NAMES, Table, read

_DISTANCES = ("repeats", "durations", "pauses", "activity", "partners", "clock")


def reach() -> Table:
    table = [["Dataset", "Events", "Weak", "Middling", "Strong", "Off, at worst"]]
    for name, rows in itertools.groupby(read("timed_fidelity"), lambda row: row["dataset"]):
        real, *others = rows
        theirs = [float(real[f"reach_{index}"]) for index in range(3)]
        cells = (f"{share:.1%} at {real[f'chance_{index}']}" for index, share in enumerate(theirs))
        table.append([NAMES[name], "real", *cells, ""])
        for row in others:
            ours = [float(row[f"reach_{index}"]) for index in range(3)]
            off = max(abs(one / other - 1) for one, other in zip(ours, theirs, strict=True))
            table.append(["", row["events"], *(f"{share:.1%}" for share in ours), f"{off:.0%}"])
    return table


def distances() -> Table:
    table = [["Dataset", "Events", *(f"`{name}`" for name in (*_DISTANCES, "distinct", "copied_events"))]]
    for row in read("timed_fidelity"):
        if row["events"] != "real":
            cells = ("absent" if math.isnan(float(row[name])) else f"{float(row[name]):.2f}" for name in _DISTANCES)
            shares = (f"{float(row[name]):.1%}" for name in ("distinct", "copied_events"))
            table.append([NAMES[row["dataset"]], row["events"], *cells, *shares])
    return table


def calendar() -> Table:
    figures = {
        "weak": "Attack rate at 0.01",
        "strong": "At 0.03",
        "later": "Later days",
        "saved": "Saved",
        "away": "Away",
        "returning": "Returning",
    }
    table = [["Dataset", "Events", *figures.values(), "Later events"]]
    for row in read("timed_calendar"):
        name = NAMES[row["dataset"]] if row["events"] == "real" else ""
        shares = (f"{float(row[figure]):.1%}" for figure in figures)
        table.append([name, row["events"], *shares, f"{float(row['later_events']):,.0f}"])
    return table


def cost() -> Table:
    table = [["Events", "Model", "Seconds", "Peak memory, GB"]]
    for row in read("timed_cost"):
        model = row["model"] or "the closer of two"
        table.append([f"{int(row['events']):,}", model, f"{float(row['seconds']):.0f}", f"{float(row['peak_gb']):.2f}"])
    return table


TABLES: dict[str, Callable[[], Table]] = {
    "reach": reach,
    "timed distances": distances,
    "calendar": calendar,
    "timed cost": cost,
}
