"""The manual's tables on the maximum-entropy generator, and its plot of distance against ε."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from experiments.results import NAMES, PAPER, Table, by_model, geometric_mean, read, short
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.models.names import REFERENCE
from noah_jax.plots import COLOURS, REAL_COLOUR, add_legend, panels

NARROW, WIDE = list(PAPER)[:5], list(PAPER)[5:]
EPSILONS = ("0.5", "1", "3", "8", "none")


def figures(part: str, dataset: str, model: str, epsilon: str, measures: Sequence[str]) -> np.ndarray:
    rows = read(f"privacy_{part}")
    (row,) = (row for row in rows if (row["dataset"], row["model"], row["epsilon"]) == (dataset, model, epsilon))
    return np.array([float(row[measure]) for measure in measures])


def over_published(dataset: str, model: str, epsilon: str) -> float:
    published = by_model("published", dataset, INTERPLAY)["NoAH"]
    return geometric_mean(figures("distances", dataset, model, epsilon, INTERPLAY) / published)


def overall(epsilon: str) -> float:
    return geometric_mean(over_published(name, "maxent", epsilon) for name in NARROW)


def distances() -> Table:
    table = [["ε", *(NAMES[name] for name in NARROW), "All", "KS of degrees", "KS of sizes"]]
    for label, model, epsilon in [*((one, "maxent", one) for one in EPSILONS[::-1]), ("HyperCL", REFERENCE, "none")]:
        ratios = [over_published(name, model, epsilon) for name in NARROW]
        margins = np.mean([figures("distances", name, model, epsilon, ("degrees", "sizes")) for name in NARROW], 0)
        table.append([label, *(f"{value:.2f}" for value in (*ratios, geometric_mean(ratios), *margins))])
    return table


def wide() -> Table:
    table = [["Dataset", "ε", *INTERPLAY, "All six", "Exposure", "HyperCL's exposure"]]
    for name in WIDE:
        for epsilon in ("none", "3"):
            ours, blind = ("maxent", epsilon), (REFERENCE, "none")
            ratios = figures("distances", name, *ours, INTERPLAY) / figures("distances", name, *blind, INTERPLAY)
            exposures = [figures("exposure", name, *one, ["exposure"])[0] for one in (ours, blind)]
            values = (*ratios, geometric_mean(ratios), *exposures)
            table.append([NAMES[name], epsilon, *(f"{value:.2f}" for value in values)])
    return table


def nodes() -> Table:
    table = [
        [
            "Dataset",
            "ε",
            "Over the published NoAH",
            "Over HyperCL",
            "Error of the effect",
            "KS of degrees",
            "KS of sizes",
        ]
    ]
    names, ratios = {name.rpartition("/")[2]: label for name, label in NAMES.items()}, dict[str, list[float]]()
    for row in read("privacy_nodes"):
        name, epsilon, ratio = row["dataset"], row["epsilon"], ""
        if name in PAPER:
            published = by_model("published", name, INTERPLAY)["NoAH"]
            ratio = f"{(mean := geometric_mean([float(row[measure]) for measure in INTERPLAY] / published)):.2f}"
            ratios.setdefault(epsilon, []).extend([mean] * (name in NARROW[1:]))
        rest = (f"{float(row[measure]):.2f}" for measure in ("degrees", "sizes"))
        table.append(
            [names[name], epsilon, ratio, f"{float(row['over_blind']):.2f}", f"{float(row['effect_error']):.0%}", *rest]
        )
    return table + [
        ["The first four", epsilon, f"{geometric_mean(own):.2f}", *[""] * 4] for epsilon, own in ratios.items()
    ]


def audit(name: str = "privacy_audit") -> Table:
    return [
        ["Stated ε", "Noise left in", "The attack is right", "Measured ε, at least"],
        *(
            [
                row["stated_epsilon"],
                f"{float(row['noise']):.0%}",
                f"{float(row['accuracy']):.1%}",
                f"{float(row['measured_epsilon']):.2f}",
            ]
            for row in read(name)
        ),
    ]


def sweeps() -> Table:
    header = ["Dataset", "Largest size", "Without attributes: needed", "Default", "With them: needed", "Default"]
    rows = (list(row.values()) for row in read("privacy_sweeps"))
    return [header, *([NAMES[name], *(f"{int(count):,}" for count in counts)] for name, *counts in rows)]


def times() -> Table:
    table = [["Command", "ε", "Seconds", "Peak memory, GB"]]
    for row in read("benchmark_maxent"):
        start, _, end = row["work"].rpartition(" ")
        table.append([f"{start} {NAMES.get(end, end)}", row["epsilon"], short(row["seconds"]), short(row["peak_gb"])])
    return table


def plot() -> Figure:
    figure, ((panel,),) = panels(1, 1, 3.0)
    places = [*np.log2([float(epsilon) for epsilon in EPSILONS[:-1]]), 4.5]

    def draw(values: list[float], label: str, **style: object) -> None:
        panel.plot(places[:-1], values[:-1], marker="o", label=label, **style)
        panel.plot(places[-1], values[-1], marker="o", **style)

    for name, colour in zip(NARROW, COLOURS, strict=False):
        draw([over_published(name, "maxent", one) for one in EPSILONS], NAMES[name], color=colour, lw=1, markersize=3)
    draw([overall(epsilon) for epsilon in EPSILONS], "all five", color=REAL_COLOUR, lw=2.5)
    panel.axhline(1, color="grey", linestyle=":")
    panel.text(places[-1], 1.02, "the published NoAH, without privacy", color="grey", ha="right", fontsize=9)
    panel.set_xticks(places, [*EPSILONS[:-1], "no privacy"])
    panel.set_yticks([0, 0.25, 0.5, 0.75, 1])
    panel.set(xlabel="ε (smaller is safer)", ylabel="distance to the real data", ylim=(0, None))
    add_legend(figure, panel)
    return figure


TABLES: dict[str, Callable[[], Table]] = {
    "privacy distances": distances,
    "privacy wide": wide,
    "privacy audit": audit,
    "privacy nodes": nodes,
    "privacy node audit": lambda: audit("privacy_node_audit"),
    "privacy sweeps": sweeps,
    "privacy times": times,
}
