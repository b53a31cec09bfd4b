"""Reads the data of a fit, of which each process may hold a share."""

import warnings
from pathlib import Path

from noah_jax.base.errors import InputWarning, SharedError
from noah_jax.base.team import all_processes
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.options import ReadOptions
from noah_jax.io.parts.folder import list_parts
from noah_jax.io.read import input_files, read_share
from noah_jax.jobs.generators import find_generator, names_with


def count_parts(values: Flags, data: str | None) -> int:
    """0 for data that is not in parts."""
    if data is None:
        return 0
    with all_processes().failing_together():
        hyperedges, _ = input_files(Path(data), ReadOptions(**read_options(values)))
        return len(list_parts(hyperedges, [])) if hyperedges.is_dir() else 0


def read_for_fit(values: Flags, data: str, model: str) -> Hypergraph:
    team = all_processes()
    if team.size > 1 and not find_generator(model).divides:
        text = f"{model} cannot be divided between processes, since it needs all hyperedges in each"
        if count_parts(values, data):
            raise SharedError(f"{text}; run it in one process, or use one of {names_with('divides')}")
        warnings.warn(text, InputWarning, 1)
    return read_share(Path(data), ReadOptions(**read_options(values)), team)
