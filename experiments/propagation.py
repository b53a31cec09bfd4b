"""Sweeps one column's homophily, and plots the accuracy of label propagation against it."""

from collections.abc import Sequence

import jax
import numpy as np
from absl import app, flags
from jaxtyping import Int

import noah_jax
from experiments import common
from noah_jax.data.columns import levels_of
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.sources import source_columns
from noah_jax.metrics.mixing import homophily
from noah_jax.plots import COLOURS, REAL_COLOUR, add_legend, panels

_DATASET = flags.DEFINE_string("dataset", "typed/coraml_cite", "The dataset's folder, or `example`.")
_COLUMN = flags.DEFINE_string("column", "topic", "The category to steer and to predict.")
_MODEL = flags.DEFINE_string("model", "noah-plus", "The generator.")
_SHARES = flags.DEFINE_list("shares", ["0.1", "0.2", "0.35", "0.5", "0.65", "0.8", "0.9"], "The homophilies.")
_KNOWN_SHARE, _SPLITS, _ROUNDS = 0.1, 10, 30


def accuracy(hypergraph: noah_jax.Hypergraph, labels: Int[np.ndarray, " num_nodes"]) -> float:
    """From a tenth of the labels, by averaging over hyperedges and then nodes. A mean over random splits."""
    rng, incidence = np.random.default_rng(common.SEED.value), noah_jax.convert.to_incidence(hypergraph)
    one_hot, used, found = np.eye(labels.max() + 1)[labels], hypergraph.degrees > 0, []
    for _ in range(_SPLITS):
        is_known = rng.random(len(labels)) < _KNOWN_SHARE
        start = scores = one_hot * is_known[:, None]
        for _ in range(_ROUNDS):
            means = incidence.T @ scores / hypergraph.sizes[:, None]
            scores = 0.1 * start + 0.9 * (incidence @ means) / np.maximum(hypergraph.degrees, 1)[:, None]
        found.append((scores.argmax(1) == labels)[used & ~is_known].mean())
    return float(np.mean(found))


def main(_: Sequence[str]) -> None:
    real, key = common.load(_DATASET.value), jax.random.key(common.SEED.value)
    labels = {column.name: levels_of(column) for column, _ in source_columns(real)}[_COLUMN.value]
    model = noah_jax.fit(key, real, _MODEL.value, affinity="native")
    samples = [noah_jax.generate(key, model, homophily={_COLUMN.value: float(share)}) for share in _SHARES.value]
    points = np.array([(homophily(edges_of(sample), labels), accuracy(sample, labels)) for sample in (*samples, real)])
    rows = zip([*_SHARES.value, "real"], points, strict=True)
    common.write_csv("propagation.csv", [{"asked": a, "homophily": h, "accuracy": s} for a, (h, s) in rows], show=True)
    figure, axes = panels(1, 1, 2.6)
    axes[0, 0].plot(*points[:-1].T, marker="o", color=COLOURS[0], label="generated")
    axes[0, 0].plot(*points[-1], marker="*", markersize=14, linestyle="", color=REAL_COLOUR, label="real")
    axes[0, 0].set(xlabel=f"homophily of {_COLUMN.value}", ylabel="accuracy of label propagation", ylim=(0, 1))
    add_legend(figure, axes[0, 0])
    common.save_figure(figure, "propagation.png")


if __name__ == "__main__":
    app.run(main)
