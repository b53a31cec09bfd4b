"""Rewrites the tables in the docs from the CSV files in ``docs/results/csv``, so that no figure is typed in.

A table stands between ``<!-- table: NAME -->`` and ``<!-- end -->``.
"""

import re
import statistics
from collections.abc import Callable, Sequence

import numpy as np
from absl import app, flags

from experiments import large_tables, privacy_tables, timed_tables
from experiments.results import (
    NAMES,
    PAPER,
    ROOT,
    Record,
    Table,
    as_it_is,
    by_model,
    geometric_mean,
    read,
    short,
)
from noah_jax.metrics.distances import average_rank
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.structure import STRUCTURE

PLUS = "NoAH-plus"
# Our further rows, and the published row that each is set against.
VARIANT_OF = {
    "NoAH paper": "NoAH",
    "NoAH default": "NoAH",
    "HyperLap+": "HyperLAP",
    "THera no redraw": "THera",
    "HyCoSBM any size": "HyCoSBM",
}


PUBLISHED = flags.DEFINE_string(
    "published", None, "A folder with the paper's tables, as interplay.csv and structure.csv."
)


def our_rows() -> list[str]:
    """Each variant right after the row that it varies."""
    labels = list(dict.fromkeys(row["model"] for row in read("comparison") if row["model"] != PLUS))
    return sorted(labels, key=lambda label: labels.index(VARIANT_OF.get(label) or label))


def against_published(measures: Sequence[str], compare: Callable, overall: Callable) -> Table:
    table = [["Generator", *PAPER.values(), "All"]]
    sources = [(by_model("comparison", name, measures), by_model("published", name, measures)) for name in PAPER]
    for label in our_rows():
        if (base := VARIANT_OF.get(label, label)) in sources[0][1]:
            values = [compare(ours[label], theirs[base]) for ours, theirs in sources]
            table.append([label, *(f"{value:.2f}" for value in [*values, overall(values)])])
    return table


def ranks(measures: Sequence[str]) -> Table:
    labels = list(by_model("published", next(iter(PAPER)), measures))
    ours, theirs = (
        np.array(
            [average_rank(np.array([by_model(source, name, measures)[label] for label in labels])) for name in PAPER]
        ).T
        for source in ("comparison", "published")
    )
    cells = [
        [f"{a:.1f} ({b:.1f})" for a, b in zip([*x, x.mean()], [*y, y.mean()], strict=True)]
        for x, y in zip(ours, theirs, strict=True)
    ]
    return [
        ["Generator", *PAPER.values(), "All"],
        *([labels[i], *cells[i]] for i in np.argsort(ours.mean(1))),
    ]


def best_published(dataset: str) -> np.ndarray:
    return np.min(list(by_model("published", dataset, INTERPLAY).values()), axis=0)


def plus_structure_ranks(dataset: str) -> tuple[float, float]:
    """NoAH-plus's mean rank among the published generators, and the best of theirs. Ours is rounded as theirs are."""
    ours = by_model("comparison", dataset, STRUCTURE)[PLUS].round(3)
    mean_ranks = average_rank(np.array([ours, *by_model("published", dataset, STRUCTURE).values()]))
    return mean_ranks[0], mean_ranks[1:].min()


def plus() -> Table:
    table = [["Dataset", *INTERPLAY, "Copied", "Structure rank"]]
    for name, title in PAPER.items():
        *ours, copied = by_model("comparison", name, [*INTERPLAY, "copied"])[PLUS]
        cells = [
            f"{short(a)} ({b:g})" if a < b else f"**{short(a)}** ({b:g})"
            for a, b in zip(ours, best_published(name), strict=True)
        ]
        table.append([title, *cells, f"{copied:.1%}", "{:.1f} ({:.1f})".format(*plus_structure_ranks(name))])
    return table


def maxent_over_plus() -> Table:
    groups = {
        "The six distances": INTERPLAY,
        **{f"`{name}`": [name] for name in ("pair_degree", "intersection_size", "clustering")},
    }
    table = [["MaxEnt over NoAH-plus", *PAPER.values(), "All"]]
    for label, measures in groups.items():
        distances = (by_model("comparison", name, measures) for name in PAPER)
        ratios = [geometric_mean(own["MaxEnt"] / own[PLUS]) for own in distances]
        table.append([label, *(f"{ratio:.2f}" for ratio in (*ratios, geometric_mean(ratios)))])
    return table


def headline() -> Table:
    ratios = np.array([by_model("comparison", name, INTERPLAY)[PLUS] / best_published(name) for name in PAPER])
    first = sum(ours < theirs for ours, theirs in map(plus_structure_ranks, PAPER))
    copied = max(by_model("comparison", name, ["copied"])[PLUS][0] for name in PAPER)
    noah = geometric_mean(
        by_model("comparison", name, INTERPLAY)["NoAH default"] / by_model("published", name, INTERPLAY)["NoAH"]
        for name in PAPER
    )
    steps = [float(row["default_ratio"]) for row in read("benchmark_step")]
    at_size = read("large_default")[0]
    return [
        ["On the paper's seven available datasets, and two CPU cores", "Result"],
        [
            "NoAH-plus: distances below the best published value of ten generators",
            f"{(ratios < 1).sum()} of {ratios.size}",
        ],
        ["NoAH-plus: its distance over that best value (geometric mean)", f"{geometric_mean(ratios):.2f}"],
        ["NoAH-plus: datasets where it ranks above those on structure", f"{first} of {len(PAPER)}"],
        ["NoAH-plus: hyperedges of 3+ nodes that copy the input", f"at most {copied:.1%}"],
        [
            "NoAH-plus: a classifier's AUROC at telling it from real (0.5 is best)",
            f"{np.mean(validated('noah-plus', 'detection')):.2f}",
        ],
        ["NoAH with defaults: its distance over the published NoAH's", f"{noah:.2f}"],
        *(
            [
                f"MaxEnt {how}: the same, on the five datasets with few attributes",
                f"{privacy_tables.overall(epsilon):.2f}",
            ]
            for how, epsilon in (("without privacy", "none"), ("at ε = 1", "1"))
        ),
        ["A step of the default fit, against dense JAX", f"{min(steps):.1f} to {max(steps):.1f} times as fast"],
        [
            "A whole `noah run` on ten million synthetic hyperedges",
            f"{float(at_size['seconds']) / 60:.1f} min, {float(at_size['peak_gb']):.1f} GB",
        ],
    ]


def ablation() -> Table:
    records = {(row["variant"], row["dataset"]): row for row in read("ablation")}
    table = [
        [
            "Variant",
            "Distance over best published",
            "Cells won",
            "Most copied",
            "Held-out log-likelihood, change",
        ]
    ]
    for variant in dict.fromkeys(variant for variant, _ in records):
        rows = {name: records[variant, name] for name in PAPER if (variant, name) in records}
        ratios = np.array([[float(row[m]) for m in INTERPLAY] / best_published(name) for name, row in rows.items()])
        change = np.mean(
            [float(row["held_out"]) - float(records["full", name]["held_out"]) for name, row in rows.items()]
        )
        copied = max(float(row["copied"]) for row in rows.values())
        table.append(
            [
                variant,
                f"{geometric_mean(ratios):.3f}",
                str((ratios < 1).sum()),
                f"{copied:.1%}",
                f"{change:+.2f}",
            ]
        )
    return table


def scale() -> Table:
    records = {
        (row["case"], row["stage"]): (float(row["seconds"]), float(row["peak_gb"])) for row in read("benchmark_scale")
    }
    cases, stages = (list(dict.fromkeys(part)) for part in zip(*records, strict=True))
    table = [["Stage", *cases, "10M over 1M: time, memory"]]
    for stage in stages:
        growth = np.divide(records[cases[1], stage], records[cases[0], stage])
        table.append(
            [
                stage,
                *("{:.1f} s, {:.2f} GB".format(*records[case, stage]) for case in cases),
                "{:.1f}×, {:.1f}×".format(*growth),
            ]
        )
    return table


def convergence() -> Table:
    header = ["Dataset", "Paper's: steps", "Loss", "Default: steps", "Loss", "Ten times as long"]
    columns = ("paper_steps", "paper_loss", "converging_steps", "converging_loss", "long_loss")
    rows = (
        [short(row["dataset"]), *(row[c] if "steps" in c else f"{float(row[c]):.2f}" for c in columns)]
        for row in read("benchmark_convergence")
    )
    return [header, *rows]


def generation() -> Table:
    def rate(row: Record, name: str) -> str:
        return f"{float(format(float(row[name]), '.2g')):,.0f}"

    rows = (
        [
            NAMES[row["dataset"]],
            rate(row, "noah_per_s"),
            rate(row, "dense_per_s"),
            short(row["ratio"]),
            rate(row, "plus_per_s"),
        ]
        for row in read("benchmark_generation")
    )
    return [["Dataset", "NoAH", "Dense NoAH", "Ratio", "NoAH-plus"], *rows]


def cold() -> Table:
    records = read("benchmark_cold")
    rows = [
        [short(row["dataset"]), *(f"{float(row[name]):.1f}" for name in ("other_s", "s", "ratio"))] for row in records
    ]
    mean = statistics.geometric_mean(float(row["ratio"]) for row in records)
    return [["Dataset", "Release 0.2.0, s", "Now, s", "Ratio"], *rows, ["geometric mean", "", "", f"{mean:.1f}"]]


def matching() -> Table:
    rows = (
        [
            NAMES[row["dataset"]],
            *(f"{float(format(float(row[name]), '.2g')):,.0f}" for name in ("other_per_s", "per_s")),
            f"{float(row['ratio']):.1f}",
        ]
        for row in read("benchmark_matching")
    )
    return [["Dataset", "Release 0.2.0", "Now", "Ratio"], *rows]


def families() -> Table:
    formats = {"detection": ".2f", "exposure": ".2f", "real_near_duplicates": ".0%", "near_duplicates": ".0%"}
    formats |= {"real_partners": ".1f", "partners": ".1f", "copied": ".1%"}
    rows = (
        [NAMES[row["dataset"]], *(format(float(row[name]), shown) for name, shown in formats.items())]
        for row in read("evidence_families")
    )
    header = ["Detection", "Exposure", "Near-duplicates: real", "Sample", "Partners: real", "Sample", "Copied"]
    return [["Dataset", *header], *rows]


def shortcuts() -> Table:
    rows = (
        [row["description"], f"`{row['command']}`", short(row["dataset"]), f"{float(row['ratio']):.2f}"]
        for row in read("benchmark_shortcuts")
    )
    return [["Shortcut", "Command", "Data", "Factor"], *rows]


def typed_mixing() -> Table:
    records, table = read("typed_mixing"), [["Dataset", "Model", "`binary`", "`native`", "Ratio"]]
    for dataset, model in dict.fromkeys((row["dataset"], row["model"]) for row in records):
        own = [row for row in records if (row["dataset"], row["model"]) == (dataset, model)]
        binary, native = (geometric_mean(float(row[form]) for row in own) for form in ("binary", "native"))
        table.append([short(dataset), model, *(f"{value:.2f}" for value in (binary, native, native / binary))])
    return table


def typed_held_out() -> Table:
    values = {
        (row["dataset"], row["model"], row["affinity"]): f"{float(row['held_out']):.2f}"
        for row in read("typed_held_out")
    }
    forms = list(dict.fromkeys(form for *_, form in values))
    cases = dict.fromkeys(case[:2] for case in values)
    rows = ([short(name), model, *(values.get((name, model, form), "") for form in forms)] for name, model in cases)
    return [["Dataset", "Model", *(f"`{form}`" for form in forms)], *rows]


def tenfold() -> Table:
    columns = {
        "KS of sizes": ("ks_sizes", ".3f"),
        "KS of degrees": ("ks_degrees", ".3f"),
        "Six distances, ratio": ("distance_ratio", ".2f"),
        "Pairs that meet again, ratio": ("meeting_again_ratio", ".2f"),
        "Largest component, change": ("component_change", "+z.3f"),
    }
    rows = (
        [short(row["dataset"]), row["model"], *(format(float(row[name]), how) for name, how in columns.values())]
        for row in read("steering_tenfold")
    )
    return [["Dataset", "Model", *columns], *rows]


def coverage() -> Table:
    table = [["Case", "Mean size", "Long-run ratio", "Mean found", "Covered"]]
    for row in read("evidence_coverage"):
        truth, mean, covered = (float(row[f"data_{part}"]) for part in ("truth", "mean", "covered"))
        case = f"{row['case'].capitalize()}: {row['column']}"
        table.append([case, row["mean_size"], f"{truth:.2f}", f"{mean:.2f}", f"{covered:.0%}"])
    return table


def random_columns() -> Table:
    nulls = read("evidence_null")
    counts, shares = ([float(row[name]) for row in nulls] for name in ("columns", "below_0.05"))
    return [
        ["Dataset", *(short(row["dataset"]) for row in nulls), "All"],
        ["Under 0.05", *(f"{share:.0%}" for share in shares), f"{np.average(shares, weights=counts):.1%}"],
    ]


def associations() -> Table:
    names = {**NAMES, "one_hot": "Synthetic, one category", "typed_columns": "Synthetic, numbers and categories"}
    rows = (
        [
            names[row["dataset"]],
            *(f"{int(row[c]):,}" for c in ("nodes", "hyperedges", "columns")),
            short(row["seconds"]),
        ]
        for row in read("benchmark_associations")
    )
    return [["Data", "Nodes", "Hyperedges", "Columns", "Seconds"], *rows]


def validation() -> Table:
    rows = [
        ("Detection: NoAH", "noah", "detection"),
        ("Detection: NoAH-plus", "noah-plus", "detection"),
        ("Detection: HyperCL", "noah", "blind_detection"),
        ("Detection: real halves", "noah", "real_detection"),
        ("Utility: NoAH", "noah", "utility"),
        ("Utility: NoAH-plus", "noah-plus", "utility"),
        ("Exposure: NoAH", "noah", "exposure"),
        ("Exposure: NoAH-plus", "noah-plus", "exposure"),
        ("Exposure: HyperCL", "noah", "blind_exposure"),
    ]
    table = [["Measure", *PAPER.values(), "All"]]
    for label, model, measure in rows:
        values = validated(model, measure)
        overall = geometric_mean(values) if measure == "utility" else np.mean(values)
        table.append([label, *(f"{value:.2f}" for value in (*values, overall))])
    return table


def validated(model: str, measure: str) -> list[float]:
    return [by_model("evidence_validation", name, [measure])[model][0] for name in PAPER]


def completion() -> Table:
    rows, figures = read("completion_accuracy"), ("walk", "new_walk", "mrr", "own_estimate", "hits_at_10")
    table = [["Dataset", "MRR: walk", "New walk", "Ours", "Own estimate", "Our hits@10", "Ratio"]]
    for row in rows:
        table.append(
            [NAMES[row["dataset"]], *(f"{float(row[name]):.3f}" for name in figures), f"{float(row['ratio']):.2f}"]
        )
    return [
        *table,
        ["geometric mean", *[""] * len(figures), f"{geometric_mean([float(row['ratio']) for row in rows]):.2f}"],
    ]


TABLES: dict[str, Callable[[], Table]] = {
    "headline": headline,
    "interplay ratios": lambda: against_published(INTERPLAY, lambda a, b: geometric_mean(a / b), geometric_mean),
    "structure gaps": lambda: against_published(STRUCTURE, lambda a, b: np.median(np.abs(a - b)), np.mean),
    "interplay ranks": lambda: ranks(INTERPLAY),
    "structure ranks": lambda: ranks(STRUCTURE),
    "theorem": lambda: as_it_is("theorem", "δ", "Part", "Predicted", "Whole tail", "Lower half", "Upper half"),
    "plus": plus,
    "maxent over plus": maxent_over_plus,
    "ablation": ablation,
    "convergence": convergence,
    "penalty": lambda: as_it_is(
        "typed_penalty", "Dataset", "The paper's optimizer", "Converged, no penalty", "Default"
    ),
    "typed mixing": typed_mixing,
    "typed sizes": lambda: as_it_is("typed_sizes", "Dataset", "Real", "`binary`", "`native`"),
    "typed held out": typed_held_out,
    "typed planted": lambda: as_it_is("typed_planted", "Model", "Real", "`binary`", "`native`"),
    "tenfold": tenfold,
    "homophily": lambda: as_it_is(
        "steering_homophily", "Dataset", "Model", "Asked", "Got", "Mean size, ratio", "Refused, with"
    ),
    "coverage": coverage,
    "random columns": random_columns,
    "associations": associations,
    "validation": validation,
    "completion": completion,
    "completion cost": lambda: as_it_is("completion_cost", "Dataset", "Seconds", "Peak memory, GB", "Groups a second"),
    "step": lambda: as_it_is(
        "benchmark_step", "Dataset", "Default fit, ms", "Dense, ms", "Ratio", "Converged, ms", "Dense, ms", "Ratio"
    ),
    "cold": cold,
    "matching": matching,
    "families": families,
    "shortcuts": shortcuts,
    "generation": generation,
    "scale": scale,
    **privacy_tables.TABLES,
    **large_tables.TABLES,
    **timed_tables.TABLES,
}


def with_current_tables(page: str) -> str:
    def render(match: re.Match) -> str:
        header, *rows = TABLES[match[1]]()
        lines = ("| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *rows))
        return "\n".join([f"<!-- table: {match[1]} -->", *lines, "<!-- end -->"])

    return re.sub(r"<!-- table: ([a-z ]+) -->.*?<!-- end -->", render, page, flags=re.DOTALL)


def main(_: Sequence[str]) -> None:
    if not PUBLISHED.value:
        raise app.UsageError("--published is missing: two CSV files with the columns dataset, model and the measures")
    for path in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        path.write_text(with_current_tables(path.read_text(encoding="utf-8")), encoding="utf-8")
    privacy_tables.plot().savefig(ROOT / "docs/images/privacy.png", dpi=110)


if __name__ == "__main__":
    app.run(main)
