"""Theorem 1: under a condition on θ and the attribute frequencies, degrees follow P(d) ∝ d^(−δ − 1/2).

With uniform seeds and independent attributes x_l ~ Bernoulli(μ_l), the condition is

    μ_l / (1 − μ_l) = ρ_l^(−δ),   ρ_l = (μ_l θ[1,1] + (1 − μ_l) θ[0,1]) / (μ_l θ[1,0] + (1 − μ_l) θ[0,0]).

The tables here are θ = c · [[1, ρ], [ρ, ρ²]]. They give that ratio for any source, and are symmetric with
θ[0,1]² = θ[0,0] θ[1,1], so the fringe's conditions hold too.
"""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import common
from noah_jax.plots import COLOURS, add_legend, panels

_DELTAS = flags.DEFINE_list("deltas", ["1", "1.5", "2"], "The values of δ.")
_NODES = flags.DEFINE_integer("nodes", 20_000, "Nodes in the core, and as many in the fringe.")
_EDGES = flags.DEFINE_integer("edges", 1_000_000, "Hyperedges to draw.")
_ATTRIBUTES = flags.DEFINE_integer("attributes", 8, "With many more, hardly any node joins.")
_MEAN_JOINERS, _BINS = 10, 14


def draw_degrees(delta: float) -> dict[str, list[int]]:
    """The histogram of each part's degrees."""
    count, ratios = _NODES.value, np.linspace(1.5, 3, _ATTRIBUTES.value)
    frequencies = 1 / (1 + ratios**delta)
    theta = ratios[:, None, None] ** np.add.outer([0, 1], [0, 1])[None]
    mean_affinity = np.prod((1 + frequencies * (ratios - 1)) ** 2)
    theta /= ratios[:, None, None] ** 2
    # Scale down to the wanted size, as far as probabilities allow.
    theta *= min(_MEAN_JOINERS / count / (mean_affinity / np.prod(ratios**2)), 1) ** (1 / len(ratios))
    attributes = np.random.default_rng(common.SEED.value).random((2 * count, len(ratios))) < frequencies[None]
    nodes, core = noah_jax.Hypergraph.from_edges([], attributes), np.arange(2 * count) < count
    model = noah_jax.make_model(nodes, theta_core=theta, theta_fringe=theta, core=core)
    degrees = noah_jax.generate(jax.random.key(common.SEED.value), model, _EDGES.value).degrees
    return {"core": np.bincount(degrees[core]).tolist(), "fringe": np.bincount(degrees[~core]).tolist()}


def tail_density(histogram: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """P(d) above the mean degree, in logarithmic bins that hold at least five nodes."""
    degrees = np.repeat(np.arange(len(histogram)), histogram)
    bounds = np.unique(np.geomspace(degrees.mean() + 1, len(histogram) + 1, _BINS + 1).round())
    counts = np.histogram(degrees, bounds - 0.5)[0]
    return np.sqrt(bounds[:-1] * (bounds[1:] - 1))[counts >= 5], (counts / np.diff(bounds) / len(degrees))[counts >= 5]


def main(_: Sequence[str]) -> None:
    figure, axes = panels(1, len(_DELTAS.value), 2.2)
    rows, shape = [], [_NODES.value, _EDGES.value, _ATTRIBUTES.value]
    for delta, panel in zip(map(float, _DELTAS.value), axes[0], strict=True):
        histograms = common.cell(f"theorem-{delta}", shape, functools.partial(draw_degrees, delta))
        for (part, histogram), colour in zip(histograms.items(), COLOURS, strict=False):
            degree, density = tail_density(histogram)
            if len(degree) < 4:
                raise app.UsageError(f"the {part} has too short a tail at δ = {delta}; raise --edges")
            slopes = {
                name: -float(np.polyfit(np.log(degree[span]), np.log(density[span]), 1)[0])
                for name, span in (
                    ("whole_tail", slice(None)),
                    ("lower_half", slice(len(degree) // 2)),
                    ("upper_half", slice(len(degree) // 2, None)),
                )
            }
            rows.append({"delta": delta, "part": part, "predicted": delta + 0.5, **slopes})
            panel.loglog(degree, density, "o", color=colour, label=part)
        panel.loglog(
            degree,
            density[0] * (degree / degree[0]) ** -(delta + 0.5),
            ":",
            color="black",
            label="predicted slope",
        )
        panel.set(title=f"δ = {delta:g}", xlabel="degree")
        panel.minorticks_off()
    axes[0, 0].set_ylabel("P(degree)")
    add_legend(figure, axes[0, 0])
    common.write_csv("theorem.csv", rows, show=True)
    common.save_figure(figure, "theorem.png")


if __name__ == "__main__":
    app.run(main)
