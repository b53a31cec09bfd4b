"""What the launchers share: where data and results are, and results that outlast a stopped run."""

import csv
import hashlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from absl import flags

import noah_jax
from noah_jax.io.download import DATASETS, cache_folder
from noah_jax.io.output import staged

DATA_DIR = flags.DEFINE_string(
    "data_dir", None, "One folder per dataset. Default: where `noah download` puts them."
)
OUT = flags.DEFINE_string("out", "results", "The folder for tables, figures and finished cells.")
SEED = flags.DEFINE_integer("seed", 0, "The seed of every random choice.")
DATASET_NAMES = flags.DEFINE_list(
    "datasets", list(DATASETS), "Folder names, or `example` for the built-in one."
)

SHORT_NAMES = {
    "contact_workspace": "Workspace",
    "contact_highschool": "High School",
    "reviews_bluesmusic": "Music",
    "reviews_madisonrestaurant": "Restaurant",
    "reviews_vegasbar": "Bar",
    "cora_coauth": "Cora",
    "citeseer_cite": "Citeseer",
    "devops_stack": "Devops",
    "patents_stack": "Patents",
    "walmart_trips": "Walmart",
}


def dataset_path(name: str) -> Path:
    return Path(DATA_DIR.value or cache_folder() / "datasets") / name


def load(name: str) -> noah_jax.Hypergraph:
    if name != "example" and not dataset_path(name).is_dir():
        sys.exit(f"{dataset_path(name)} is absent; run `noah download {name}`, or give --data_dir")
    return noah_jax.example() if name == "example" else noah_jax.read(dataset_path(name))


def present_datasets() -> Iterator[tuple[str, noah_jax.Hypergraph]]:
    """The datasets that were asked for. Names those that are absent."""
    absent = [name for name in DATASET_NAMES.value if name != "example" and not dataset_path(name).is_dir()]
    if absent:
        print(f"absent, so left out: {', '.join(absent)}", file=sys.stderr)
    if len(absent) == len(DATASET_NAMES.value):
        sys.exit("no dataset is present; run `noah download NAME`, or give --data_dir")
    return ((name, load(name)) for name in DATASET_NAMES.value if name not in absent)


def cell(name: str, inputs: Any, compute: Callable[[], Any]) -> Any:
    """Computes a JSON value once. It is kept under its name and a hash of all that it depends on."""
    digest = hashlib.sha256(json.dumps([inputs, SEED.value], sort_keys=True).encode()).hexdigest()[:10]
    path = Path(OUT.value) / "cells" / f"{name}-{digest}.json"
    if not path.exists():
        print(f"computing {name}", file=sys.stderr, flush=True)
        text = json.dumps(compute())
        with staged(path) as draft:
            draft.write_text(text)
    return json.loads(path.read_text())


def write_csv(name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Saves a table, with five significant digits."""
    with staged(Path(OUT.value) / name) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(
            file, list({column: None for row in rows for column in row}), lineterminator="\n"
        )
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {key: f"{value:.5g}" if isinstance(value, float) else value for key, value in row.items()}
            )


def save_figure(figure: Any, name: str) -> None:
    with staged(Path(OUT.value) / name) as draft:
        figure.savefig(draft, dpi=110)
    print(f"wrote {Path(OUT.value) / name}")
