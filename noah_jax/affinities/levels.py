"""From columns to a term: each column's values are rounded to a few levels."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from noah_jax.affinities.affinity import ALL_LEVELS, Affinity
from noah_jax.affinities.terms import Term
from noah_jax.data.columns import Column

# The work goes by the levels of all columns together, so the numbers of one term share this many.
_LEVELS_IN_ALL = 192
# Each still gets enough levels to show a shape. Past so many columns, each gets only its quartiles.
LEAST_LEVELS, _MANY_COLUMNS, _QUARTILES = 16, 128, 4


def make_term(affinity: Affinity, columns: Sequence[Column], shares_levels: bool) -> Term:
    """Unless it ``shares_levels``, each column gets as many as the affinity asks for."""
    most = affinity.levels
    if shares_levels and most < ALL_LEVELS:
        least = LEAST_LEVELS if len(columns) <= _MANY_COLUMNS else _QUARTILES
        most = min(most, max(_LEVELS_IN_ALL // len(columns), least))
    found = [_levels(column, affinity.read(column), most if column.is_numeric else ALL_LEVELS) for column in columns]
    width = max(len(values) for values, _ in found)
    values = np.array([np.pad(values, (0, width - len(values)), "edge") for values, _ in found], np.float32)
    level = np.column_stack([level for _, level in found]).astype(np.int32)
    return Term(values, level, affinity, tuple(column.name for column in columns))


def _levels(
    column: Column, values: Float[np.ndarray, " num_nodes"], most: int
) -> tuple[Float[np.ndarray, " num_levels"], Int[np.ndarray, " num_nodes"]]:
    """Quantile bands, each with its mean value. Ties stay together, and the missing nodes keep a level of their own."""
    distinct, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= most:
        return distinct, level
    # A common value counts for one band at most, so that it does not use up the others'.
    weights = np.minimum(counts, max((len(values) - counts.max()) / most, 1))
    band = ((np.cumsum(weights) - weights / 2) / weights.sum() * (most - 1)).astype(int)
    if counts.max() > len(values) / 2:  # a value that most nodes have is split from those below and above it
        side = np.sign(np.arange(len(band)) - counts.argmax())
        band = 3 * band + side + 1
    level = np.unique(np.where(column.missing, -1, band[level]), return_inverse=True)[1]
    return np.bincount(level, values) / np.bincount(level), level
