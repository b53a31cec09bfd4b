"""Some rows of a file, and the numbering of the ids in them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.data.hypergraph import NodeId
from noah_jax.data.ragged import offsets_of, renumber

# Integers, or any text.
Cells = Int[np.ndarray, " num_cells"] | Sequence[str]


class Batch(NamedTuple):
    """Each row is a hyperedge, unless it has a key. Rows of one key then make up a hyperedge."""

    path: Path
    sizes: Int[np.ndarray, " num_rows"]
    members: Cells
    lines: Int[np.ndarray, " num_rows"]
    keys: Cells | None = None
    unit: str = "line"  # what ``lines`` counts

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    def place_of_member(self, index: int) -> str:
        return self.place(int(np.searchsorted(offsets_of(self.sizes), index, "right")) - 1)


class Numbering:
    """Numbers ids as they come. ``labels`` has each once as an integer or once as text, or else as both."""

    def __init__(self) -> None:
        self.labels: list[NodeId] = []
        self._of_text: dict[str, int] = {}
        self._integers, self._of_integer = np.zeros(0, np.int64), np.zeros(0, np.int32)  # ascending

    def __call__(self, cells: Cells) -> Int[np.ndarray, " num_cells"]:
        return self._number_integers(cells) if isinstance(cells, np.ndarray) else self._number_texts(cells)

    def _number_integers(self, cells: Int[np.ndarray, " num_cells"]) -> Int[np.ndarray, " num_cells"]:
        distinct, place = renumber(cells) if cells.min(initial=0) >= 0 else np.unique(cells, return_inverse=True)
        at = np.searchsorted(self._integers, distinct)
        is_new = at == len(self._integers)
        is_new[~is_new] = self._integers[at[~is_new]] != distinct[~is_new]
        if is_new.any():
            self._integers = np.insert(self._integers, at[is_new], distinct[is_new])
            self._of_integer = np.insert(self._of_integer, at[is_new], len(self.labels) + np.arange(is_new.sum()))
            self.labels += distinct[is_new].tolist()
            at += np.cumsum(is_new) - is_new
        return self._of_integer[at][place]

    def _number_texts(self, cells: Sequence[str]) -> Int[np.ndarray, " num_cells"]:
        numbers = np.fromiter(map(self._of_text.get, cells, [-1] * len(cells)), np.int32, len(cells))
        for index in np.flatnonzero(numbers < 0).tolist():
            numbers[index] = self._of_text.setdefault(cells[index], len(self.labels))
            if numbers[index] == len(self.labels):
                self.labels.append(cells[index])
        return numbers
