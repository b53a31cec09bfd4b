"""Speed and memory. Ratios are against baselines that run in the same process. Memory is read on Linux.

Each part writes ``benchmark_PART.csv`` and prints it.
"""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
from absl import app, flags

import noah_jax
from experiments import common, synthetic
from experiments.dense_baseline import dense_loss, dense_sample, prepare_dense
from noah_jax.data.hypergraph import in_canonical_order, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.jobs.generate import make_sampler
from noah_jax.models.interface import Request
from noah_jax.models.noah.adapter import NOAH
from noah_jax.models.noah.fitting import fit_with_core
from noah_jax.training.loop import Runtime
from noah_jax.training.state import State, descend

_PARTS = flags.DEFINE_list("parts", ["step", "generation", "run", "scale"], "What to measure.")
_SHRINK = flags.DEFINE_integer("shrink", 1, "Divides the synthetic sizes, for a smoke run.")
_LARGE = flags.DEFINE_string("large", "walmart_trips", "A large dataset, for generation and the whole run.")
_WIDE = flags.DEFINE_string("wide", "cora_coauth", "A dataset with many attributes, for generation.")

Rows = Iterator[dict[str, Any]]


def median_seconds(*functions: Callable[[], Any], repeats: int = 7) -> np.ndarray:
    """Warm times. The functions take turns, so that a slow spell of the machine hits them alike."""
    times = np.zeros((repeats + 1, len(functions)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        jax.block_until_ready(functions[index]())
        times[turn, index] = time.perf_counter() - began
    return np.median(times[1:], axis=0)


def measure_step() -> Rows:
    """Adam steps with both penalties, many in one compiled call as `fit` runs them."""
    key, optimizer = jax.random.key(common.SEED.value), optax.adam(0.01)

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def take_steps(loss: Callable, count: int, state: State, data: Any) -> State:
        def step(_: Any, state: State) -> State:
            return descend(lambda params: (loss(params, data), None), state, optimizer)[0]

        return jax.lax.fori_loop(0, count, step, state)

    for name, real in common.present_datasets():
        core = noah_jax.split_core(key, real)
        data, count = noah_jax.prepare(real, core), 12 if real.num_attributes > 100 else 100
        state = noah_jax.init(key, data, optimizer)
        ours, dense = median_seconds(
            functools.partial(take_steps, noah_jax.loss, count, state, data),
            functools.partial(take_steps, dense_loss, count, state, prepare_dense(real, core)),
            repeats=5,
        )
        yield {
            "dataset": name,
            "ours_ms": 1e3 * ours / count,
            "dense_ms": 1e3 * dense / count,
            "ratio": dense / ours,
        }


def measure_generation() -> Rows:
    """From a fitted model to sorted sets on the host, against one uniform draw per node."""
    return map(_generation_rates, filter(common.is_present, (_LARGE.value, _WIDE.value)))


def _generation_rates(name: str) -> dict[str, Any]:
    key, real = jax.random.key(common.SEED.value), common.load(name)
    model = noah_jax.fit(key, real)
    sampler, params = make_sampler(model, Request()), jax.device_put(noah_jax.unpack(model)[0])
    data, count = prepare_dense(real, model.parameters["core"]), min(real.num_edges, 2**25 // real.num_nodes)
    dense = jax.jit(dense_sample, static_argnums=3)
    ours, plain = median_seconds(
        lambda: list(sampler(key)), lambda: np.flatnonzero(np.asarray(dense(key, params, data, count))), repeats=11
    )
    rates = real.num_edges / ours, count / plain
    return {"dataset": name, "ours_per_s": rates[0], "dense_per_s": rates[1], "ratio": rates[0] / rates[1]}


def measure_run() -> Rows:
    """The whole command in a new process: with an empty compilation cache, and again with a full one."""
    names = [name for name in dict.fromkeys([*common.DATASET_NAMES.value, _LARGE.value]) if common.is_present(name)]
    for name in names:
        row: dict[str, Any] = {"dataset": name}
        with tempfile.TemporaryDirectory() as folder:
            data = [] if name == "example" else [str(common.dataset_path(name))]
            for label, model, cache in (
                ("cold", "noah", "a"),
                ("rerun", "noah", "a"),
                ("plus", "noah-plus", "b"),
            ):
                command = [
                    sys.executable,
                    "-m",
                    "noah_jax",
                    "run",
                    *data,
                    f"--model={model}",
                    f"--out={folder}/out",
                ]
                began = time.perf_counter()
                environment = {**os.environ, "NOAH_CACHE": f"{folder}/{cache}"}
                with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
                    peak = _watch_memory(process)
                if process.returncode:
                    sys.exit(f"{' '.join(command)} failed")
                row.update({f"{label}_s": time.perf_counter() - began, f"{label}_gb": peak})
        yield {**row, "plus_over_cold": row["plus_s"] / row["cold_s"]}


def measure_scale() -> Rows:
    """Each stage on large synthetic data, in a process of its own per dataset."""
    cases = {
        "1M hyperedges": (synthetic.one_hot, 10**6, 10**6),
        "10M hyperedges": (synthetic.one_hot, 10**6, 10**7),
        "distinct patterns": (synthetic.all_distinct, 10**5, 10**5),
    }
    for label, (make, *counts) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            noah_jax.write(make(*(count // _SHRINK.value for count in counts)), f"{folder}/data")
            with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                stages = pool.submit(run_stages, Path(folder), common.SEED.value).result()
        yield from ({"case": label, **stage} for stage in stages)


def run_stages(folder: Path, seed: int) -> list[dict[str, Any]]:
    key, stages = jax.random.key(seed), list[dict[str, Any]]()

    @contextlib.contextmanager
    def stage(name: str) -> Iterator[None]:
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        began = time.perf_counter()
        yield
        stages.append({"stage": name, "seconds": time.perf_counter() - began, "peak_gb": _peak_gb(os.getpid())})
        print(stages[-1], file=sys.stderr, flush=True)

    with stage("read"):
        real = noah_jax.read(folder / "data")
    with stage("split"):
        real = in_canonical_order(real)
        core = noah_jax.split_core(key, real)
    with stage("fit"):
        ((parameters, history, *_),) = fit_with_core(key, real, core, NOAH.defaults, Runtime())
    nodes = with_edges(real, Edges.from_lists([]))
    model = noah_jax.Model("noah", parameters, NOAH.defaults, nodes, real.num_edges, np.asarray(history))
    with stage("generate"):
        generated = noah_jax.generate(key, model)
        noah_jax.write(generated, folder / "generated.txt")
    with stage("evaluate"):
        distances = noah_jax.evaluate(real, generated)
    print(
        f"mean size {real.sizes.mean():.2f}, generated {generated.sizes.mean():.2f}; {distances}",
        file=sys.stderr,
    )
    total = {
        "seconds": sum(row["seconds"] for row in stages),
        "peak_gb": max(row["peak_gb"] for row in stages),
    }
    return [*stages, {"stage": "all", **total}]


def _peak_gb(process_id: int) -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def _watch_memory(process: subprocess.Popen) -> float:
    """A child's `ru_maxrss` starts from its parent's, so this reads the child's own peak until it ends."""
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, _peak_gb(process.pid))
        time.sleep(0.05)
    return peak


def main(_: Sequence[str]) -> None:
    parts = {
        "step": measure_step,
        "generation": measure_generation,
        "run": measure_run,
        "scale": measure_scale,
    }
    if not set(_PARTS.value) <= set(parts):
        raise app.UsageError(f"--parts takes some of: {', '.join(parts)}")
    for name in _PARTS.value:
        common.write_csv(f"benchmark_{name}.csv", list(parts[name]()), show=True)


if __name__ == "__main__":
    app.run(main)
