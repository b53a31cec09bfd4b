"""Output appears whole or not at all, and never on top of input."""

import contextlib
import gzip
import io
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from noah_jax.base.errors import InputError


@contextlib.contextmanager
def staged(target: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Gives a path beside ``target`` to write a file or a folder to, and moves that into place on success.

    Files of an existing folder that are not written again stay as they are. What ``stale`` names is removed first.
    """
    resolved = target.resolve()
    with writing_to(target):
        resolved.parent.mkdir(parents=True, exist_ok=True)
        beside = resolved if resolved.is_dir() else resolved.parent
        with _scratch_folder(beside) as folder:
            draft = folder / (resolved.name or "output")
            yield draft
            list(_moves(draft, resolved))  # which refuses a target of the wrong kind before anything is touched
            for index, name in enumerate(stale):
                if (resolved / name).exists():
                    os.replace(resolved / name, folder / f".stale-{index}")
            # Folders come last, since it is the folder of parts that makes a dataset readable.
            for source, destination in sorted(_moves(draft, resolved), key=lambda move: move[0].is_dir()):
                os.replace(source, destination)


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


def check_target(target: Path, inputs: Iterable[Path], *, is_folder: bool, contents: Iterable[str] = ()) -> None:
    """Refuses, before any work is done, a target that would replace an input or is of the wrong kind."""
    resolved = target.resolve()
    written = [resolved, *(resolved / name for name in contents)]
    for path in inputs:
        if any(place == path.resolve() for place in written) or set(written[1:]) & set(path.resolve().parents):
            raise InputError(f"{target}: would overwrite the input {path}; choose another --out")
    if target.exists() and not (target.is_dir() if is_folder else target.is_file()):
        raise InputError(f"{target}: exists and is not a {'folder' if is_folder else 'file'}; choose another --out")


@contextlib.contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """An ordinary folder. On Windows, files from one of `tempfile`'s would stay closed to other users."""
    folder = parent / f".noah-{uuid.uuid4().hex[:12]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _moves(source: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    if source.is_dir() and target.is_dir():
        for child in sorted(source.iterdir()):
            yield from _moves(child, target / child.name)
    else:
        check_target(target, [], is_folder=source.is_dir())
        yield source, target
