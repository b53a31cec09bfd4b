"""The distribution of some values from 0 to 1 for each attribute, added up over pieces and processes."""

import threading
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from noah_jax.base.team import Team

Values = Float[np.ndarray, "count width"]

# A bin moves a value by at most 2⁻¹⁷, and as many quantiles move the distribution by no more than that again.
NUM_BINS = 2**16
# Values are worked through in tiles of so many rows, which fit the cache.
_TILE_ROWS = 4096


class Tally:
    """Keeps every value, or only how many fall into each bin. Several threads may add to it, in any order."""

    def __init__(self, width: int, is_binned: bool) -> None:
        self._width, self._is_binned, self._lock = width, is_binned, threading.Lock()
        self._counts = np.zeros(width * NUM_BINS * is_binned, np.int64)
        self._values: list[np.ndarray] = []

    def add(self, values_of: Callable[..., Values], *arrays: np.ndarray) -> None:
        """Adds ``values_of(*arrays)``, which is worked out for a few rows at a time."""
        count = len(arrays[0])
        tiles = [slice(start, start + _TILE_ROWS) for start in range(0, count, _TILE_ROWS)]
        by_tile = ((tile, values_of(*(array[tile] for array in arrays))) for tile in tiles)
        if not self._is_binned:
            by_attribute = np.empty((self._width, count))
            for tile, values in by_tile:
                by_attribute[:, tile] = values.T
            self._values.append(by_attribute)
            return
        bins, first_bins = np.empty((count, self._width), np.intp), NUM_BINS * np.arange(self._width)[None]
        for tile, values in by_tile:
            np.add((values * (NUM_BINS - 1) + 0.5).astype(np.int32), first_bins, out=bins[tile])
        counts = np.bincount(bins.ravel(), minlength=len(self._counts))
        with self._lock:
            self._counts += counts

    def sorted_rows(self, team: Team) -> Float[np.ndarray, "width count"]:
        """Each attribute's values, or its quantiles if they were binned."""
        if not self._is_binned:
            rows = np.ascontiguousarray(team.concatenate(np.concatenate(self._values, axis=1).T).T)
            rows.sort(axis=1)
            return rows
        at_most = team.sum(self._counts).reshape(self._width, NUM_BINS).cumsum(1)
        count = at_most[0, -1]
        ranks = (np.arange(NUM_BINS if count else 0) + 0.5) * count / NUM_BINS
        return np.array([np.searchsorted(row, ranks) for row in at_most]) / (NUM_BINS - 1)
