"""Writes hyperedges in the format that the path asks for."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from noah_jax.base.errors import InputError
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.large.pieces import pieces
from noah_jax.data.ragged import Edges
from noah_jax.io.escapes import is_csv
from noah_jax.io.formats.folders.authors import write_authors
from noah_jax.io.formats.json.hif import write_hif
from noah_jax.io.writing.lines import line_formatter
from noah_jax.io.writing.nodes import write_node_table
from noah_jax.io.writing.replacing import check_replaceable, stale_in
from noah_jax.io.writing.staging import open_text, staged

CHUNK_MEMBERSHIPS = 2**18  # so that the text of a large hypergraph is never in memory whole
_LINE_SUFFIXES, _HIF_SUFFIXES = (".txt", ".csv"), (".json", ".hif")


def write(hypergraph: Hypergraph, path: str | PathLike[str]) -> None:
    """Writes a hypergraph, whole or not at all.

    Args:
        hypergraph: real or generated.
        path: ``.txt`` and ``.csv`` get one hyperedge per line, ``.json`` and ``.hif`` get HIF, and either may end
            in ``.gz``. Any other path is a folder, and gets the authors' layout and ``nodes.csv``.

    Returns:
        Nothing.

    Example:
        >>> noah_jax.write(real, "meetings.txt")
    """
    write_chunks(hypergraph, pieces(edges_of(hypergraph), CHUNK_MEMBERSHIPS), Path(path))


def is_folder_path(path: Path) -> bool:
    suffix = _suffix(path)
    if suffix in (".npz", ".xlsx", ".tsv", ".html") and not path.is_dir():
        raise InputError(f"{path}: cannot write {suffix}; use .txt, .json or a folder")
    return suffix not in _LINE_SUFFIXES + _HIF_SUFFIXES


def write_chunks(nodes: Hypergraph, chunks: Iterable[Edges], path: Path, table: Path | None = None) -> None:
    """Holds one chunk at a time. ``table`` also gets the nodes."""
    if is_folder_path(path):
        check_replaceable(path)
        with staged(path, stale_in(path)) as draft:
            write_authors(draft, nodes, chunks)
        return
    with staged(path) as draft, open_text(draft, packed=path.suffix.lower() == ".gz") as file:
        if _suffix(path) in _HIF_SUFFIXES:
            write_hif(file, nodes, chunks)
        else:
            file.writelines(map(line_formatter(nodes.node_ids, is_csv(path)), chunks))
        if table:
            with staged(table) as table_draft, open_text(table_draft) as table_file:
                write_node_table(table_file, nodes)


def table_beside(path: Path) -> Path | None:
    """Where the nodes of a file of lines can go. The other formats hold them."""
    name = re.sub(r"\.(txt|csv)(\.gz)?$", ".nodes.csv", path.name, flags=re.IGNORECASE)
    return path.with_name(name) if _suffix(path) in _LINE_SUFFIXES else None


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
