"""Records what a release promises. Run it with that release installed: ``python record.py FOLDER``.

It uses only what every release has, and the tests call the same functions on today's code.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import noah_jax
from noah_jax.cli.main import COMMANDS, main

MODULES = ("noah_jax", "noah_jax.noah_plus", "noah_jax.convert", "noah_jax.plots")
SETTINGS = {
    "noah": {"steps": 80},
    "noah-cf": {"steps": 80, "recipe": "released"},
    "noah-plus": {"steps": 80, "resolution": 1.0},
    "hycosbm": {"communities": 3, "steps": 20},
    "hyrec": {"steps": 40},
    **{name: {} for name in ("hypercl", "hyperlap", "hyperpa", "hyperff", "hyper-dk", "thera")},
}
NUM_SAMPLES = 12


def parameters_of(function):
    listed = inspect.signature(function).parameters.values()
    defaults = [None if p.default is p.empty else re.sub(" at 0x[0-9a-f]+", "", repr(p.default)) for p in listed]
    return [[p.name, p.kind.name, default] for p, default in zip(listed, defaults, strict=True)]


def public_names():
    names = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, entry = getattr(module, name), {}
            if inspect.isfunction(value) or dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
                entry["parameters"] = parameters_of(value)
            if inspect.isclass(value):
                entry["members"] = sorted(member for member in vars(value) if not member.startswith("_"))
                entry["bases"] = [base.__name__ for base in value.__mro__[1:]]
            names[f"{module.__name__}.{name}"] = entry
    names["noah_jax.Hypergraph.from_edges"] = {"parameters": parameters_of(noah_jax.Hypergraph.from_edges)}
    return names


def command_flags():
    found = {}
    for name in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as text:
            main([name, "--help", "--helpfull"])  # the first two releases know only the first
        found[name] = sorted(re.findall(r"^  --(\w+)", text.getvalue(), re.MULTILINE))
    return found


def launcher_flags(checkout):
    """Read from the source, since launchers define their flags globally and cannot share a process."""
    sources = {path.stem: path.read_text(encoding="utf-8") for path in sorted(checkout.glob("experiments/*.py"))}
    flags = {name: re.findall(r'DEFINE_\w+\(\s*"(\w+)"', text) for name, text in sources.items()}
    launchers = [name for name, text in sources.items() if "app.run" in text]
    return {name: sorted(flags[name] + flags["common"] * ("common" in sources[name])) for name in launchers}


def sample_statistics(model):
    """For each sample: the hyperedges, their mean size, the spread of degrees, and how often members agree."""
    rows = []
    for key in jax.random.split(jax.random.key(1), NUM_SAMPLES):
        sample = noah_jax.generate(key, model)
        means = np.add.reduceat(sample.attributes[sample.members].astype(float), sample.offsets[:-1])
        means /= sample.sizes[:, None]
        rows.append([sample.num_edges, sample.sizes.mean(), sample.degrees.std(), (means * (1 - means)).mean()])
    return np.array(rows)


def write_data(folder):
    rng = np.random.default_rng(0)
    people = [f"p{i},{'ABC'[i % 3]},{'yes' if rng.random() < 0.4 else 'no'},{rng.integers(20, 65)}" for i in range(60)]
    (folder / "people.csv").write_text("\n".join(["node,team,remote,age", *people, ""]))
    weights = rng.lognormal(0, 1, 60)
    lines = []
    for team in rng.integers(3, size=90):
        chance = weights * np.where(np.arange(60) % 3 == team, 12, 1)
        members = rng.choice(60, rng.integers(2, 6), replace=False, p=chance / chance.sum())
        lines.append(",".join(f"p{member}" for member in members))
    (folder / "groups.txt").write_text("\n".join([*lines, ""]))


def write_checkpoint(data, name, path):
    """A default fit, stopped as Ctrl-C would once it has made its third compiled call."""
    calls, monotonic = [], sys.modules["time"].monotonic

    def interrupt():
        if sys._getframe(1).f_code.co_name == "train":
            calls.append(None)
            if len(calls) == 7:
                raise KeyboardInterrupt
        return monotonic()

    sys.modules["time"].monotonic = interrupt
    with contextlib.suppress(KeyboardInterrupt):
        noah_jax.fit(jax.random.key(0), data, name, checkpoint=path)
    sys.modules["time"].monotonic = monotonic


def record(folder, checkout):
    write_data(folder)
    data, key = noah_jax.read(folder / "groups.txt", attributes=folder / "people.csv"), jax.random.key(0)
    models = {}
    for name, settings in SETTINGS.items():
        model = noah_jax.fit(key, data, name, **settings)
        noah_jax.save_model(model, folder / f"{name}.npz")
        statistics = sample_statistics(model)
        models[name] = {"mean": statistics.mean(0).tolist(), "deviation": statistics.std(0, ddof=1).tolist()}
        if name.startswith("noah"):
            models[name]["scores"] = noah_jax.score(key, model, data).round(5).tolist()
    for name in ("noah", "noah-plus"):
        write_checkpoint(data, name, folder / f"{name}.checkpoint.npz")
        models[name]["unbroken_scores"] = noah_jax.score(key, noah_jax.fit(key, data, name), data).round(5).tolist()
    with tempfile.TemporaryDirectory() as scratch:
        noah_jax.write(data, f"{scratch}/written")
        Path(scratch, "written").rename(folder / "written")
    noah_jax.write(data, folder / "written.json.gz")
    promises = {"names": public_names(), "commands": command_flags(), "launchers": launcher_flags(checkout)}
    for name, content in (("models", models), ("surface", promises)):
        lines = (f"{json.dumps(part)}: {json.dumps(value)}" for part, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]), Path(__file__).resolve().parents[2])
