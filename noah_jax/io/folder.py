"""Which files of a folder hold the data. They are known by their names, since a process may not open others' parts."""

import os
import re
from pathlib import Path

from noah_jax.errors import InputError, excerpt, listing
from noah_jax.io.options import ReadOptions
from noah_jax.io.text import plain_or_gzipped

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

# In a folder, the first of these that matches names the hyperedges. A folder of parts comes between the two lists.
_NAMED_EDGE_FILES = (
    r"hyperedge\.txt",
    r"hyperedges-.+\.txt",
    r"(.+-)?nverts\.txt",
    r"(hyperedges?|edges|memberships)\.(txt|csv|tsv|xlsx|parquet)",
    r"events\.(txt|csv|tsv|xlsx|parquet)",
)
_OTHER_EDGE_FILES = (r"(?!(.+\.)?privacy\.json$).+\.(json|hif)", r".+\.(hgr|gmt|mtx|net|paj)|out\..+")
_TABLE_FILES = r"(attributes|nodes)\.(txt|csv|tsv|xlsx|parquet)"
# Spark makes a folder of any name that it is given.
_EDGE_FOLDERS, _TABLE_FOLDERS = r"(hyperedges?|edges|memberships|events)(\.\w+)?", r"(attributes|nodes)(\.\w+)?"


def input_files(path: Path, options: ReadOptions) -> tuple[Path, Path | None]:
    """The hyperedges, and the separate table of nodes if there is one. Each is a file, or a folder of parts."""
    table_file = None if options.attributes is None else Path(options.attributes)
    if not path.is_dir():
        return path, table_file

    def table() -> Path | None:
        return table_file or _only_match(path, _TABLE_FILES) or _folder_of_parts(path, _TABLE_FOLDERS)

    below = _folder_of_parts(path, _EDGE_FOLDERS)
    for pattern in _NAMED_EDGE_FILES if below else _NAMED_EDGE_FILES + _OTHER_EDGE_FILES:
        if edge_file := _only_match(path, pattern):
            has_own_attributes = pattern in _NAMED_EDGE_FILES[:2]
            return edge_file, table_file if has_own_attributes else table()
    if (below := below or path / PARTS_FOLDER).is_dir() or has_parts(path):
        return below if below.is_dir() else path, table()
    raise InputError(f"{path}: has no hyperedge.txt or other known file of hyperedges; name the file itself")


def _only_match(folder: Path, pattern: str) -> Path | None:
    names = {name.removesuffix(".gz") for name in _names_in(folder) if not (name[0] == "." or (folder / name).is_dir())}
    found = sorted(name for name in names if re.fullmatch(pattern, name, re.IGNORECASE))
    if len(found) > 1:
        raise InputError(f"{folder}: holds both {found[0]} and {found[1]}; name the file itself")
    return plain_or_gzipped(folder / found[0]) if found else None


def _folder_of_parts(folder: Path, pattern: str) -> Path | None:
    found = [name for name in _names_in(folder) if re.fullmatch(pattern, name) and has_parts(folder / name)]
    if len(found) > 1:
        raise InputError(f"{folder}: holds both {found[0]} and {found[1]}; name the folder itself")
    return folder / found[0] if found else None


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
