"""The one rule for what an output may replace: what we wrote, or a file of the right kind that the user named.

A model file, a report and its figures show by their content that they are ours. The files of a sample cannot, so
their digests stand in a *record*: a folder's ``names.json`` or ``_noah.json``, or a hidden file beside a file of lines.
"""

import contextlib
import glob
import hashlib
import json
import re
import zipfile
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.errors import InputError
from noah_jax.io.folder import ABOUT_FILE
from noah_jax.io.parquet import Parquet
from noah_jax.io.text import first_bytes
from noah_jax.io.writing.nodes import copy_column
from noah_jax.io.writing.staging import check_writable

# A record's entries for the digests, and for the name of the node table's column that is no attribute.
RECORDED, COPIES = "files", "copies"
# A file shows its kind within so many bytes.
_OPENING = 2**16
_OUR_HEADER = re.compile(rb"(node|id|node_id)(,[^\r\n]*)?\n")
_SIGNATURES = {"report.html": rb"<td>noah_jax \d[^<]*, jax ", "metrics.json": rb'"reference": \{\s*"model": "hypercl"'}


class Claim(NamedTuple):
    """The places in one folder that an output takes, apart from a file that the user named."""

    folder: Path
    patterns: Sequence[str]  # as for `Path.glob`: what it writes, and what would be read as a part of it
    records: Sequence[str] = ()


def ours_in(claim: Claim, inputs: Collection[Path] = ()) -> list[Path]:
    """The files that an earlier output of ours has left there. Any other file in the claim's places is refused."""
    folder, patterns, records = claim
    digests: dict[str, str | None] = {}
    for name in records:
        digests |= _listed_in(folder / name)
    ours = [folder / name for name, digest in digests.items() if _has_digest(folder / name, digest)]
    in_the_way = sorted({path for pattern in patterns for path in folder.glob(pattern)})
    for path in in_the_way:
        check_no_input(path, inputs)
        if path not in ours and not _is_signed(path):
            how = "has changed since we wrote it" if path.relative_to(folder).as_posix() in digests else "is not ours"
            raise InputError(
                f"{path}: {how}, and the output would replace it or be mixed with it; move it, or choose another --out"
            )
    read = {path.resolve() for path in inputs}
    return [path for path in ours if path.resolve() not in read]


def record_of(path: Path) -> dict[str, Any] | None:
    """The one which shows that we wrote this file, and that nobody has changed it."""
    own = re.sub(r"\.(nodes|events)\.csv", ".txt", path.name)
    series = re.sub(r"-[0-9]+(\.\w+(\.gz)?)$", r"\1", own, flags=re.IGNORECASE)
    hidden = path.parent.glob(f".{glob.escape(series.partition('.')[0])}*.noah")
    for record in (*hidden, path.with_name("names.json"), path.with_name(ABOUT_FILE), path.parent.parent / ABOUT_FILE):
        for name, digest in _listed_in(record).items():
            if record.parent / name == path and _has_digest(path, digest):
                # Without a digest, only a table's first line can show that a spreadsheet has not saved it anew.
                is_ours = digest is not None or path.suffix != ".csv" or _OUR_HEADER.match(first_bytes(path, 2**20))
                return json.loads(record.read_bytes()) if is_ours else None
    return None


def check_no_input(target: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if path.resolve() == target.resolve():
            raise InputError(f"{target}: would overwrite the input {path}; choose another --out")


def check_named(path: Path, kind: str, inputs: Iterable[Path] = (), header: Collection[str] = ()) -> None:
    """For the place of a ``model file``, ``HIF``, ``Parquet`` or ``lines``. A ``header`` word marks a table."""
    check_no_input(path, inputs)
    check_writable(path, is_folder=False)
    if path.exists() and path.stat().st_size and not (_may_be(kind, path, header) or _is_our_own(path)):
        raise InputError(f"{path}: holds something else than the {kind} that would replace it; choose another --out")


def _is_our_own(path: Path) -> bool:
    """A whole sample, and no companion of another one."""
    return _has_digest(path, _listed_in(path.with_name(f".{path.name}.noah")).get(path.name) or "")


def about_copies(nodes: Hypergraph) -> dict[str, str]:
    return {COPIES: name} if (name := copy_column(nodes)) else {}


def digests_of(folder: Path, paths: Iterable[Path]) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): digest_of(path) for path in sorted(paths)}


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _has_digest(path: Path, digest: str | None) -> bool:
    return path.is_file() and (digest is None or digest_of(path) == digest)


def _listed_in(record: Path) -> dict[str, str | None]:
    """With the record itself. One without digests vouches for the usual files of its kind of folder."""
    content: Any = None
    with contextlib.suppress(OSError, ValueError, RecursionError):
        content = json.loads(record.read_bytes())
    if not isinstance(content, dict) or content.keys().isdisjoint((RECORDED, "attribute_names", "encoding")):
        return {}
    listed = content.get(RECORDED)
    if not isinstance(listed, dict):
        usual = ("hyperedge.txt", "hyperedge_ids.txt", "attribute.txt", "hyperedges/_SUCCESS", "nodes.csv")
        parts = record.parent.glob(f"hyperedges/part-{'[0-9]' * 5}.txt")
        listed = dict.fromkeys(
            [*usual[:3], usual[4]] if "node_ids" in content else [*usual[3:], *(f"hyperedges/{p.name}" for p in parts)]
        )
    inside = {name: digest for name, digest in listed.items() if re.fullmatch(r"(hyperedges/)?[^/\\:]+", name)}
    return {**inside, record.name: None}


def _is_signed(path: Path) -> bool:
    """An empty file has nothing to lose."""
    if not path.is_file() or path.stat().st_size == 0:
        return path.is_file()
    if path.name in _SIGNATURES:
        return re.search(_SIGNATURES[path.name], path.read_bytes()) is not None
    return _is_our_archive(path)


def _is_our_archive(path: Path) -> bool:
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "header.npy" in archive.namelist()
    return False


def _may_be(kind: str, path: Path, header: Collection[str]) -> bool:
    """A damaged file with the right ending may be replaced, but not one that plainly holds another thing."""
    if kind == "model file":
        return _is_our_archive(path) or (path.suffix.lower() == ".npz" and not zipfile.is_zipfile(path))
    with contextlib.suppress(InputError):
        opening = first_bytes(path, _OPENING)
        if kind == "Parquet":
            table = Parquet(path, []) if opening.startswith(b"PAR1") else None
            return table is not None and (table.is_ours or set(map(str.casefold, table.header)) <= {"edge", "node"})
        text = opening.decode("utf-8-sig", "replace").replace("\0", "").lstrip("\ufffd \r\n")
        if kind == "HIF":
            return text[:1] not in "{[" or re.search('"(incidences|network-type)"', text) is not None
        first_row = {cell.strip(' "').casefold() for cell in re.split("[,;\t]", (text.splitlines() or [""])[0])}
        return first_row.isdisjoint(map(str.casefold, header))
    return True
