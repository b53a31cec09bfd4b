"""From the flags' values to the arguments of the jobs, the data that is read, and the place that is written."""

import dataclasses
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from noah_jax.cli.flags import Flags
from noah_jax.compute.processes import all_processes
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.errors import InputError, SharedError, excerpt, warn
from noah_jax.io.folder import input_files, list_parts
from noah_jax.io.formats.authors import NAMES_FILE
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read_share
from noah_jax.models.table import find_generator, names_with

# A column's name may hold commas and colons, so an entry ends only at a colon that a number follows.
_COLUMN_AND_NUMBER = re.compile(r"(.+?):([-+]?[0-9]*\.?[0-9]+(?:e-?[0-9]+)?)(?:,|$)")


def read_options(values: Flags) -> dict[str, Any]:
    """The keywords of `read`."""
    thresholds = {}
    for entry in values.thresholds:
        column, *cuts = entry.split(":")
        try:
            thresholds[column] = [float(cut) for cut in cuts]
        except ValueError:
            raise InputError(f"--thresholds has {excerpt(entry)}; write it as in age:30:50") from None
    options = {field.name: values[field.name].value for field in dataclasses.fields(ReadOptions)}
    return {**options, "thresholds": thresholds}


def given_settings(values: Flags) -> dict[str, Any]:
    from noah_jax.models.table import SETTINGS

    return {name: values[name].value for name in SETTINGS if values[name].value is not None}


def by_column(values: Flags, name: str) -> dict[str, float]:
    """A flag such as ``--homophily=dept:0.3,role:0.5``, which may also be repeated."""
    found: dict[str, float] = {}
    for text in values[name].value or ():
        entries = list(_COLUMN_AND_NUMBER.finditer(text))
        if not entries or entries[-1].end() != len(text):
            raise InputError(f"--{name} has {excerpt(text)}; write it as in dept:0.3")
        found |= {entry[1]: float(entry[2]) for entry in entries}
    return found


# ----------------------------------------
# Reads the data of a fit, of which each process may hold a share.


def count_parts(values: Flags, data: str | None) -> int:
    """0 for data that is not in parts."""
    if data is None:
        return 0
    with all_processes().failing_together():
        hyperedges, _ = input_files(Path(data), ReadOptions(**read_options(values)))
        return len(list_parts(hyperedges, [])) if hyperedges.is_dir() else 0


def read_for_fit(values: Flags, data: str, model: str) -> Hypergraph:
    processes = all_processes()
    if processes.size > 1 and not find_generator(model).divides:
        text = f"{model} cannot be divided between processes, since it needs all hyperedges in each"
        if count_parts(values, data):
            raise SharedError(f"{text}; run it in one process, or use one of {names_with('divides')}")
        warn(text)
    return read_share(Path(data), ReadOptions(**read_options(values)), processes)


# ----------------------------------------
# Where a command writes, which is checked before any work is done.


def inputs_of(values: Flags, data: str | None) -> list[Path]:
    if data is None:
        return []
    edge_file, table_file = input_files(Path(data), ReadOptions(**read_options(values)))
    named = [Path(path) for path in (edge_file, table_file, values.schema) if path]
    # The layouts of several files keep the others beside the hyperedges.
    beside = [] if edge_file.is_dir() else [*edge_file.parent.glob("*.txt*"), edge_file.parent / NAMES_FILE]
    return [*named, *beside, *(part for path in named[:2] if os.path.isdir(path) for part in path.iterdir())]


def target_of(values: Flags) -> Path:
    if not values.out:
        raise InputError("--out is missing; say where to write")
    return Path(values.out)


def checked_by_first(check: Callable[[], object]) -> None:
    """Only the first process replaces anything, and the others may not see its disk."""
    processes = all_processes()
    with processes.failing_together():
        if processes.place == 0:
            check()
