"""How long arrays are made, and how a count is split."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike


def rounded_up(count: int, least: int = 1, steps_per_doubling: int = 1) -> int:
    """The next of a few lengths, so that inputs of like size share a compiled program."""
    step = max((1 << (count - 1).bit_length()) // (2 * steps_per_doubling), least)
    return next_multiple(max(count, 1), step)


def next_multiple(count: int, step: int) -> int:
    """The least multiple of ``step`` that is at least ``count``."""
    return math.ceil(count / step) * step


def lengthened(array: Any, length: int, **how: Any) -> Any:
    """Pads the end of the first axis: with zeros, or as the options of `np.pad` say."""
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1), **how)


def stacked(arrays: Sequence[np.ndarray], length: int, dtype: DTypeLike, fill: int = 0) -> np.ndarray:
    """Arrays of unequal length as the rows of one, each padded to ``length``."""
    rows = np.full((len(arrays), length, *arrays[0].shape[1:]), fill, dtype)
    for row, array in zip(rows, arrays, strict=True):
        row[: len(array)] = array
    return rows


def even_span(count: int, index: int, num_spans: int) -> range:
    """One of some consecutive ranges of ``range(count)``, whose lengths differ by at most 1."""
    return range(count * index // num_spans, count * (index + 1) // num_spans)
