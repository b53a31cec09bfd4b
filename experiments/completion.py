"""How well a hidden member is named, whether the probabilities hold, and what the command costs.

Each part writes ``completion_PART.csv`` and prints it.
"""

import functools
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags
from jaxtyping import Float, Int
from matplotlib.figure import Figure

import noah_jax
from experiments import common, timing
from experiments.results import NAMES
from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edge_by_node, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.io.download import DATASETS
from noah_jax.jobs.validate import hold_out
from noah_jax.metrics.validation import with_one_hidden

_PARTS = flags.DEFINE_list("parts", ["accuracy", "calibration", "cost"], "What to measure.")
_COMPLETED = flags.DEFINE_list("completed", [*DATASETS, "algebra_questions"], "Datasets for the first two parts.")
_TIMED = flags.DEFINE_list("timed_on", ["reviews_vegasbar", "walmart_trips"], "Datasets for the cost.")
_QUERIES = flags.DEFINE_integer("queries", 1000, "For each split.")
_SPLITS = flags.DEFINE_integer("splits", 3, "Into seen and unseen hyperedges.")

_LISTED = 256
# A bin in which fewer answers should be right would show only noise.
_LEAST_EXPECTED = 10
_BINS = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1)

Rows = Iterator[dict[str, Any]]


def questions(rng: np.random.Generator, edges: Edges, count: int) -> tuple[Edges, Int[np.ndarray, " count"]]:
    """Random hyperedges without one of their members, and those members."""
    return with_one_hidden(rng, edges.take(rng.choice(np.flatnonzero(edges.sizes > 1), count)))


def walk_ranks(seen: Hypergraph, groups: Edges, hidden: Int[np.ndarray, " count"]) -> Float[np.ndarray, "count 2"]:
    """Among all nodes, by one and two steps. The second puts last whoever would make a seen hyperedge."""
    incidence, degrees = edge_by_node(edges_of(seen), seen.num_nodes), np.maximum(seen.degrees, 1)

    def step(chances: np.ndarray) -> np.ndarray:
        return incidence.T @ (incidence @ (chances / degrees) / seen.sizes)

    ranks = []
    for group, answer in zip(groups.to_lists(), hidden, strict=True):
        start = np.bincount(group, minlength=seen.num_nodes)
        walk = np.where(start, -np.inf, step(start + step(start)))
        is_one_larger = (incidence @ start == len(group)) & (seen.sizes == len(group) + 1)
        for scores in (walk, walk - 1e9 * (incidence.T @ is_one_larger)):
            ranks.append((scores > scores[answer]).sum() + ((scores == scores[answer]).sum() + 1) / 2)
    return np.reshape(ranks, (-1, 2))


def by_ids(nodes: Hypergraph, groups: Edges) -> list[list[Any]]:
    return [[nodes.node_ids[node] for node in group] for group in groups.to_lists()]


def _trial(name: str, split: int) -> dict[str, Any]:
    key = jax.random.key(seed := common.SEED.value + split)
    seen, unseen = hold_out(key, common.load(name))
    groups, hidden = questions(np.random.default_rng(seed), edges_of(unseen), _QUERIES.value)
    completer = noah_jax.fit_completer(key, seen)
    answers = noah_jax.complete(completer, by_ids(seen, groups), _LISTED)
    is_right = [[node == seen.node_ids[own] for node in answer] for answer, own in zip(answers, hidden, strict=True)]
    ranks = np.array([row.index(True) + 1 if any(row) else np.inf for row in is_right])
    walk, new_walk = (1 / walk_ranks(seen, groups, hidden)).mean(0).tolist()
    chances = np.ravel([list(answer.values())[:10] for answer in answers])
    bins = np.digitize(chances, _BINS[1:-1])
    sums = (np.bincount(bins, own, len(_BINS) - 1) for own in (None, chances, np.ravel([row[:10] for row in is_right])))
    return {
        "figures": {
            "walk": walk,
            "new_walk": new_walk,
            "mrr": float(np.mean(1 / ranks)),
            "hits_at_10": float(np.mean(ranks <= 10)),
            "own_estimate": (completer.walk if completer.uses_walk else completer.network).mrr,
        },
        "bins": [own.tolist() for own in sums],
    }


def _trials() -> Iterator[tuple[str, list[dict[str, Any]]]]:
    for name in filter(common.is_present, _COMPLETED.value):
        cells = (
            ([name, split, _QUERIES.value], functools.partial(_trial, name, split)) for split in range(_SPLITS.value)
        )
        yield name, [common.cell("completion", *cell) for cell in cells]


def measure_accuracy() -> Rows:
    """The mean reciprocal rank of a member of an unseen hyperedge. Beyond the listed ones it counts as 0."""
    for name, trials in _trials():
        means = {figure: np.mean([own["figures"][figure] for own in trials]) for figure in trials[0]["figures"]}
        yield {"dataset": name, **means, "ratio": means["mrr"] / max(means["walk"], means["new_walk"])}


def measure_calibration() -> Rows:
    """Of the first ten answers, those with like probabilities: their mean, and the share that is right. With a plot."""
    figure = Figure((6, 5), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "probability given", "ylabel": "share that is right"})
    axes.loglog([0.003, 1], [0.003, 1], "k--", linewidth=1, label="as it should be")
    for name, trials in _trials():
        counts, *sums = np.sum([own["bins"] for own in trials], 0)
        is_shown = sums[0] >= _LEAST_EXPECTED
        given, right = (own[is_shown] / counts[is_shown] for own in sums)
        axes.plot(given, right, "o-", markersize=4, linewidth=1, label=NAMES.get(name, name))
        yield from ({"dataset": name, "probability": p, "right": share} for p, share in zip(given, right, strict=True))
    axes.legend(frameon=False)
    common.save_figure(figure, "completion.png")


def measure_cost() -> Rows:
    """A cold command about one group, and the rate of further groups in Python."""
    for name in filter(common.is_present, _TIMED.value):
        real, rng = common.load(name), np.random.default_rng(common.SEED.value)
        groups = by_ids(real, questions(rng, edges_of(real), 5 * _QUERIES.value)[0])
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "groups.txt").write_text(",".join(map(str, groups[0])))
            words = ["complete", str(common.dataset_path(name).resolve()), str(path)]
            seconds, peak_gb = timing.time_command(words, out="")
        completer, began = noah_jax.fit_completer(jax.random.key(common.SEED.value), real), time.perf_counter()
        rate = len(noah_jax.complete(completer, groups)) / (time.perf_counter() - began)
        yield {"dataset": name, "seconds": seconds, "peak_gb": peak_gb, "groups_per_second": rate}


def main(_: Sequence[str]) -> None:
    parts = {"accuracy": measure_accuracy, "calibration": measure_calibration, "cost": measure_cost}
    common.run_parts("completion", parts, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
