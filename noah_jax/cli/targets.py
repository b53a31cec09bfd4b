"""Where a command writes, which is checked before any work is done."""

from collections.abc import Callable
from pathlib import Path

from noah_jax.base.errors import InputError
from noah_jax.base.team import all_processes
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.io.formats.folders.authors import NAMES_FILE
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import input_files


def inputs_of(values: Flags, data: str | None) -> list[Path]:
    if data is None:
        return []
    edge_file, table_file = input_files(Path(data), ReadOptions(**read_options(values)))
    if edge_file.is_dir():
        return [edge_file, table_file or edge_file, *edge_file.iterdir()]
    # The layouts of several files keep the others beside the hyperedges.
    return [edge_file, table_file or edge_file, *edge_file.parent.glob("*.txt*"), edge_file.parent / NAMES_FILE]


def target_of(values: Flags) -> Path:
    if not values.out:
        raise InputError("--out is missing; say where to write")
    return Path(values.out)


def checked_by_first(check: Callable[[], object]) -> None:
    """Only the first process replaces anything, and the others may not see its disk."""
    team = all_processes()
    with team.failing_together():
        if team.place == 0:
            check()
