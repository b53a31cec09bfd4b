"""The one rule for what an output may replace: what we wrote and is unchanged. Anything else needs the user's word.

An input of the command is never replaced. The digests of what we wrote stand in a *record*: a folder's
``names.json`` or ``_noah.json``, or a hidden file beside any other output.
"""

import contextlib
import glob
import hashlib
import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.errors import InputError
from noah_jax.io.folder import ABOUT_FILE
from noah_jax.io.text import first_bytes
from noah_jax.io.writing.nodes import copy_column
from noah_jax.io.writing.staging import write_json

# A record's entries for the digests, for its own, and for the name of the node table's column that is no attribute.
_FILES, _OWN_DIGEST, COPIES = "files", "digest", "copies"
_OUR_HEADER = re.compile(rb"(node|id|node_id)(,[^\r\n]*)?\n")


class Claim(NamedTuple):
    """The places in one folder that an output takes."""

    folder: Path
    patterns: Sequence[str]  # as for `Path.glob`: what it writes, and what would be read as a part of it
    records: Sequence[str] = ()


def claim_of_file(path: Path) -> Claim:
    resolved = path.resolve()
    return Claim(resolved.parent, [glob.escape(resolved.name)], [record_beside(resolved.name)])


def record_beside(name: str) -> str:
    return f".{name}.noah"


def replaceable(claim: Claim, inputs: Collection[Path] = (), overwrite: bool = False) -> list[Path]:
    """The files that the output replaces or makes stale. Refuses any in its way that may not be lost."""
    folder, patterns, records = claim
    digests = {folder / name: digest for record in records for name, digest in _listed_in(folder / record).items()}
    ours = [path for path, digest in digests.items() if digest and _has_digest(path, digest)]
    ours += [folder / name for name in records if _is_unchanged_record(folder / name)]
    in_the_way = sorted({path for pattern in patterns for path in folder.glob(pattern)})
    read = {path.resolve() for path in inputs}
    for path in in_the_way:
        if path.resolve() in read:
            raise InputError(f"{path}: is an input of this command, and is never replaced; choose another --out")
        if not path.is_file():
            raise InputError(f"{path}: exists and is not a file; choose another --out")
        if not (overwrite or path in ours or path.stat().st_size == 0):
            how = "has changed since we wrote it" if digests.get(path) else "is not known to be ours"
            raise InputError(f"{path}: {how}, and would be lost; choose another --out, or give --overwrite")
    return [path for path in dict.fromkeys(ours + in_the_way) if path.resolve() not in read]


def write_record(path: Path, digests: Mapping[str, str], **about: Any) -> None:
    content = {**about, _FILES: digests}
    write_json(path, {**content, _OWN_DIGEST: _digest_of_content(content)})


def record_files(*paths: Path) -> None:
    """Some files of one folder, in a record beside the first."""
    write_record(paths[0].with_name(record_beside(paths[0].name)), digests_of(paths[0].parent, paths))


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


def about_copies(nodes: Hypergraph) -> dict[str, str]:
    return {COPIES: name} if (name := copy_column(nodes)) else {}


def digests_of(folder: Path, paths: Iterable[Path]) -> dict[str, str]:
    return {path.relative_to(folder).as_posix(): digest_of(path) for path in sorted(paths)}


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _has_digest(path: Path, digest: str | None) -> bool:
    return path.is_file() and (digest is None or digest_of(path) == digest)


def _digest_of_content(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _content_of(record: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        return content if isinstance(content := json.loads(record.read_bytes()), dict) else {}
    return {}


def _is_unchanged_record(record: Path) -> bool:
    content = _content_of(record)
    digest = content.pop(_OWN_DIGEST, None)
    return isinstance(content.get(_FILES), dict) and digest in (None, _digest_of_content(content))


def _listed_in(record: Path) -> dict[str, str | None]:
    """One without digests, as the first releases wrote, lists the usual files of its kind of folder."""
    content = _content_of(record)
    if content.keys().isdisjoint((_FILES, "attribute_names", "encoding")):
        return {}
    listed = content.get(_FILES)
    if not isinstance(listed, dict):
        usual = ("hyperedge.txt", "hyperedge_ids.txt", "attribute.txt", "hyperedges/_SUCCESS", "nodes.csv")
        parts = record.parent.glob(f"hyperedges/part-{'[0-9]' * 5}.txt")
        listed = dict.fromkeys(
            [*usual[:3], usual[4]] if "node_ids" in content else [*usual[3:], *(f"hyperedges/{p.name}" for p in parts)]
        )
    return {name: digest for name, digest in listed.items() if re.fullmatch(r"(hyperedges/)?[^/\\:]+", name)}
