"""Records what users stored with a release. Run it with that release installed: ``python record.py FOLDER``.

The tests call `sample_statistics` and `content_of` on today's code.
"""

import contextlib
import json
import sys
from pathlib import Path

import jax
import numpy as np

import noah_jax
from noah_jax.cli.main import main

BASELINES = ("hypercl", "hyperlap", "hyperpa", "hyperff", "hyper-dk", "thera")
# Each file's name, with the table that it is fitted on, and the arguments of `fit`.
FITS = {
    "noah": ("people.csv", "noah", {"steps": 80, "affinity": "binary"}),
    "noah-cf": ("people.csv", "noah-cf", {"steps": 80, "recipe": "released", "affinity": "binary"}),
    "noah-plus": ("people.csv", "noah-plus", {"steps": 80, "resolution": 1.0, "affinity": "binary"}),
    "hycosbm": ("people.csv", "hycosbm", {"communities": 3, "steps": 20}),
    "hyrec": ("people.csv", "hyrec", {"steps": 40}),
    **{name: ("people.csv", name, {}) for name in BASELINES},
    "noah-native": ("staff.csv", "noah", {"steps": 80, "affinity": "native"}),
    "noah-plus-native": ("staff.csv", "noah-plus", {"steps": 80, "affinity": "native"}),
    "maxent": ("staff.csv", "maxent", {}),
    "maxent-private": ("staff.csv", "maxent", {"epsilon": 3.0, "protect": "hyperedges"}),
}
COMMANDS = (
    "run groups.txt --attributes=staff.csv --steps=20 --samples=1 --out=run",
    "sample noah-native.npz --out=folder",
    "sample noah-native.npz --parts=2 --out=parts",
    "sample noah-native.npz --out=sample.json",
    "sample noah-native.npz --num_nodes=90 --out=scaled.txt",
    "sample maxent-private.npz --out=private",
    "fit groups.txt --attributes=staff.csv --model=maxent --epsilon=30 --protect=nodes --out=nodes-private.npz",
    "sample nodes-private.npz --out=new-nodes",
    "fit timed.csv --attributes=staff.csv --model=noah-plus --steps=80 --out=timed.npz",
    *(f"sample timed.npz --out=timed-{name}" for name in ("folder", "lines.txt", "table.csv", "table.parquet")),
)
SAMPLES = ("run/generated", "folder", "parts", "sample.json", "scaled.txt", "private", "new-nodes")
SAMPLES += ("timed-folder", "timed-lines.txt", "timed-table.csv", "timed-table.parquet")
BY_COMMAND = ("nodes-private", "timed")  # the models that the commands fit
NUM_SAMPLES = 12


def sample_statistics(model):
    """For each sample: the hyperedges, their mean size, the spread of degrees, and how often members agree."""
    rows = []
    for key in jax.random.split(jax.random.key(1), NUM_SAMPLES):
        sample = noah_jax.generate(key, model)
        means = np.add.reduceat(sample.attributes[sample.members].astype(float), sample.offsets[:-1])
        means /= sample.sizes[:, None]
        rows.append([sample.num_edges, sample.sizes.mean(), sample.degrees.std(), (means * (1 - means)).mean()])
    return np.array(rows)


def content_of(path):
    """A stored sample's hyperedges, its nodes' cells by column, and any times and weights."""
    table = path.with_suffix(".nodes.csv")
    sample = noah_jax.read(path, attributes=table if table.exists() else None)
    cells = {c.name: [None if code < 0 else str(c.cells[code]) for code in c.codes] for c in sample.columns}
    marks = {name: list(map(str, own)) for name in ("times", "weights") if (own := getattr(sample, name)) is not None}
    return {"hyperedges": sample.edge_list(), "ids": list(sample.node_ids), "cells": cells, **marks}


def write_data():
    """The second table has gaps, dates, lists and numbered codes."""
    rng = np.random.default_rng(0)
    people = [f"p{i},{'ABC'[i % 3]},{'yes' if rng.random() < 0.4 else 'no'},{rng.integers(20, 65)}" for i in range(60)]
    Path("people.csv").write_text("\n".join(["node,team,remote,age", *people, ""]))
    weights = rng.lognormal(0, 1, 60)
    lines = []
    for team in rng.integers(3, size=90):
        chance = weights * np.where(np.arange(60) % 3 == team, 12, 1)
        members = rng.choice(60, rng.integers(2, 6), replace=False, p=chance / chance.sum())
        lines.append(",".join(f"p{member}" for member in members))
    Path("groups.txt").write_text("\n".join([*lines, ""]))
    staff = ["node,team,remote,age,floor,joined,skills"]
    for row in people:
        name, *cells = row.split(",")
        joined = f"20{rng.integers(10, 24)}-0{rng.integers(1, 10)}-1{rng.integers(10)}"
        cells += [str(rng.integers(1, 7)), joined, "|".join(rng.choice(list("xyz"), rng.integers(1, 3), replace=False))]
        staff.append(",".join([name, *("" if rng.random() < 0.12 else cell for cell in cells)]))
    Path("staff.csv").write_text("\n".join([*staff, ""]))
    events = ["edge,time,node,weight"]
    for edge, line in enumerate(rng.choice(lines, 150)):
        time, weight = f"2024-03-0{rng.integers(4, 9)} 1{rng.integers(8)}:00", rng.integers(1, 5) / 2
        events += [f"{edge},{time},{member},{weight}" for member in line.split(",")]
    Path("timed.csv").write_text("\n".join([*events, ""]))


def record():
    write_data()
    key, models = jax.random.key(0), {}
    for name, (table, generator, settings) in FITS.items():
        data = noah_jax.read("groups.txt", attributes=table)
        model = noah_jax.fit(key, data, generator, **settings)
        noah_jax.save_model(model, f"{name}.npz")
        statistics = sample_statistics(model)
        models[name] = {"mean": statistics.mean(0).tolist(), "deviation": statistics.std(0, ddof=1).tolist()}
        if name.startswith("noah"):
            models[name]["scores"] = noah_jax.score(key, model, data).round(5).tolist()
    for name in ("written", "written.json.gz"):
        noah_jax.write(noah_jax.read("groups.txt", attributes="people.csv"), name)
    for command in COMMANDS:
        assert main(command.split()) == 0
    for name in BY_COMMAND:
        statistics = sample_statistics(noah_jax.load_model(f"{name}.npz"))
        models[name] = {"mean": statistics.mean(0).tolist(), "deviation": statistics.std(0, ddof=1).tolist()}
    for name, content in (("models", models), ("samples", {name: content_of(Path(name)) for name in SAMPLES})):
        lines = (f"{json.dumps(part)}: {json.dumps(value)}" for part, value in content.items())
        Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with contextlib.chdir(sys.argv[1]):
        record()
