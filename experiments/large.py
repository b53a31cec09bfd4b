"""Data that outgrows memory or one process: what a whole ``noah run`` costs.

Each part writes ``large_PART.csv`` and prints it. The commands are bound to cores by Linux's ``taskset``.
"""

import contextlib
import json
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from absl import app, flags

from experiments import common, synthetic
from experiments.timing import cost_of

_PARTS = flags.DEFINE_list("parts", ["default", "growth", "processes"], "What to measure.")
_NODES = flags.DEFINE_integer("nodes", 10**6, "Of the synthetic data.")
_GROWN = flags.DEFINE_list("grown", ["10000000", "100000000"], "The numbers of hyperedges of the part `growth`.")
_DIVIDED = flags.DEFINE_list("divided", ["2000000", "10000000"], "Those of the part `processes`.")
_AGAINST = flags.DEFINE_string("against", None, "The folder of another checkout, which the part `default` runs too.")
_TURNS = flags.DEFINE_integer("turns", 3, "How often a run is timed.")

Rows = Iterator[dict[str, Any]]

# An even number, so that two processes get as much.
_NUM_PARTS = 20
_PAPER = ("--model=noah", "--affinity=binary")
_NOAH = (sys.executable, "-m", "noah_jax")


def measure_default() -> Rows:
    """A run with no flags on the smallest data of `growth`, and on a tenth as many hyperedges."""
    num_edges, here = int(_GROWN.value[0]), Path(__file__).parents[1]
    others = [Path(_AGAINST.value)] if _AGAINST.value else []
    for count, checkouts in ((num_edges, [here, *others]), (num_edges // 10, [here])):
        with _synthetic_data(count) as data, tempfile.TemporaryDirectory() as folder:
            for checkout in checkouts:
                command, out = (
                    ["env", f"PYTHONPATH={checkout.resolve()}", *_NOAH, "run", str(data)],
                    Path(folder) / "out",
                )
                cost, metrics = cost_of([command], out=str(out)), json.loads((out / "metrics.json").read_text())
                shutil.rmtree(out)
                distances = {name: metrics["mean"][name] for name in ("sizes", "degrees", "HE", "mixing_missed:class")}
                yield {
                    "hyperedges": count,
                    "is_other": checkout != here,
                    "model": metrics["model"],
                    **cost._asdict(),
                    **distances,
                }


def measure_growth() -> Rows:
    """One process on all cores. The smallest data is timed several times, and larger data once."""
    smallest, *larger = map(int, _GROWN.value)
    with _synthetic_data(smallest) as data:
        for _ in range(_TURNS.value):
            yield _row(smallest, [[*_NOAH, "run", str(data), *_PAPER]])
    for num_edges in larger:
        with _synthetic_data(num_edges) as data:
            yield _row(num_edges, [[*_NOAH, "run", str(data), *_PAPER]])


def measure_processes() -> Rows:
    """One process on one core, and then two on a core each. They take turns, so that a slow spell hits both."""
    for num_edges in map(int, _DIVIDED.value):
        with _synthetic_data(num_edges) as data:
            commands = [["taskset", "--cpu-list", str(core), *_NOAH, "run", str(data), *_PAPER] for core in range(2)]
            for _ in range(_TURNS.value):
                yield _row(num_edges, commands[:1])
                joining = [f"--coordinator=127.0.0.1:{_free_port()}", "--num_processes=2"]
                joined = [[*own, *joining, f"--process_id={at}"] for at, own in enumerate(commands)]
                yield _row(num_edges, joined)


def _row(num_edges: int, commands: Sequence[Sequence[str]]) -> dict[str, Any]:
    row = {"hyperedges": num_edges, "processes": len(commands), **cost_of(commands)._asdict()}
    print(row, file=sys.stderr, flush=True)
    return row


@contextlib.contextmanager
def _synthetic_data(num_edges: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        synthetic.write_in_parts(Path(folder), _NODES.value, num_edges, _NUM_PARTS)
        yield Path(folder)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def main(_: Sequence[str]) -> None:
    parts = {"default": measure_default, "growth": measure_growth, "processes": measure_processes}
    common.run_parts("large", parts, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
