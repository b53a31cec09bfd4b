"""The manual's tables on data that outgrows memory or one process."""

import collections
import itertools
from collections.abc import Callable

import numpy as np

from experiments.results import Table, read

# The stages are measured on the first number of hyperedges, and predicted for the second, on so many processes.
_MEASURED, _PREDICTED, _PROCESSES = 10**7, 10**9, 16


def median_costs() -> dict[int, list[float]]:
    """The minutes, the own memory and the whole of a run, by its hyperedges."""
    turns = collections.defaultdict(list)
    for row in read("large_growth"):
        costs = [float(row["seconds"]) / 60, float(row["own_gb"]), float(row["peak_gb"])]
        turns[int(row["hyperedges"])].append(costs)
    return {run: np.median(costs, axis=0).tolist() for run, costs in turns.items()}


def default_runs() -> Table:
    table = [
        ["Hyperedges", "Run", "Keeps", "Seconds", "Peak memory, GB", "`sizes`", "`degrees`", "HE", "Mixing missed"]
    ]
    for row in read("large_default"):
        run = "release 0.2.0" if row["is_other"] == "True" else "now"
        distances = (f"{float(row[name]):.3f}" for name in ("sizes", "degrees", "HE", "mixing_missed:class"))
        cost = [f"{float(row['seconds']):.0f}", f"{float(row['peak_gb']):.2f}"]
        table.append([f"{int(row['hyperedges']):,}", run, f"`{row['model']}`", *cost, *distances])
    return table


def whole_runs() -> Table:
    table = [["Hyperedges", "Minutes", "Own memory, GB", "With mapped files, GB"]]
    for num_edges, costs in median_costs().items():
        table.append([f"{num_edges:,}", *(f"{cost:.2f}" for cost in costs)])
    return table


def processes() -> Table:
    table = [["Hyperedges", "One process, s", "Two, s", "Ratio", "Lowest and highest", "Own memory of each, GB"]]
    for num_edges, of_size in itertools.groupby(read("large_processes"), lambda row: int(row["hyperedges"])):
        rows = list(of_size)
        alone, together = np.reshape([float(row["seconds"]) for row in rows], (-1, 2)).T
        ratios, memory = alone / together, max(float(row["own_gb"]) for row in rows[1::2])
        figures = [f"{np.median(alone):.0f}", f"{np.median(together):.0f}", f"{np.median(ratios):.2f}"]
        table.append([f"{num_edges:,}", *figures, f"{ratios.min():.2f} to {ratios.max():.2f}", f"{memory:.2f}"])
    return table


def billion() -> Table:
    """A fit takes about as many steps on any large data, and the other stages go through all of it."""
    minutes, own_edges = {}, np.array([_PREDICTED, _PREDICTED / _PROCESSES])
    for row in read("benchmark_scale"):
        if row["case"] == "10M hyperedges" and row["stage"] != "all":
            factors = np.ones(2) if row["stage"] == "fit" else own_edges / _MEASURED
            minutes[row["stage"]] = float(row["seconds"]) / 60 * factors
    minutes["all"] = np.sum(list(minutes.values()), axis=0)
    runs = {num_edges: costs[0] for num_edges, costs in median_costs().items()}
    line = np.polynomial.Polynomial.fit(list(runs), list(runs.values()), deg=1)
    minutes["a whole `noah run`"] = line(own_edges)
    header = ["Stage", "Projected minutes, one process", f"Projected minutes, {_PROCESSES} processes"]
    return [header, *([stage, *(f"{np.ceil(one):.0f}" for one in both)] for stage, both in minutes.items())]


TABLES: dict[str, Callable[[], Table]] = {
    "default runs": default_runs,
    "whole runs": whole_runs,
    "processes": processes,
    "billion": billion,
}
