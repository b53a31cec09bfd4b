"""Fetches the paper's datasets from the authors' repository."""

import logging
import os
import shutil
import warnings
from pathlib import Path
from typing import NamedTuple

from noah_jax.errors import InputError, InputWarning, excerpt
from noah_jax.io.formats.authors import ATTRIBUTE_FILE, EDGE_FILE
from noah_jax.io.read import read
from noah_jax.io.writing.staging import staged

BASE_URL = "https://raw.githubusercontent.com/jaewan01/NoAH"
_CITATIONS = "736915050dfb3d18d0806f90000876683dbbba24"
_OTHERS = "db291b02e4a547139fab8525e33578bfd9f8a2ba"


class Dataset(NamedTuple):
    commit: str
    counts: tuple[int, int, int]  # nodes, hyperedges, attributes


DATASETS = {
    "contact_workspace": Dataset(_OTHERS, (92, 788, 5)),
    "contact_highschool": Dataset(_OTHERS, (327, 7818, 12)),
    "reviews_bluesmusic": Dataset(_OTHERS, (1106, 686, 7)),
    "reviews_madisonrestaurant": Dataset(_OTHERS, (565, 594, 9)),
    "reviews_vegasbar": Dataset(_OTHERS, (1234, 1188, 15)),
    "cora_coauth": Dataset(_CITATIONS, (2388, 1072, 1433)),
    "citeseer_cite": Dataset(_CITATIONS, (1458, 1079, 3703)),
    "devops_stack": Dataset(_OTHERS, (5010, 5684, 429)),
    "patents_stack": Dataset(_OTHERS, (4458, 4669, 2170)),
}


def cache_folder() -> Path:
    """Where datasets and compiled programs are kept."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "noah_jax"
    return Path(os.environ.get("NOAH_CACHE") or default)


def download(name: str, parent: Path, base_url: str = BASE_URL) -> Path:
    """The dataset's folder under ``parent``. It appears only once both files have the published counts."""
    import pooch

    if name not in DATASETS:
        raise InputError(f"there is no dataset {excerpt(name)}; choose from {', '.join(DATASETS)}")
    folder = parent / name
    if folder.is_dir() and any(folder.iterdir()):
        if fault := _fault(folder, name):
            raise InputError(f"{folder}: {fault}; remove the folder to download it again")
        return folder
    pooch.get_logger().setLevel(logging.ERROR)
    with staged(folder) as temporary:
        for file in (EDGE_FILE, ATTRIBUTE_FILE):
            url = f"{base_url.rstrip('/')}/{DATASETS[name].commit}/dataset/{name}/{file}"
            try:
                fetched = pooch.retrieve(url, None, "part", temporary, downloader=pooch.HTTPDownloader(timeout=30))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot download {url}: {_explain(error)}") from None
            shutil.copyfile(fetched, temporary / file)  # pooch's own file is closed to other users
            os.unlink(fetched)
        if fault := _fault(temporary, name):
            raise InputError(f"the download of {name} is broken: {fault}; try again")
    return folder


def _explain(error: Exception) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code}; try again later, or check --base_url"
    if type(error).__name__ == "ChunkedEncodingError":
        return "the transfer broke off; try again"
    return "no connection; check that this machine is online, or copy the two files by hand"


def _fault(folder: Path, name: str) -> str | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            data = read(folder)
    except InputError:
        return "its files cannot be read"
    counts = (data.num_nodes, data.num_edges, data.num_attributes)
    expected = DATASETS[name].counts
    return None if counts == expected else f"it has {counts} nodes, hyperedges and attributes, not {expected}"
