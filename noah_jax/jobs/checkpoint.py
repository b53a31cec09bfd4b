"""Keeps an unfinished fit on disk."""

import contextlib
import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.affinities.names import BINARY
from noah_jax.compute.processes import all_processes
from noah_jax.compute.scratch import let_go
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.errors import InputError, warn
from noah_jax.io.archive import read_archive, write_archive
from noah_jax.io.writing.staging import staged
from noah_jax.models.settings import Settings
from noah_jax.version import __version__

_HASHED_AT_ONCE = 2**24  # bytes


@dataclasses.dataclass(frozen=True)
class CheckpointFile:
    """Only the first process touches the file. ``fit_id`` keeps a checkpoint from continuing another fit."""

    path: Path
    fit_id: str
    resume: bool

    def load(self, template: list[np.ndarray]) -> list[np.ndarray]:
        leaves = self._read(template) if self.resume and jax.process_index() == 0 else template
        if jax.process_count() == 1:
            return leaves
        from jax.experimental.multihost_utils import broadcast_one_to_all

        return broadcast_one_to_all(leaves)

    def save(self, leaves: list[np.ndarray]) -> None:
        if jax.process_index() == 0:
            arrays = {str(index): leaf for index, leaf in enumerate(leaves)}
            with staged(self.path) as temporary:
                write_archive(temporary, {"fit_id": self.fit_id}, arrays)

    def _read(self, template: list[np.ndarray]) -> list[np.ndarray]:
        if not self.path.exists():
            warn(f"there is no checkpoint {self.path}, so the fit starts afresh")
            return template
        header, arrays = read_archive(self.path, "checkpoint")
        expected = {str(index): (leaf.shape, leaf.dtype) for index, leaf in enumerate(template)}
        found = {name: (array.shape, array.dtype) for name, array in arrays.items()}
        if header.get("fit_id") != self.fit_id or found != expected:
            raise _foreign(self.path)
        return [arrays[name] for name in expected]


def open_checkpoint(path: Path, resume: bool, fit_id: str) -> CheckpointFile:
    """Another fit's checkpoint is refused before any work is done."""
    if resume and _stored_id(path) not in (None, fit_id):
        raise _foreign(path)
    if jax.process_index() == 0 and path.exists() and not _is_checkpoint(path):
        raise InputError(
            f"{path}: is no checkpoint, and this fit would put one there; move it, or choose another --out"
        )
    return CheckpointFile(path, fit_id, resume)


def _is_checkpoint(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return path.stat().st_size == 0 or "fit_id" in read_archive(path, "checkpoint")[0]
    return False


def _stored_id(path: Path) -> str | None:
    """As the first process sees it."""
    has_file = jax.process_index() == 0 and path.exists()
    found = str(read_archive(path, "checkpoint")[0].get("fit_id")) if has_file else ""
    return all_processes().share(found)[0] or None


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path}: belongs to a fit with other data, seed or settings, to another release, or on large data to another "
        "number of processes; repeat those, or drop --resume to start afresh"
    )


def identify_fit(key: PRNGKeyArray, hypergraph: Hypergraph, model: str, is_streamed: bool, settings: Settings) -> str:
    """A streamed fit also depends on the order of the hyperedges, and on how they are shared out."""
    arrays = [jax.random.key_data(key), *edges_of(hypergraph), hypergraph.attributes]
    if settings.get("affinity", BINARY) != BINARY:
        arrays += [column.codes if column.numbers is None else column.values for column in hypergraph.columns]
    if not is_streamed:
        return _digest([model, settings], arrays)
    shares = hypergraph.processes.share(_digest([], arrays[1:3]))
    return _digest([model, settings, shares, jax.process_count()], arrays[:1] + arrays[3:])


def _digest(about: list[Any], arrays: list[Any]) -> str:
    digest = hashlib.sha256(json.dumps([__version__, about], sort_keys=True).encode())
    for array in arrays:
        content = np.ascontiguousarray(array).ravel().view(np.uint8)
        for start in range(0, len(content), _HASHED_AT_ONCE):
            digest.update(content[start : start + _HASHED_AT_ONCE].data)
            let_go(content)
    return digest.hexdigest()
