"""Output appears whole or not at all."""

import contextlib
import gzip
import io
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from noah_jax.errors import InputError


@contextlib.contextmanager
def staged(target: Path, stale: Iterable[Path] = ()) -> Iterator[Path]:
    """Gives a path beside ``target`` to write a file or a folder to, and moves that into place on success.

    What is written beside a temporary file moves with it. Files of an existing folder that are not written again
    stay as they are, but for the ``stale`` ones.
    """
    resolved = target.resolve()
    with writing_to(target):
        resolved.parent.mkdir(parents=True, exist_ok=True)
        beside = resolved if resolved.is_dir() else resolved.parent
        with _scratch_folder(beside) as folder:
            temporary = folder / (resolved.name or "output")
            yield temporary
            source, place = (temporary, resolved) if temporary.is_dir() else (folder, resolved.parent)
            list(_moves(source, place))  # which refuses a target of the wrong kind before anything is touched
            for path in stale:
                path.unlink(missing_ok=True)
                if resolved in path.resolve().parent.parents and not any(path.parent.iterdir()):
                    path.parent.rmdir()
            # Folders come last, since it is the folder of parts that makes a dataset readable.
            for move in sorted(_moves(source, place), key=lambda move: move[0].is_dir()):
                os.replace(*move)


@contextlib.contextmanager
def writing_to(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror or error}); choose another --out") from None


@contextlib.contextmanager
def open_text(path: Path, *, packed: bool = False) -> Iterator[TextIO]:
    """UTF-8 with ``\\n``. The gzip header has no name and no time, so the same text gives the same bytes."""
    with path.open("wb") as raw:
        stream = gzip.GzipFile("", "wb", 6, raw, mtime=0) if packed else raw
        with io.TextIOWrapper(stream, encoding="utf-8", errors="backslashreplace", newline="") as file:
            yield file


def write_json(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content) + "\n", encoding="ascii")


def check_writable(target: Path, *, is_folder: bool) -> None:
    """Tries it out, in the nearest folder that exists."""
    with writing_to(target):
        _check_kind(target, is_folder)
        resolved = target.resolve()
        nearest = next(path for path in (resolved, *resolved.parents)[not is_folder :] if path.exists())
        with _scratch_folder(nearest) as folder:
            (folder / resolved.relative_to(nearest)).mkdir(parents=True, exist_ok=True)


def _check_kind(target: Path, is_folder: bool) -> None:
    if target.exists() and not (target.is_dir() if is_folder else target.is_file()):
        raise InputError(f"{target}: exists and is not a {'folder' if is_folder else 'file'}; choose another --out")


@contextlib.contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """An ordinary folder. On Windows, files from one of `tempfile`'s would stay closed to other users."""
    folder = parent / f".noah-{uuid.uuid4().hex[:12]}"
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _moves(source: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    if source.is_dir() and target.is_dir():
        for child in sorted(source.iterdir()):
            yield from _moves(child, target / child.name)
    else:
        _check_kind(target, source.is_dir())
        yield source, target
