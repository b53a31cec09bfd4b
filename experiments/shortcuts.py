"""The benchmark's part `shortcuts`: what each path gains that is chosen by the data's size or by the device.

A whole command is timed from an empty cache, and again with the constant or the test that chooses the path turned off.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import noah_jax
from experiments import common, synthetic
from noah_jax.cli.main import as_program

BAR, CITESEER, CORA, WALMART = "reviews_vegasbar", "citeseer_cite", "cora_coauth", "walmart_trips"
AIRLINES, DRUGS = "typed/airline_airports", "typed/ndc_classes"
# No public dataset here is large enough to take the paths that these take.
TYPED_COLUMNS = "synthetic, numbers and categories"
MANY_NUMBERS, MANY_TEAMS = "synthetic, 100 numbers", "synthetic, 500 communities"
MANY_MEMBERSHIPS = "synthetic, 15 million memberships"
_SYNTHETIC = {
    MANY_MEMBERSHIPS: lambda: synthetic.one_hot(600_000, 3_000_000),
    TYPED_COLUMNS: lambda: synthetic.typed_columns(20_000, 20_000),
    MANY_NUMBERS: lambda: synthetic.many_numbers(500, 1000, 100),
    MANY_TEAMS: lambda: synthetic.many_teams(500, 30_000),
}
_NEVER = 2**62
# A quick command gets more turns, until it has had this long.
_SECONDS_PER_SHORTCUT = 12.0


class Shortcut(NamedTuple):
    description: str
    switch: str  # a constant or a function, by its path below `noah_jax`
    off: Any  # the value that turns the shortcut off
    dataset: str
    command: str  # without its files
    model: str = "noah"  # that `sample` draws from


SHORTCUTS = {
    "settling": Shortcut(
        "A hitting set settles many hyperedges at once.",
        "models.noah.core._FEW_ROWS",
        _NEVER,
        MANY_MEMBERSHIPS,
        "fit",
    ),
    "degree_probe": Shortcut(
        "Some core nodes stand for all in the penalty on degrees.",
        "models.noah.penalties._PROBED",
        _NEVER,
        MANY_MEMBERSHIPS,
        "fit",
    ),
    "rare_attributes": Shortcut(
        "Rare attributes are matched through a list.",
        "affinities.tables._DENSE_MATCH_SHARE",
        0,
        CITESEER,
        "fit",
    ),
    "by_rows": Shortcut(
        "An affinity is evaluated on the rows, where they are fewer than the levels.",
        "affinities.terms.has_fewer_rows_than_levels",
        lambda _: False,
        DRUGS,
        "fit --affinity=latent",
    ),
    "one_hot_levels": Shortcut(
        "Few levels reach the nodes through a matrix product.",
        "affinities.terms._MAX_LEVELS_BY_PRODUCT",
        0,
        MANY_NUMBERS,
        "fit --steps=5",
    ),
    "bins": Shortcut(
        "Many patterns are drawn through bins.",
        "models.noah.bins.MAX_UNBINNED_PATTERNS",
        _NEVER,
        TYPED_COLUMNS,
        "sample --num_edges=200000",
    ),
    "level_tables": Shortcut(
        "The factors of few levels are looked up in a table.",
        "models.noah.factors._MAX_TABLE_LEVELS",
        0,
        AIRLINES,
        "sample --num_edges=50000",
    ),
    "factorised": Shortcut(
        "NoAH-plus sums over many strata as patterns times communities.",
        "models.noah_plus.step.is_worth_factorising",
        lambda _: False,
        WALMART,
        "fit --model=noah-plus --steps=1000",
    ),
    "strata_table": Shortcut(
        "Strata are a whole table, where few of its entries are empty.",
        "models.noah_plus.sum_trees.MOST_EMPTY_STRATA",
        0,
        WALMART,
        "sample --num_edges=1000000",
        "noah-plus",
    ),
    "strata_list": Shortcut(
        "Strata are a list, where most of that table would be empty.",
        "models.noah_plus.sum_trees.MOST_EMPTY_STRATA",
        _NEVER,
        MANY_TEAMS,
        "sample --num_edges=300000",
        "noah-plus",
    ),
    "listed_attributes": Shortcut(
        "Degree matching lists the few bits that a pattern has of very many.",
        "models.noah_plus.matching.layout._MOST_LISTED_SHARE",
        0,
        CORA,
        "sample --samples=50",
        "noah-plus",
    ),
    "long_run": Shortcut(
        "A long run of degree matching gets XLA's slower compiler.",
        "models.noah_plus.matching.process.runs_long",
        lambda *_: False,
        CORA,
        "sample --num_edges=500000",
        "noah-plus",
    ),
    "compiled_product": Shortcut(
        "The measures of many nodes use 32 bits and a compiled product.",
        "metrics.gram.MANY_NODES",
        _NEVER,
        MANY_MEMBERSHIPS,
        "evaluate",
    ),
    "profile_table": Shortcut(
        "The regression lists all pairs of few classes.",
        "effects.pair_sums.Classes._suits_table",
        lambda _: False,
        BAR,
        "effects",
    ),
}


def compare(chosen: Collection[str] | None) -> Iterator[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen or SHORTCUTS:
            shortcut = SHORTCUTS[name]
            if shortcut.dataset not in _SYNTHETIC and not common.is_present(shortcut.dataset):
                continue
            print(f"timing {name}", file=sys.stderr, flush=True)
            words, times = [*shortcut.command.split(), *_inputs(shortcut, folder)], list[list[float]]()
            while np.sum(times) < _SECONDS_PER_SHORTCUT:
                times.append([_seconds(turned_off, words) for turned_off in ("", name)])
            on, off = np.array(times).T
            about = {"shortcut": name, "description": shortcut.description, "command": shortcut.command}
            yield {**about, "dataset": shortcut.dataset, "seconds": np.median(on), "ratio": np.median(off / on)}


def _inputs(shortcut: Shortcut, folder: str) -> list[str]:
    data, command = _data(shortcut.dataset, folder), shortcut.command.split()[0]
    if command == "sample":
        return [_fitted(data, shortcut.model, folder), "--out=sample.txt"]
    return [data, *{"fit": ["--out=model.npz"], "evaluate": [data]}.get(command, [])]


@functools.cache
def _data(name: str, folder: str) -> str:
    if name not in _SYNTHETIC:
        return str(common.dataset_path(name).resolve())
    noah_jax.write(_SYNTHETIC[name](), path := Path(folder) / name)
    return str(path)


@functools.cache
def _fitted(data: str, model: str, folder: str) -> str:
    path = f"{folder}/{Path(data).name}.{model}.npz"
    _seconds("", ["fit", data, f"--model={model}", "--steps=40", f"--out={path}"])
    return path


def _seconds(turned_off: str, words: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NOAH_CACHE": folder, "PYTHONPATH": str(Path(__file__).parents[1])}
        command, began = [sys.executable, "-m", "experiments.shortcuts", turned_off, *words], time.perf_counter()
        subprocess.run(command, env=environment, cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - began


if __name__ == "__main__":  # the `noah` command, after the name of a shortcut to turn off
    if shortcut := SHORTCUTS.get(sys.argv.pop(1)):
        mock.patch(f"noah_jax.{shortcut.switch}", shortcut.off).start()
    sys.exit(as_program())
