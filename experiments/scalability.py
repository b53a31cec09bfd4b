"""The paper's scalability experiment: one dataset, repeated 2 to 512 times in hyperedges, and in attributes."""

import functools
import time
from collections.abc import Sequence

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import common
from noah_jax.data.hypergraph import default_attribute_names, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.plots import COLOURS, add_legend, panels

_DATASET = flags.DEFINE_string("dataset", "contact_workspace", "The dataset to scale.")
_DOUBLINGS = flags.DEFINE_integer("doublings", 9, "The largest factor is 2 to this power.", 1)
_STEPS = flags.DEFINE_integer("steps", 500, "Steps per fit; none stops early.")


def scaled(real: noah_jax.Hypergraph, axis: str, factor: int) -> noah_jax.Hypergraph:
    if axis == "hyperedges":
        return with_edges(real, Edges.concatenate([edges_of(real)] * factor))
    names = default_attribute_names(real.num_attributes * factor)
    return noah_jax.Hypergraph(real.offsets, real.members, np.tile(real.attributes, factor), real.node_ids, names)


def time_jobs(data: noah_jax.Hypergraph) -> dict[str, float]:
    """The fit includes the core split and compilation. Generation is warm."""
    key, began = jax.random.key(common.SEED.value), time.perf_counter()
    # As counts, the repeats would cost the fit nothing.
    model = noah_jax.fit(key, data, steps=_STEPS.value, patience=0, timelines=False)
    fit_seconds = time.perf_counter() - began
    noah_jax.generate(key, model)
    began = time.perf_counter()
    noah_jax.generate(key, model)
    return {"fit": fit_seconds, "generation": time.perf_counter() - began}


def main(_: Sequence[str]) -> None:
    real, factors, rows = (
        common.load(_DATASET.value),
        [2**power for power in range(1, _DOUBLINGS.value + 1)],
        [],
    )
    figure, axes = panels(1, 2, 2.4)
    for axis, panel in zip(("hyperedges", "attributes"), axes[0], strict=True):
        times = [
            common.cell(
                f"{_DATASET.value}-{axis}-{factor}",
                _STEPS.value,
                functools.partial(time_jobs, scaled(real, axis, factor)),
            )
            for factor in factors
        ]
        rows += [{"scaled": axis, "factor": factor, **seconds} for factor, seconds in zip(factors, times, strict=True)]
        for job, colour in zip(times[0], COLOURS, strict=False):
            panel.loglog(factors, [seconds[job] for seconds in times], marker="o", color=colour, label=job)
        panel.loglog(factors, np.array(factors) / 100, color="#999999", linestyle=":", label="slope 1")
        panel.set(xlabel=f"times the {axis}", ylabel="seconds")
    add_legend(figure, axes[0, 0])
    common.write_csv("scalability.csv", rows, show=True)
    common.save_figure(figure, "scalability.png")


if __name__ == "__main__":
    app.run(main)
