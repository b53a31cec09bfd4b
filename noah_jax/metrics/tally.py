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

    def add(self, values: Values, mapped: Callable[[Values], Values] = lambda values: values) -> None:
        """Adds ``mapped(values)``."""
        tiles = [slice(start, start + _TILE_ROWS) for start in range(0, len(values), _TILE_ROWS)]
        if not self._is_binned:
            by_attribute = np.empty(values.shape[::-1], values.dtype)
            for tile in tiles:
                by_attribute[:, tile] = mapped(values[tile]).T
            self._values.append(by_attribute)
            return
        bins, first_bins = np.empty(values.shape, np.intp), NUM_BINS * np.arange(self._width)[None]
        for tile in tiles:
            bins[tile] = (mapped(values[tile]) * (NUM_BINS - 1) + 0.5).astype(np.int32) + first_bins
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
