"""Whether an infection spreads on a sample as on the real events, and what a run on them costs.

Each part writes ``timed_PART.csv`` and prints it. A dataset is a folder with ``events.csv`` and ``nodes.csv``.
"""

import dataclasses
import functools
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags
from scipy.optimize import brentq

import noah_jax
from experiments import common, timing
from noah_jax import Hypergraph
from noah_jax.cli.main import main as noah
from noah_jax.data.events import Events, collect_events
from noah_jax.data.hypergraph import edges_of, events_of, with_events
from noah_jax.data.ragged import Edges
from noah_jax.jobs.evaluate import evaluate_many, summarize
from noah_jax.metrics.overlaps import all_pairs
from noah_jax.timelines.calendar import day_starts, days_of

_PARTS = flags.DEFINE_list("parts", ["fidelity", "calendar", "cost"], "What to measure.")
_TIMED = flags.DEFINE_list(
    "timed", [f"timed/{name}" for name in ("highschool_2013", "office_2015", "hospital", "enron_mail")], "Datasets."
)
_SAMPLES = flags.DEFINE_integer("samples", 5, "Samples for each figure.")
_RUNS = flags.DEFINE_integer("runs", 200, "Of the weakest infection on each hypergraph. The others get fewer.")

_REACHES, _DAY = (0.05, 0.3, 0.8), 86_400
_MEASURES = ("repeats", "durations", "pauses", "activity", "partners", "clock", "distinct", "copied_events")

Rows = Iterator[dict[str, Any]]


def reach(hypergraph: Hypergraph, chance: float, target: float, seed: int) -> float:
    runs = max(round(_RUNS.value * _REACHES[0] / target), 2)
    return float(noah_jax.infection(jax.random.key(seed), hypergraph, chance, runs=runs).infected[-1])


def chance_for(real: Hypergraph, target: float) -> float:
    """To two digits."""
    high = 1e-3
    while high < 1 and reach(real, high, target, 0) < target:
        high = min(2 * high, 1)
    return float(f"{brentq(lambda chance: reach(real, chance, target, 0) - target, 0, high, rtol=0.02):.2g}")


def with_times_shuffled(key: jax.Array, real: Hypergraph) -> Hypergraph:
    return dataclasses.replace(real, times=np.asarray(real.times)[jax.random.permutation(key, real.num_edges)])


def with_members_shuffled(key: jax.Array, real: Hypergraph) -> Hypergraph:
    """A node that lands twice in one event counts once."""
    members = real.members[jax.random.permutation(key, real.num_memberships)]
    return with_events(real, events_of(real)._replace(edges=Edges(real.offsets, members).as_sets()))


def default_model(real: Hypergraph) -> noah_jax.Model:
    """The one that `noah run` keeps."""
    with tempfile.TemporaryDirectory() as folder:
        noah_jax.write(real, data := Path(folder) / "data")
        words = [str(data / "events.csv"), f"--attributes={data / 'nodes.csv'}", f"--seed={common.SEED.value}"]
        if noah(["run", *words, f"--out={folder}/out"]):
            raise RuntimeError("the run failed")
        return noah_jax.load_model(Path(folder) / "out/model.npz")


def _fidelity(name: str) -> list[dict[str, Any]]:
    real, keys = common.load(name), jax.random.split(jax.random.key(common.SEED.value), _SAMPLES.value)
    model = default_model(real)
    chances = [chance_for(real, target) for target in _REACHES]
    ways = {
        "real": [real] * len(keys),
        model.name: [noah_jax.generate(key, model) for key in keys],
        "times shuffled": [with_times_shuffled(key, real) for key in keys],
        "members shuffled": [with_members_shuffled(key, real) for key in keys],
    }
    rows = []
    for way, samples in ways.items():
        means = summarize(evaluate_many(real, samples).measures)[0]
        row = {"dataset": name, "events": way, **{measure: means[measure] for measure in _MEASURES}}
        for index, (chance, target) in enumerate(zip(chances, _REACHES, strict=True)):
            found = np.mean([reach(sample, chance, target, 1 + seed) for seed, sample in enumerate(samples)])
            row |= {f"chance_{index}": chance, f"reach_{index}": float(found)}
        rows.append(row)
    return rows


def measure_fidelity() -> Rows:
    """Of the model that a default `noah run` keeps, beside two shuffles of the real events."""
    for name in filter(common.is_present, _TIMED.value):
        yield from common.cell("timed", [name, _SAMPLES.value, _RUNS.value], functools.partial(_fidelity, name))


def away_share(hypergraph: Hypergraph) -> float:
    """Of the person-days, among the nodes and the days that have any event, those without one."""
    times, edges = np.asarray(hypergraph.times), edges_of(hypergraph)
    day = days_of(times, day_starts(times))
    present = np.unique(np.column_stack([edges.members, day[edges.owners]]), axis=0)
    return 1 - len(present) / np.count_nonzero(hypergraph.degrees) / (day.max() + 1)


def returning_after(hypergraph: Hypergraph, cut: float) -> float:
    """Of the contact from that time on, the share whose pair has met before it."""
    owner, one, other = all_pairs(edges_of(hypergraph))
    pair, is_later = one.astype(np.int64) << 32 | other, np.asarray(hypergraph.times)[owner] >= cut
    return float(np.isin(pair[is_later], pair[~is_later]).mean())


def _between(hypergraph: Hypergraph, start: float, stop: float) -> Hypergraph:
    times = np.asarray(hypergraph.times)
    return with_events(hypergraph, events_of(hypergraph).take(np.flatnonzero((start <= times) & (times < stop))))


def _outbreaks(hypergraphs: Sequence[Hypergraph], recovery: float) -> dict[str, float]:
    """The attack rates, and the share of the stronger one that is saved if the busiest tenth is immune."""
    rates = []
    for seed, one in enumerate(hypergraphs):
        busiest = [one.node_ids[node] for node in np.argsort(-one.degrees)[: one.num_nodes // 10]]
        infect = functools.partial(
            noah_jax.infection, jax.random.key(seed), one, recovery=recovery, runs=_RUNS.value // 2
        )
        rates.append(
            [infect(chance, immune=who).infected[-1] for chance, who in ((0.01, []), (0.03, []), (0.03, busiest))]
        )
    weak, strong, vaccinated = np.mean(rates, 0).tolist()
    return {"weak": weak, "strong": strong, "saved": 1 - vaccinated / strong}


def _calendar(name: str) -> list[dict[str, Any]]:
    """The times are seconds. The earlier days are the first half, and go on by whole days or else by whole weeks."""
    real, keys = common.load(name), jax.random.split(jax.random.key(common.SEED.value), _SAMPLES.value)
    times = np.asarray(real.times)
    starts, recovery = day_starts(times), max(2 * _DAY, np.ptp(times) / 8)
    cut = starts[(len(starts) + 1) // 2]
    earlier, cycle = _between(real, -np.inf, cut), _DAY * (7 if np.ptp(times) > 7 * _DAY else 1)
    length = int((np.ptp(np.asarray(earlier.times)) // cycle + 1) * cycle)
    whole, of_earlier = default_model(real), default_model(earlier)
    samples = [noah_jax.generate(key, whole) for key in keys]
    count = int(np.ptp(times) // length + 1)
    run_on = [
        _between(noah_jax.generate(key, of_earlier, periods=count, period_length=length), -np.inf, times.max() + 1)
        for key in keys
    ]
    again = collect_events(
        Events(edges_of(earlier), np.asarray(earlier.times) + turn * length) for turn in range(count)
    )
    repeated = _between(with_events(real, again), -np.inf, times.max() + 1)
    ways = {"real": ([real] * len(keys), cut), "sample": (samples, cut), "run on": (run_on, times.min() + length)}
    ways["repeated"] = [repeated] * len(keys), times.min() + length
    return [
        {
            "dataset": name,
            "events": way,
            **_outbreaks(own, recovery),
            "later": _outbreaks([_between(one, cut, np.inf) for one in own], recovery)["strong"],
            "later_events": np.mean([_between(one, cut, np.inf).num_edges for one in own]),
            "away": np.mean(list(map(away_share, own))),
            "returning": np.mean([returning_after(one, later) for one in own]),
        }
        for way, (own, later) in ways.items()
    ]


def measure_calendar() -> Rows:
    """An infection with recovery, the absences and the friends: in samples, and run on from the earlier days."""
    for name in filter(common.is_present, _TIMED.value):
        yield from common.cell("calendar", [name, _SAMPLES.value, _RUNS.value], functools.partial(_calendar, name))


def measure_cost() -> Rows:
    """Cold runs on the first dataset, and on its events ten times over, one period after the other."""
    real = common.load(_TIMED.value[0])
    times = np.asarray(real.times)
    tenfold = collect_events(Events(edges_of(real), times + turn * 2 * np.ptp(times)) for turn in range(10))
    with tempfile.TemporaryDirectory() as folder:
        cases = [(real, ["", "noah-plus"]), (with_events(real, tenfold), [""])]
        for index, (data, models) in enumerate(cases):
            noah_jax.write(data, path := Path(folder) / str(index))
            for model in models:
                files = [str(path / "events.csv"), f"--attributes={path / 'nodes.csv'}"]
                seconds, peak_gb = timing.time_command(["run", *files, *[f"--model={model}"] * bool(model)])
                yield {"events": data.num_edges, "model": model, "seconds": seconds, "peak_gb": peak_gb}


def main(_: Sequence[str]) -> None:
    common.run_parts(
        "timed", {"fidelity": measure_fidelity, "calendar": measure_calendar, "cost": measure_cost}, _PARTS.value
    )


if __name__ == "__main__":
    app.run(main)
