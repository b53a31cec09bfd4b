"""An external sort: rows are written as sorted *runs*, and come back one range of keys at a time.

The ranges are chosen from evenly spaced keys of every run, as in sorting by regular sampling (Shi and Schaeffer, 1992).
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from noah_jax.base.lengths import next_multiple
from noah_jax.base.scratch import Spool, let_go
from noah_jax.base.team import ALONE, Team
from noah_jax.data.ragged import spans

# A range has about the first number of rows, which is judged from one key in every so many.
_ROWS_PER_RANGE, _ROWS_PER_MARK = 2**21, 2**10


class Runs:
    """Rows of some columns, of which the first is the key."""

    def __init__(self, *dtypes: DTypeLike) -> None:
        self._spools = list(map(Spool, dtypes))
        self._starts, self._marks = [0], [np.zeros(0, dtypes[0])]

    def add(self, *columns: np.ndarray) -> None:
        ordered = _by_key(list(columns))
        for spool, column in zip(self._spools, ordered, strict=True):
            spool.append(column)
        self._starts.append(self._spools[0].length)
        self._marks.append(ordered[0][::_ROWS_PER_MARK].copy())

    def in_ranges(self, team: Team = ALONE) -> Iterator[list[np.ndarray]]:
        """The columns, sorted by key. Equal keys stay together, and the processes take the ranges in turn."""
        columns, step = [spool.finish() for spool in self._spools], _ROWS_PER_RANGE // _ROWS_PER_MARK
        bounds = np.unique(np.sort(team.concatenate(np.concatenate(self._marks)))[step::step])
        num_ranges = next_multiple(len(bounds) + 1, team.size)  # empty ones fill up the last turn
        cuts = np.zeros((num_ranges + 1, len(self._starts) - 1), np.int64)
        for run, (start, stop) in enumerate(itertools.pairwise(self._starts)):
            cuts[0, run], cuts[1:, run] = start, stop
            cuts[1 : len(bounds) + 1, run] = start + np.searchsorted(columns[0][start:stop], bounds)
            let_go(columns[0])
        for first in range(0, num_ranges, team.size):
            turn = itertools.pairwise(cuts[first : first + team.size + 1])
            rows = [spans(starts, stops - starts) for starts, stops in turn]
            found = [team.deal([column[some] for some in rows]) for column in columns]
            let_go(*columns)
            yield _by_key(found)


def _by_key(columns: list[np.ndarray]) -> list[np.ndarray]:
    order = np.argsort(columns[0], kind="stable")  # which is quick on keys that come in sorted stretches
    return [column[order] for column in columns]
