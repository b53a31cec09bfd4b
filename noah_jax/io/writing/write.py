"""Writes hyperedges in the format that the path asks for."""

import glob
import re
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from noah_jax.compute.arguments import with_checked_types
from noah_jax.data.events import Events
from noah_jax.data.hypergraph import Hypergraph, events_of
from noah_jax.errors import InputError
from noah_jax.io.escapes import is_csv
from noah_jax.io.folder import ABOUT_FILE, PART_PATTERNS, PARTS_FOLDER
from noah_jax.io.formats.authors import (
    ATTRIBUTE_FILE,
    BY_ID_FILE,
    EDGE_FILE,
    NAMES_FILE,
    NODES_FILE,
    PRIVACY_FILE,
    write_authors,
)
from noah_jax.io.formats.hif import write_hif
from noah_jax.io.parquet import write_memberships
from noah_jax.io.writing.events import EVENTS_FILE, copied_to_table, membership_tables, table_formatter
from noah_jax.io.writing.lines import check_writable_ids, line_formatter
from noah_jax.io.writing.nodes import write_node_table
from noah_jax.io.writing.replacing import Claim, about_copies, digests_of, record_beside, replaceable, write_record
from noah_jax.io.writing.staging import check_writable, open_text, staged, write_json

CHUNK_MEMBERSHIPS = 2**18  # so that the text of a large hypergraph is never in memory whole
_LINE_SUFFIXES, _HIF_SUFFIXES = (".txt", ".csv"), (".json", ".hif")


class Extras(NamedTuple):
    """What a command knows of a sample besides its nodes and hyperedges."""

    has_new_nodes: bool = False  # lines of ids say nothing of those, so they get a table beside the lines
    inputs: Sequence[Path] = ()  # which it may not replace
    num_samples: int | None = None  # of a numbered series
    overwrite: bool = False


@with_checked_types
def write(hypergraph: Hypergraph, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Writes a hypergraph, whole or not at all.

    Args:
        hypergraph: real or generated.
        path: ``.txt`` and ``.csv`` get one hyperedge per line, ``.json`` and ``.hif`` get HIF, and either may end
            in ``.gz``. ``.parquet`` gets a row for each membership. A path without an ending is a folder, and gets
            the authors' layout and ``nodes.csv``. With times or weights, a ``.csv`` file gets a row for each membership
            too, and a folder or a ``.txt`` file gets such a table as ``events.csv`` or ``NAME.events.csv``.
        overwrite: also replace a file that we did not write, or that was changed since.

    Returns:
        Nothing.

    Example:
        >>> noah_jax.write(real, "meetings.txt")
    """
    stale = check_sample(Path(path), hypergraph, Extras(overwrite=overwrite))
    write_samples([(hypergraph, events_of(hypergraph).in_pieces(CHUNK_MEMBERSHIPS))], Path(path), Extras(), stale)


def is_folder_path(path: Path) -> bool:
    """An ending starts with a letter, so ``run_0.5`` is a folder."""
    if _suffix(path) in _LINE_SUFFIXES + _HIF_SUFFIXES or (_is_parquet(path) and not path.is_dir()):
        return False
    if re.fullmatch(r"\.[a-z][a-z0-9]{0,7}", path.suffix.lower()) and not path.is_dir():
        raise InputError(f"{path}: cannot write {path.suffix}; use .txt, .csv, .json, .hif, .parquet or a folder")
    return True


def write_samples(
    samples: Iterable[tuple[Hypergraph, Iterable[Events]]], path: Path, extras: Extras, stale: Iterable[Path]
) -> None:
    """Each is its nodes and a stream of hyperedges. ``stale`` comes from `check_sample`."""
    is_folder = is_folder_path(path)
    with staged(path, stale) as temporary:
        copies = {}
        for place, (nodes, chunks) in zip(places_of(path, extras.num_samples), samples, strict=True):
            if is_folder:
                write_authors(temporary / place.relative_to(path), nodes, chunks)
            else:
                _write_file(
                    temporary if place == path else temporary.with_name(place.name), place, nodes, chunks, extras
                )
                copies = about_copies(nodes)
        if not is_folder:
            digests = digests_of(temporary.parent, temporary.parent.iterdir())
            write_record(temporary.with_name(_record_beside(path, extras)), digests, **copies)


def _write_file(temporary: Path, path: Path, nodes: Hypergraph, chunks: Iterable[Events], extras: Extras) -> None:
    table, privacy, events = companions_of(path, nodes, extras)
    if _is_parquet(path):
        check_writable_ids(nodes.node_ids)
        write_memberships(temporary, nodes.node_ids, membership_tables(chunks))
    else:
        with open_text(temporary, packed=path.suffix.lower() == ".gz") as file:
            if _suffix(path) in _HIF_SUFFIXES:
                write_hif(file, nodes, chunks)
            elif events_of(nodes).marks and not events:
                file.writelines(map(table_formatter(nodes), chunks))
            else:
                chunks = copied_to_table(temporary.with_name(events), nodes, chunks) if events else chunks
                as_lines = line_formatter(nodes.node_ids, is_csv(path))
                file.writelines(as_lines(chunk.edges) for chunk in chunks)
    if table:
        with open_text(temporary.with_name(table)) as file:
            write_node_table(file, nodes)
    if privacy:
        write_json(temporary.with_name(privacy), nodes.privacy)


def places_of(path: Path, count: int | None) -> list[Path]:
    """A series is of files beside the named one, or of folders within it. Its numbers sort as text too."""
    if count is None:
        return [path]
    numbers = [f"{number:0{len(str(count))}}" for number in range(1, count + 1)]
    if is_folder_path(path):
        return [path / f"sample-{number}" for number in numbers]
    ending = "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :])
    return [path.with_name(f"{path.name.removesuffix(ending)}-{number}{ending}") for number in numbers]


def check_sample(path: Path, nodes: Hypergraph, extras: Extras, in_parts: bool = False) -> list[Path]:
    """Refuses a place where a sample cannot be written, or not without loss. Gives the files that it replaces."""
    places = places_of(path, extras.num_samples)
    check_writable(path, is_folder=is_folder_path(path))
    if is_folder_path(path):
        earlier = sorted(set(path.glob("sample-[0-9]*")).difference(places)) if extras.num_samples else []
        claims = [
            *(claim_of_folder(place, in_parts, bool(events_of(nodes).marks)) for place in places),
            *(Claim(e, [], [NAMES_FILE]) for e in earlier),
        ]
        return [file for claim in claims for file in replaceable(claim, extras.inputs, extras.overwrite)]
    names = (name for place in places for name in (place.resolve().name, *companions_of(place, nodes, extras)))
    claim = Claim(path.resolve().parent, [glob.escape(name) for name in names if name], [_record_beside(path, extras)])
    return replaceable(claim, extras.inputs, extras.overwrite)


def claim_of_folder(path: Path, in_parts: bool, has_marks: bool = True) -> Claim:
    """A reader would take the authors' files before any parts, and every part that it finds."""
    always = [f"{name}{ending}" for name in (EDGE_FILE, ATTRIBUTE_FILE, NODES_FILE) for ending in ("", ".gz")]
    own = [ABOUT_FILE, *(f"{PARTS_FOLDER}/{name}" for name in PART_PATTERNS)] if in_parts else [NAMES_FILE, BY_ID_FILE]
    return Claim(path, [*always, PRIVACY_FILE, *[EVENTS_FILE] * has_marks, *own], [NAMES_FILE, ABOUT_FILE])


class Companions(NamedTuple):
    """The names of the files beside one that has no room for all of a sample."""

    nodes: str | None = None
    privacy: str | None = None
    events: str | None = None


def companions_of(path: Path, nodes: Hypergraph, extras: Extras) -> Companions:
    if (table := table_beside(path)) is None:
        return Companions()
    needs = (extras.has_new_nodes, nodes.privacy, events_of(nodes).marks and _suffix(path) == ".txt")
    stem, endings = table.name.removesuffix(NODES_FILE), (NODES_FILE, PRIVACY_FILE, EVENTS_FILE)
    return Companions(*(stem + ending if need else None for ending, need in zip(endings, needs, strict=True)))


def _record_beside(path: Path, extras: Extras) -> str:
    return record_beside(path.resolve().name + ".series" * bool(extras.num_samples))


def table_beside(path: Path) -> Path | None:
    """Where the nodes of a file of lines or of Parquet can go. The other formats hold them."""
    name = re.sub(r"\.(txt|csv|parquet)(\.gz)?$", ".nodes.csv", path.name, flags=re.IGNORECASE)
    return path.with_name(name) if _suffix(path) in _LINE_SUFFIXES or _is_parquet(path) else None


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
