"""Keeps an unfinished fit on disk."""

import dataclasses
import hashlib
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.affinities.names import BINARY
from noah_jax.base.errors import InputError, InputWarning
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.archive import read_archive, write_archive
from noah_jax.models.settings import Settings
from noah_jax.models.table import find_generator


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
            write_archive(self.path, {"fit_id": self.fit_id}, arrays)

    def _read(self, template: list[np.ndarray]) -> list[np.ndarray]:
        if not self.path.exists():
            warnings.warn(f"there is no checkpoint {self.path}, so the fit starts afresh", InputWarning, 2)
            return template
        header, arrays = read_archive(self.path, "checkpoint")
        expected = {str(index): (leaf.shape, leaf.dtype) for index, leaf in enumerate(template)}
        found = {name: (array.shape, array.dtype) for name, array in arrays.items()}
        if header.get("fit_id") != self.fit_id or found != expected:
            raise _foreign(self.path)
        return [arrays[name] for name in expected]


def open_checkpoint(
    path: Path, resume: bool, key: PRNGKeyArray, hypergraph: Hypergraph, model: str, resolved: Settings, given: Settings
) -> tuple[CheckpointFile, Settings]:
    """The file, and the settings to go on with. Another fit's checkpoint is refused before any work is done."""
    fit_id, first_release = identify_fit(key, hypergraph, model, resolved), find_generator(model).first_release
    found = _stored_id(path) if resume else None
    if found in (None, fit_id):
        return CheckpointFile(path, fit_id, resume), resolved
    if first_release and all(name in first_release.defaults or value is None for name, value in given.items()):
        then = {
            name: default if given.get(name) is None else resolved[name]
            for name, default in first_release.defaults.items()
        }
        if found == identify_fit(key, hypergraph, model, then):
            if first_release.same_fit is not None:
                return CheckpointFile(path, found, True), {**resolved, **then, **first_release.same_fit}
            warnings.warn(f"{model} has changed since {path} was written, so the fit starts afresh", InputWarning, 3)
            return CheckpointFile(path, fit_id, False), resolved
    raise _foreign(path)


def _stored_id(path: Path) -> str | None:
    """As the first process sees it."""
    has_file = jax.process_index() == 0 and path.exists()
    found = str(read_archive(path, "checkpoint")[0].get("fit_id")) if has_file else ""
    if jax.process_count() > 1:
        from jax.experimental.multihost_utils import broadcast_one_to_all

        found = bytes(broadcast_one_to_all(np.frombuffer(found.encode()[:64].ljust(64), np.uint8))).decode().strip()
    return found or None


def _foreign(path: Path) -> InputError:
    return InputError(f"{path}: belongs to a fit with other data, seed or settings; repeat those, or drop --resume")


def identify_fit(key: PRNGKeyArray, hypergraph: Hypergraph, model: str, settings: Mapping[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps([model, settings], sort_keys=True).encode())
    for array in (jax.random.key_data(key), hypergraph.offsets, hypergraph.members, hypergraph.attributes):
        digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)
    if settings.get("affinity", BINARY) != BINARY:
        for column in hypergraph.columns:
            digest.update((column.codes if column.numbers is None else column.values).tobytes())
    return digest.hexdigest()
