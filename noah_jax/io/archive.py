"""An ``.npz`` file of plain arrays and one JSON header. It never holds or loads a pickle."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from noah_jax.errors import InputError
from noah_jax.io.text import check_unpacked_size, load_json, open_input


def write_archive(path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    content: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **content)


def read_archive(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """``kind`` names the file in the error."""
    with open_input(path) as file:
        try:
            unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
            check_unpacked_size(path, path.stat().st_size, unpacked)
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
            return dict(load_json(arrays.pop("header").tobytes().decode(), path)), arrays
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged bytes
            raise damaged(path, kind, error) from None


def damaged(path: Path, kind: str, cause: object) -> InputError:
    return InputError(f"{path}: is damaged or not a {kind} ({str(cause)[:120]}); fit again to make a new one")
