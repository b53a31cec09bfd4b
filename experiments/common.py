"""What the launchers share: where data and results are, and results that outlast a stopped run."""

import csv
import hashlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from absl import app, flags

import noah_jax
from noah_jax.io.download import DATASETS, cache_folder
from noah_jax.io.escapes import escaped
from noah_jax.io.writing.staging import staged
from noah_jax.report.text import format_table

DATA_DIR = flags.DEFINE_string("data_dir", None, "One folder per dataset. Default: where `noah download` puts them.")
OUT = flags.DEFINE_string("out", "results", "The folder for tables, figures and finished cells.")
SEED = flags.DEFINE_integer("seed", 0, "The seed of every random choice.")
DATASET_NAMES = flags.DEFINE_list("datasets", list(DATASETS), "Folder names, or `example` for the built-in one.")

_HOW_TO_GET_DATA = "no dataset to run on; use `noah download NAME`, or give --data_dir"


def dataset_path(name: str) -> Path:
    return Path(DATA_DIR.value or cache_folder() / "datasets") / name


def is_present(name: str) -> bool:
    """Names a dataset that is absent."""
    if name != "example" and not dataset_path(name).is_dir():
        print(f"{name} is absent from {dataset_path(name).parent}, so it is left out", file=sys.stderr)
        return False
    return True


def load(name: str) -> noah_jax.Hypergraph:
    if not is_present(name):
        sys.exit(_HOW_TO_GET_DATA)
    return noah_jax.example() if name == "example" else noah_jax.read(dataset_path(name))


def run_words(name: str) -> list[str]:
    """The arguments of ``noah`` that run it on a dataset."""
    return ["run"] if name == "example" else ["run", str(dataset_path(name).resolve())]


def present_datasets() -> Iterator[tuple[str, noah_jax.Hypergraph]]:
    """The datasets that were asked for and are there."""
    names = list(filter(is_present, DATASET_NAMES.value))
    if not names:
        sys.exit(_HOW_TO_GET_DATA)
    return ((name, load(name)) for name in names)


def cell_path(name: str, inputs: Any, suffix: str) -> Path:
    """Where a finished piece of work is kept: under its name and a hash of all that it depends on."""
    digest = hashlib.sha256(json.dumps([inputs, SEED.value], sort_keys=True).encode()).hexdigest()[:10]
    return Path(OUT.value) / "cells" / f"{name}-{digest}{suffix}"


def cell(name: str, inputs: Any, compute: Callable[[], Any]) -> Any:
    """Computes a JSON value, unless an earlier run has."""
    path = cell_path(name, inputs, ".json")
    if not path.exists():
        print(f"computing {name}", file=sys.stderr, flush=True)
        text = json.dumps(compute())
        with staged(path) as draft:
            draft.write_text(text)
    return json.loads(path.read_text())


def write_csv(name: str, rows: Sequence[Mapping[str, Any]], show: bool = False) -> None:
    """Saves a table, with five significant digits."""
    header = list(rows[0]) if rows else []
    cells = [[f"{value:.5g}" if isinstance(value, float) else str(value) for value in row.values()] for row in rows]
    with staged(Path(OUT.value) / name) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(map(escaped, row) for row in [header, *cells])
    if show:
        print(format_table([header, *cells]), end="\n\n", flush=True)


def run_parts(
    launcher: str, parts: Mapping[str, Callable[[], Iterable[Mapping[str, Any]]]], chosen: Sequence[str]
) -> None:
    if not set(chosen) <= set(parts):
        raise app.UsageError(f"--parts takes some of: {', '.join(parts)}")
    for name in chosen:
        write_csv(f"{launcher}_{name}.csv", list(parts[name]()), show=True)


def save_figure(figure: Any, name: str) -> None:
    with staged(Path(OUT.value) / name) as draft:
        figure.savefig(draft, dpi=110)
    print(f"wrote {Path(OUT.value) / name}")
