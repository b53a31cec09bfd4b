"""The distinct rows of a table of bits. Each is called a *pattern*."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int


def distinct_rows(
    matrix: Bool[np.ndarray, "num_rows width"],
) -> tuple[Bool[np.ndarray, "num_patterns width"], Int[np.ndarray, " num_rows"]]:
    """The distinct rows, and which of them each row is."""
    packed = np.packbits(matrix, axis=1)
    packed = np.pad(packed, ((0, 0), (0, max(8 - packed.shape[1], 0))))
    # A row as one value sorts far quicker than `np.unique` along an axis, and as an integer quickest of all.
    as_scalar = ">u8" if packed.shape[1] == 8 else f"V{packed.shape[1]}"
    rows = np.ascontiguousarray(packed).view(as_scalar).ravel()
    _, first, pattern = np.unique(rows, return_index=True, return_inverse=True)
    return matrix[first], pattern.astype(np.int32)


def distinct_nodes(
    attributes: Bool[np.ndarray, "num_rows width"], levels: Sequence[Int[np.ndarray, "num_rows num_columns"]]
) -> tuple[Int[np.ndarray, " num_patterns"], Int[np.ndarray, " num_rows"]]:
    """A row of each pattern of attributes and levels, and which pattern each row has."""
    rows = np.column_stack([distinct_rows(attributes)[1], *levels]).astype(">i4", order="C")
    keys = rows.ravel() if rows.shape[1] == 1 else rows.view(f"V{4 * rows.shape[1]}").ravel()
    _, example, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return example, pattern.astype(np.int32)
