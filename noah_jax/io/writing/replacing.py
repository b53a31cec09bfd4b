"""When a dataset's folder may be written over, and what has to go then."""

from pathlib import Path

from noah_jax.base.errors import InputError
from noah_jax.io.decoding.text import plain_or_gzipped
from noah_jax.io.formats.folders.authors import ATTRIBUTE_FILE, BY_ID_FILE, EDGE_FILE, NAMES_FILE, NODES_FILE
from noah_jax.io.parts.folder import ABOUT_FILE, PARTS_FOLDER


def check_replaceable(folder: Path, by_parts: bool = False) -> None:
    """A dataset that we did not write is somebody's input."""
    is_our_layout, are_our_parts = (folder / NAMES_FILE).is_file(), (folder / ABOUT_FILE).is_file()
    has_layout = any(plain_or_gzipped(folder / name) for name in (EDGE_FILE, ATTRIBUTE_FILE, BY_ID_FILE))
    if (has_layout and not is_our_layout) or (by_parts and (folder / PARTS_FOLDER).exists() and not are_our_parts):
        raise InputError(f"{folder}: holds a dataset that would be overwritten; choose another --out")
    if (folder / NODES_FILE).exists() and not (is_our_layout or are_our_parts):
        raise InputError(f"{folder}: holds a {NODES_FILE} that would be overwritten; choose another --out")


def stale_in(folder: Path, by_parts: bool = False) -> list[str]:
    """What is ours there, and would outlast a new dataset or be mixed with it."""
    of_layout = [EDGE_FILE, ATTRIBUTE_FILE, NAMES_FILE] if by_parts and (folder / NAMES_FILE).is_file() else []
    return [BY_ID_FILE, *of_layout, *([PARTS_FOLDER, ABOUT_FILE] if (folder / ABOUT_FILE).is_file() else [])]
