"""Output appears whole or not at all, and never on top of input."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from noah_jax.errors import InputError


@contextlib.contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Gives a path beside ``target`` to write a file or a folder to, and moves that into place on success.

    Files of an existing folder that are not written again stay as they are.
    """
    resolved = target.resolve()
    try:
        resolved.parent.mkdir(parents=True, exist_ok=True)
        beside = resolved if resolved.is_dir() else resolved.parent
        with tempfile.TemporaryDirectory(prefix=".noah-", dir=beside) as folder:
            draft = Path(folder) / (resolved.name or "output")
            yield draft
            moves = list(_moves(draft, resolved))
            for source, destination in moves:
                os.replace(source, destination)
    except (OSError, shutil.Error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{target}: cannot be written ({reason}); choose another --out") from None


def check_target(target: Path, inputs: Iterable[Path], *, is_folder: bool) -> None:
    """Refuses, before any work is done, a target that is an input, holds one, or is of the wrong kind."""
    resolved = target.resolve()
    for path in inputs:
        if resolved == path.resolve() or resolved in path.resolve().parents:
            raise InputError(f"{target}: would overwrite the input {path}; choose another --out")
    if target.exists() and not (target.is_dir() if is_folder else target.is_file()):
        raise InputError(
            f"{target}: exists and is not a {'folder' if is_folder else 'file'}; choose another --out"
        )


def _moves(source: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    if source.is_dir() and target.is_dir():
        for child in sorted(source.iterdir()):
            yield from _moves(child, target / child.name)
    else:
        check_target(target, [], is_folder=source.is_dir())
        yield source, target
