"""Which files of a folder are its parts. They are known by their names, since a process may not open the others'."""

import os
import re
from pathlib import Path

from noah_jax.errors import InputError, excerpt, listing

PARTS_FOLDER = "hyperedges"
# A folder of ours has the first of these. It has the second while it is being written.
ABOUT_FILE, UNFINISHED_FILE = "_noah.json", "_UNFINISHED"

# Spark's and ours, Dask's two, and DuckDB's.
_PART = re.compile(r"part[-._]?[0-9].*|part-.*|[0-9]+\.part(\..*)?|data_[0-9a-f][-0-9a-f]*(\..*)?")
PART_PATTERNS = ("part[-._0-9]*", "[0-9]*.part*", "data_[0-9a-f]*")  # the same, for `Path.glob`
_MARKER = re.compile(r"[._].*|.*\.crc")
_LOGS = {
    "_delta_log": "a Delta table",
    "metadata/*.metadata.json": "an Iceberg table",
    ".hoodie": "a Hudi table",
    "_spark_metadata": "the output of a Spark stream",
}


def has_parts(folder: Path) -> bool:
    has_log = any(found for log in _LOGS for found in folder.glob(log))
    return has_log or (folder.is_dir() and any(map(_PART.fullmatch, _names_in(folder))))


def list_parts(folder: Path, notes: list[str]) -> list[Path]:
    """In the order of their names, letter by letter."""
    names = _names_in(folder)
    for log in filter(lambda log: any(folder.glob(log)), _LOGS):
        raise InputError(
            f"{folder}: is {_LOGS[log]}, whose log says which of its files still count; export it as plain Parquet, "
            "for example by loading it in Spark and saving it with write.parquet to another folder"
        )
    if (folder.parent / UNFINISHED_FILE).exists():
        raise InputError(f"{folder.parent}: was never finished; remove it, and write it again")
    if "_temporary" in names and "_SUCCESS" not in names:
        raise InputError(f"{folder}: has a _temporary folder, so its writer has not finished; wait, or remove that")
    names = [name for name in names if not _MARKER.fullmatch(name)]
    others = [name for name in names if not _PART.fullmatch(name) and Path(name).stem not in ("nodes", "attributes")]
    if nested := [name for name in others if (folder / name).is_dir()]:
        raise InputError(f"{folder}: has the folder {excerpt(nested[0])}; put all parts side by side")
    if not (parts := [folder / name for name in names if _PART.fullmatch(name)]):
        raise InputError(f"{folder}: has no files named part-*; name the files of hyperedges so")
    if others:
        notes.append(f"{folder.name}: ignored {listing(list(map(excerpt, others)))}, since parts are named part-*")
    return parts


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}); check the path") from None
