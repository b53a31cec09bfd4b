"""Speed and memory. Ratios are against baselines that run in the same process, or in turn. Memory is read on Linux.

Each part writes ``benchmark_PART.csv`` and prints it.
"""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import os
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
from experiments import common, shortcuts, synthetic
from experiments.dense_baseline import dense_loss, dense_sample, prepare_dense
from experiments.timing import cost_of, median_seconds, peak_gb, time_command, unseen_option
from noah_jax.compute.training import Runtime, State, descend
from noah_jax.data.hypergraph import in_canonical_order, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import source_columns
from noah_jax.models.generator import Request
from noah_jax.models.noah.model import NOAH, fit_with_core
from noah_jax.models.noah.step import OPTIMIZERS
from noah_jax.models.settings import Settings
from noah_jax.models.table import make_sampler
from noah_jax.plots import COLOURS, add_legend, panels

_PARTS = flags.DEFINE_list(
    "parts", ["step", "generation", "convergence", "run", "scale", "maxent", "associations"], "What to measure."
)
_CASES = flags.DEFINE_list("cases", None, "The cases of the part `scale` or `shortcuts`. Default: all.")
_SHRINK = flags.DEFINE_integer("shrink", 1, "Divides the synthetic sizes, for a smoke run.")
_LARGE = flags.DEFINE_string("large", "walmart_trips", "A large dataset, for the whole run and the effects.")
_WIDE = flags.DEFINE_string("wide", "cora_coauth", "A dataset with many attributes, for the effects.")
_AGAINST = flags.DEFINE_string("against", None, "The folder of another checkout, for the parts `cold` and `matching`.")
_TURNS = flags.DEFINE_integer("turns", 3, "How often those parts run each side.")
_COLD = flags.DEFINE_list(
    "cold",
    "contact_workspace,typed/contact_hospital,typed/airline_airports,typed/ecoli_reactions,timed/highschool_2013,"
    "walmart_trips,shapes/movielens_ratings",
    "The datasets of the part `cold`.",
)
_GENERATED = flags.DEFINE_list(
    "generated",
    ["contact_highschool", "reviews_vegasbar", "cora_coauth", "walmart_trips", "shapes/movielens_ratings"],
    "The datasets of the parts `generation` and `matching`.",
)

Rows = Iterator[dict[str, Any]]


def measure_step() -> Rows:
    """The default optimizer's step inside `fit`, against Adam's on the dense loss."""
    return (_step_times(name, real) for name, real in common.present_datasets())


def _step_times(name: str, real: noah_jax.Hypergraph) -> dict[str, Any]:
    """The fit reports after each of its compiled calls, and the dense steps take their turn then."""
    key, optimizer = jax.random.key(common.SEED.value), optax.adam(0.01)
    core = noah_jax.split_core(key, real)
    state, dense_data = noah_jax.init(key, noah_jax.prepare(real, core), optimizer), prepare_dense(real, core)
    num_dense, num_more = (2, 100) if real.num_attributes > 100 else (30, 5000 // _SHRINK.value)

    @jax.jit
    def dense_steps(state: State, data: Any) -> State:
        def step(_: Any, state: State) -> State:
            return descend(lambda params, data: (dense_loss(params, data), None), state, data, optimizer)[0]

        return jax.lax.fori_loop(0, num_dense, step, state)

    def timed_fit(settings: Settings) -> np.ndarray:
        """A row for each call but the first, which compiles: its first step, its steps, its time, a dense step's."""
        clock = []

        def on_progress(step: int, *_: Any) -> None:
            ended = time.perf_counter()
            jax.block_until_ready(dense_steps(state, dense_data))
            clock.append((step, ended, time.perf_counter()))

        fit_with_core(
            key, real, core, {**NOAH.defaults, "affinity": "binary", **settings}, Runtime(on_progress=on_progress)
        )
        step, ended, resumed = np.array(clock).T
        return np.column_stack([step[:-1], np.diff(step), ended[1:] - resumed[:-1], (resumed - ended)[1:] / num_dense])

    row, default = dict[str, Any](dataset=name), np.vstack([timed_fit({}) for _ in range(3)])
    converged_at = int((default[:, 0] + default[:, 1]).max())
    longer = timed_fit({"steps": converged_at + num_more, "patience": 0})
    for label, calls in (("default", default), ("converged", longer[longer[:, 0] >= min(converged_at, longer[-1, 0])])):
        ours, dense = calls[:, 2].sum() / calls[:, 1].sum(), np.median(calls[:, 3])
        row |= {f"{label}_ms": 1e3 * ours, f"{label}_dense_ms": 1e3 * dense, f"{label}_ratio": dense / ours}
    return row


def measure_generation() -> Rows:
    """From a fitted model to sorted sets on the host, against one uniform draw per node."""
    return map(_generation_rates, filter(common.is_present, _GENERATED.value))


def _generation_rates(name: str) -> dict[str, Any]:
    key, real = jax.random.key(common.SEED.value), common.load(name)
    model, plus = (noah_jax.fit(key, real, generator) for generator in ("noah", "noah-plus"))
    # About a million memberships, and for NoAH-plus whole runs.
    num_edges = real.num_edges * max(10**6 // _SHRINK.value // real.num_memberships, 1)
    of_noah, of_plus = (make_sampler(fitted, Request(num_edges)) for fitted in (model, plus))
    params, data = jax.device_put(noah_jax.unpack(model)[0]), prepare_dense(real, model.parameters["core"])
    dense, num_dense = jax.jit(dense_sample, static_argnums=3), min(num_edges, 2**24 // real.num_nodes)
    seconds = median_seconds(
        lambda: list(of_noah(key)),
        lambda: list(of_plus(key)),
        lambda: np.flatnonzero(np.asarray(dense(key, params, data, num_dense))),
        repeats=3,
    )
    ours, matched, plain = np.array([num_edges, num_edges, num_dense]) / seconds
    return {"dataset": name, "noah_per_s": ours, "dense_per_s": plain, "ratio": ours / plain, "plus_per_s": matched}


def measure_convergence() -> Rows:
    """The loss against seconds for both optimisers, and how far each ends above a fit ten times as long."""
    key, datasets = jax.random.key(common.SEED.value), list(common.present_datasets())
    figure, axes = panels(-(-len(datasets) // 4), 4, 1.9, gap=0.6)
    for (name, real), panel in zip(datasets, axes.flat, strict=False):
        core, row, curves = noah_jax.split_core(key, real), dict[str, Any](dataset=name), {}
        for optimizer in OPTIMIZERS:
            # With the same penalty on wide attributes, the losses compare.
            settings, clock = (
                {**NOAH.defaults, "affinity": "binary", "optimizer": optimizer, "penalty": 1.0},
                list[tuple[int, float]](),
            )
            runtime = Runtime(on_progress=lambda step, *_, clock=clock: clock.append((step, time.perf_counter())))  # type: ignore[misc]
            (fitted,) = fit_with_core(key, real, core, settings, runtime)
            steps, seconds = np.array(clock).T
            losses = np.minimum.accumulate(np.asarray(fitted.loss_history)) / real.num_edges
            curves[optimizer] = (np.interp(1 + np.arange(len(losses)), steps, seconds - seconds[0]), losses)
            row |= {f"{optimizer}_steps": len(losses), f"{optimizer}_loss": fitted.loss / real.num_edges}
        long = {**NOAH.defaults, "affinity": "binary", "steps": 10 * row["converging_steps"], "patience": 0}
        row["long_loss"] = fit_with_core(key, real, core, long, Runtime())[0].loss / real.num_edges
        for (optimizer, (seconds, losses)), colour in zip(curves.items(), COLOURS, strict=False):
            panel.semilogy(seconds, np.maximum(losses - row["long_loss"], 1e-3), color=colour, label=optimizer)
        panel.set(xlabel="seconds after compiling")
        panel.minorticks_off()  # over a short range their labels would reach into the next panel
        panel.set_title(name, fontsize=9)
        yield row
    for panel in axes.flat[len(datasets) :]:
        panel.set_visible(False)
    for panel in axes[:, 0]:
        panel.set_ylabel("excess loss per hyperedge", fontsize=9)
    add_legend(figure, axes[0, 0])
    common.save_figure(figure, "convergence.png")


def measure_run() -> Rows:
    """The whole command: with an empty compilation cache, and again with a full one."""
    for name in filter(common.is_present, dict.fromkeys([*common.DATASET_NAMES.value, _LARGE.value])):
        row: dict[str, Any] = {"dataset": name}
        with tempfile.TemporaryDirectory() as cache:
            for label, model in (("cold", "noah"), ("rerun", "noah"), ("plus", "noah-plus")):
                row[f"{label}_s"], row[f"{label}_gb"] = time_command(
                    [*common.run_words(name), f"--model={model}", "--affinity=binary"], cache
                )
        yield {**row, "plus_over_cold": row["plus_s"] / row["cold_s"]}


def measure_cold() -> Rows:
    """`noah run` with no flags and an empty cache, in turns with another checkout of this project."""
    checkouts = [Path(_AGAINST.value or sys.exit("the part `cold` needs --against")), Path(__file__).parents[1]]
    for name in filter(common.is_present, _COLD.value):
        words = [sys.executable, "-m", "noah_jax", "run", str(common.dataset_path(name).resolve())]
        commands = [["env", f"PYTHONPATH={checkout.resolve()}", *words] for checkout in checkouts]
        theirs, ours = np.array([[cost_of([own]).seconds for own in commands] for _ in range(_TURNS.value)]).T
        yield {"dataset": name, "s": np.median(ours), "other_s": np.median(theirs), "ratio": np.median(theirs / ours)}


def measure_matching() -> Rows:
    """NoAH-plus's hyperedges per second, in turns with another checkout, each with a fit of its own."""
    checkouts = [Path(_AGAINST.value or sys.exit("the part `matching` needs --against")), Path(__file__).parents[1]]
    script = Path(__file__).with_name("matching_rate.py")
    for name in filter(common.is_present, _GENERATED.value):
        with tempfile.TemporaryDirectory() as folder:
            commands = [
                [
                    "env",
                    f"PYTHONPATH={checkout.resolve()}",
                    sys.executable,
                    str(script),
                    str(common.dataset_path(name)),
                    f"{folder}/{side}.npz",
                ]
                for side, checkout in enumerate(checkouts)
            ]
            theirs, ours = np.array(
                [[float(subprocess.check_output(own)) for own in commands] for _ in range(_TURNS.value)]
            ).T
        yield {
            "dataset": name,
            "per_s": np.median(ours),
            "other_per_s": np.median(theirs),
            "ratio": np.median(ours / theirs),
        }


def measure_maxent() -> Rows:
    """Cold commands with ``--model=maxent``: a whole run on each dataset, then a fit and a sample of a million."""
    count = 10**6 // _SHRINK.value
    with tempfile.TemporaryDirectory() as folder:
        noah_jax.write(synthetic.one_hot(count, count), f"{folder}/data")
        for epsilon, settings in (
            ("none", ["--model=maxent"]),
            ("1", ["--model=maxent", "--epsilon=1", "--protect=hyperedges"]),
        ):
            times = {
                f"run on {name}": time_command([*common.run_words(name), *settings])
                for name in filter(common.is_present, common.DATASET_NAMES.value)
            }
            model, sample = f"{folder}/{epsilon}.npz", f"{folder}/{epsilon}.txt"
            times[f"fit of {count:,} hyperedges"] = time_command(["fit", f"{folder}/data", *settings], out=model)
            times[f"sample of {count:,} hyperedges"] = time_command(["sample", model], out=sample)
            for work, (seconds, peak) in times.items():
                yield {"work": work, "epsilon": epsilon, "seconds": seconds, "peak_gb": peak}


def measure_scale() -> Rows:
    """Each stage on large synthetic data, in a process of its own per dataset."""
    cases: dict[str, tuple[Callable[[int, int], noah_jax.Hypergraph], int, int, str]] = {
        "1M hyperedges": (synthetic.one_hot, 10**6, 10**6, "binary"),
        "10M hyperedges": (synthetic.one_hot, 10**6, 10**7, "binary"),
        "distinct patterns": (synthetic.all_distinct, 10**5, 10**5, "binary"),
        "typed columns": (synthetic.typed_columns, 10**5, 10**5, "native"),
    }
    for label in _CASES.value or cases:
        make, num_nodes, num_edges, affinity = cases[label]
        with tempfile.TemporaryDirectory() as folder:
            noah_jax.write(make(num_nodes // _SHRINK.value, num_edges // _SHRINK.value), f"{folder}/data")
            os.environ.update(XLA_FLAGS=unseen_option(folder), MALLOC_ARENA_MAX="1")  # one heap, as in the command
            with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                stages = pool.submit(run_stages, Path(folder), common.SEED.value, affinity).result()
        yield from ({"case": label, **stage} for stage in stages)


def measure_associations() -> Rows:
    """`noah_jax.associations` on data that is in memory: the median of three calls."""
    count = 10**6 // _SHRINK.value
    cases = {
        name: functools.partial(common.load, name) for name in (_LARGE.value, _WIDE.value) if common.is_present(name)
    }
    for make in (synthetic.one_hot, synthetic.typed_columns):
        cases[make.__name__] = functools.partial(make, count, count)
    for name, load in cases.items():
        real = load()
        (seconds,) = median_seconds(functools.partial(noah_jax.associations, real), repeats=3)
        sizes = {"nodes": real.num_nodes, "hyperedges": real.num_edges, "columns": len(source_columns(real))}
        yield {"dataset": name, **sizes, "seconds": seconds}


def run_stages(folder: Path, seed: int, affinity: str = "binary") -> list[dict[str, Any]]:
    key, stages = jax.random.key(seed), list[dict[str, Any]]()

    @contextlib.contextmanager
    def stage(name: str) -> Iterator[None]:
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        began = time.perf_counter()
        yield
        stages.append({"stage": name, "seconds": time.perf_counter() - began, "peak_gb": peak_gb(os.getpid())})
        print(stages[-1], file=sys.stderr, flush=True)

    with stage("read"):
        real = noah_jax.read(folder / "data")
    with stage("split"):
        real = real if real.overall.is_large else in_canonical_order(real)
        core = noah_jax.split_core(key, real)
    with stage("fit"):
        runtime = Runtime(is_streamed=real.overall.is_large)
        (fitted,) = fit_with_core(key, real, core, {**NOAH.defaults, "affinity": affinity}, runtime)
    nodes = with_edges(real, Edges.from_lists([]))
    model = noah_jax.Model("noah", fitted.parameters, {}, nodes, real.num_edges, np.zeros(0), terms=fitted.terms)
    with stage("generate"):
        generated = noah_jax.generate(key, model)
        noah_jax.write(generated, folder / "generated.txt")
    with stage("evaluate"):
        distances = noah_jax.evaluate(real, generated)
    print(
        f"mean size {real.overall.mean_size:.2f}, generated {generated.overall.mean_size:.2f}; {distances}",
        file=sys.stderr,
    )
    total = {
        "seconds": sum(row["seconds"] for row in stages),
        "peak_gb": max(row["peak_gb"] for row in stages),
    }
    return [*stages, {"stage": "all", **total}]


def main(_: Sequence[str]) -> None:
    parts = {
        "step": measure_step,
        "generation": measure_generation,
        "convergence": measure_convergence,
        "shortcuts": lambda: shortcuts.compare(_CASES.value),
        "run": measure_run,
        "cold": measure_cold,
        "matching": measure_matching,
        "scale": measure_scale,
        "maxent": measure_maxent,
        "associations": measure_associations,
    }
    common.run_parts("benchmark", parts, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
