"""The paper's comparison: every generator on every dataset, over the paper's search grids.

Writes ``comparison.csv``, with the interplay and the structure table in it, and prints the average ranks.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
from absl import app, flags

from experiments import common
from noah_jax import Hypergraph
from noah_jax.jobs.compare import measure_generator, rank
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.structure import STRUCTURE
from noah_jax.models.settings import Settings, grid
from noah_jax.models.table import GENERATORS

_SAMPLES = flags.DEFINE_integer("samples", 10, "Samples to report each generator on.")
_ONLY = flags.DEFINE_list("only", None, "The rows to run. Default: all.")
_HYREC_STEPS = flags.DEFINE_integer("hyrec_steps", 100_000, "HyRec's most epochs; the default is the paper's.")
_NO_GRID = flags.DEFINE_list("no_grid", [], "DATASET/ROW cells to run at default settings, to save time.")
_QUICK = flags.DEFINE_bool("quick", False, "A smoke run: two grid points, 20 steps and two samples.")

# The paper's experimental set-up differs by dataset. Only the rows that reproduce it use these.
_PAPER_ROUNDS = {"contact_workspace": 1, "contact_highschool": 1, "cora_coauth": 50}
_HEAVY_PENALTIES = ("devops_stack", "patents_stack")


class Row(NamedTuple):
    model: str
    grid: Sequence[Settings]
    settings: Settings


def rows_for(dataset: str) -> dict[str, Row]:
    """The label of each row of the table, and what it runs."""
    heavy = grid(w_degree=(10.0, 100.0, 1000.0), w_size=(10.0, 100.0, 1000.0))

    def searched(model: str, **settings: Any) -> Row:
        has_weights = "w_size" in GENERATORS[model].defaults
        return Row(model, heavy if has_weights and dataset in _HEAVY_PENALTIES else GENERATORS[model].grid, settings)

    rounds = _PAPER_ROUNDS.get(dataset, 30)
    return {
        **{generator.label: searched(model) for model, generator in GENERATORS.items()},
        "NoAH": searched("noah", recipe="released", rounds=rounds),
        "NoAH-CF": searched("noah-cf", recipe="released"),
        "HyperLAP": searched("hyperlap", fit_levels=False),
        "HyRec": searched("hyrec", steps=_HYREC_STEPS.value),
        "HyperLap+": searched("hyperlap", fit_levels=True),
        "THera no redraw": searched("thera", redraw=False),
        "HyCoSBM any size": searched("hycosbm", any_size=True),
        "NoAH paper": searched("noah", recipe="paper", optimizer="paper", rounds=rounds),
        "NoAH default": Row("noah", [{}], {}),
    }


def run_row(real: Hypergraph, row: Row, num_samples: int) -> dict[str, Any]:
    key = jax.random.key(common.SEED.value)
    result = measure_generator(key, real, row.model, row.grid, num_samples, structure=True, **row.settings)
    jax.clear_caches()
    return result._asdict()


def main(_: Sequence[str]) -> None:
    table, num_samples = [], 2 if _QUICK.value else _SAMPLES.value
    for dataset, real in common.present_datasets():
        means = {}
        for label, row in rows_for(dataset).items():
            if _ONLY.value and label not in _ONLY.value:
                continue
            defaults = GENERATORS[row.model].defaults
            if f"{dataset}/{label}" in _NO_GRID.value:
                row = row._replace(grid=[{}])
            if _QUICK.value:
                row = Row(
                    row.model,
                    row.grid[:2],
                    {**row.settings, **({"steps": 20} if "steps" in defaults else {})},
                )
            compute = functools.partial(run_row, real, row, num_samples)
            result = common.cell(f"{dataset}-{label}", [row, defaults, num_samples], compute)
            changed = (f"{name}={value}" for name, value in result["settings"].items() if value != defaults[name])
            spread = {f"{name}_sd": result["deviation"][name] for name in INTERPLAY}
            about = {"seconds": result["seconds"], "settings": " ".join(changed)}
            table.append({"dataset": dataset, "model": label, **result["mean"], **spread, **about})
            means[label] = result["mean"]
        for title, measures in (("interplay", INTERPLAY), ("structure", STRUCTURE)):
            print(
                f"{dataset}, {title}:",
                ", ".join(f"{name} {at:.1f}" for name, at in rank(means, measures).items()),
            )
    if not table:
        raise app.UsageError(f"--only takes some of: {', '.join(rows_for('example'))}")
    common.write_csv("comparison.csv", table)


if __name__ == "__main__":
    app.run(main)
