"""``noah download``."""

from pathlib import Path

from noah_jax.cli.flags import Flags
from noah_jax.io import download as datasets


def download(values: Flags, name: str) -> None:
    print(datasets.download(name, Path(values.out or datasets.cache_folder() / "datasets"), values.base_url))
