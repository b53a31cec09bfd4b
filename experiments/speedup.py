"""The benchmark's part `speedup`: the same work under another commit and under this one, in turn."""

import functools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from experiments import common
from experiments.timing import time_command

# From an interpreter to the seconds and the peak memory of each thing that is timed.
Work = Callable[[str], dict[str, tuple[float, float]]]

_PLUS = "--model=noah-plus"
# Turns go on for so long, which gives short work a median of several.
_SECONDS_PER_CASE, _MOST_TURNS = 100, 7
_WARM_SAMPLING = """
import statistics, sys, timeit, jax, noah_jax
model = noah_jax.load_model(sys.argv[1])
seconds = timeit.repeat(lambda: noah_jax.generate(jax.random.key(0), model, 500_000), number=1, repeat=6)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(statistics.median(seconds[1:]), int(peak.split()[1]) * 1024 / 1e9)
"""


def compare(other_python: str, chosen: Collection[str] | None, large: str, wide: str) -> Iterator[dict[str, Any]]:
    """Sampling is timed on a model that the other commit fits, so both draw from the same one."""
    with tempfile.TemporaryDirectory() as folder:

        def fitted(name: str, *words: str) -> str:
            command = [other_python, "-m", "noah_jax", "fit", *common.run_words(name)[1:], *words]
            subprocess.run([*command, f"--out={folder}/model.npz"], cwd=folder, check=True, capture_output=True)
            return f"{folder}/model.npz"

        def runs(*words: str, again: bool = False) -> Callable[[str], Work]:
            return lambda name: functools.partial(_runs, [*common.run_words(name), *words], again)

        def sampling(name: str) -> Work:
            return functools.partial(_warm_sampling, fitted(name))

        def thousandfold(name: str) -> Work:
            words = ["sample", fitted(name, _PLUS), f"--num_nodes={1000 * common.load(name).num_nodes}"]
            return functools.partial(_runs, words, False)

        cases = {
            "Workspace": ("contact_workspace", runs(again=True)),
            "Walmart": (large, runs(again=True)),
            "Cora": (wide, runs()),
            "Cora with --tune": (wide, runs("--tune")),
            "Walmart with NoAH-plus": (large, runs(_PLUS)),
            "MovieLens with NoAH-plus": ("shapes/movielens_ratings", runs(_PLUS)),
            "Repeats with NoAH-plus": ("shapes/contact_highschool_repeats", runs(_PLUS)),
            "Airlines with NoAH-plus": ("typed/airline_airports", runs(_PLUS)),
            "Sampling High School": ("contact_highschool", sampling),
            "Sampling Bar": ("reviews_vegasbar", sampling),
            "Sampling Walmart": (large, sampling),
            "Thousandfold Bar": ("reviews_vegasbar", thousandfold),
        }
        for label, (name, work_on) in cases.items():
            if label in (chosen or cases) and common.is_present(name):
                yield from _in_turn(label, work_on(name), other_python)


def _in_turn(label: str, work: Work, other_python: str) -> Iterator[dict[str, Any]]:
    turns, spent = list[Any](), 0.0
    while spent < _SECONDS_PER_CASE and len(turns) < _MOST_TURNS:
        turns.append(both := [work(python) for python in (other_python, sys.executable)])
        spent += sum(seconds for figures in both for seconds, _ in figures.values())
    for state in turns[0][0]:
        (before, before_gb), (now, now_gb) = np.median([[figures[state] for figures in both] for both in turns], axis=0)
        row = {"case": label, "state": state, "before_s": before, "now_s": now, "ratio": before / now}
        print(row, file=sys.stderr, flush=True)
        yield {**row, "before_gb": before_gb, "now_gb": now_gb, "turns": len(turns)}


def _runs(words: list[str], again: bool, python: str) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as cache:
        return {state: time_command(words, cache, python) for state in (("cold", "cached") if again else ("cold",))}


def _warm_sampling(model: str, python: str) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:  # where neither checkout is on the path
        seconds, peak = subprocess.check_output([python, "-c", _WARM_SAMPLING, model], cwd=folder).split()
    return {"warm": (float(seconds), float(peak))}
