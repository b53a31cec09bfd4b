"""A *dial* is a column that the user steers, with the homophily or the effect that they ask for.

It enters any model as one more affinity term: an offset, whose table favours or disfavours like pairs.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from noah_jax.base.errors import InputError, excerpt, listing
from noah_jax.data.columns import Column, levels_of, mid_ranks
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn
from noah_jax.metrics.mixing import mixing_table

# A dial's table has a row and a column for each value, so this is a million entries.
_MOST_VALUES = 1024
# A number with so few values can be taken for a category.
_MOST_CODES = 32
# To scale a number's effect, it is cut into so many bands of its ranks.
_NUMBER_BANDS = 24
# By then like nodes meet nearly no others.
_MOST_FACTOR = 10.0


class Dial(NamedTuple):
    """Exactly one of ``homophily`` and ``effect`` is set."""

    source: SourceColumn
    level: Int[np.ndarray, " num_nodes"]
    alikeness: Float[np.ndarray, "num_levels num_levels"]  # of two levels, at most 1
    is_known: Bool[np.ndarray, " num_levels"]  # all but that of the missing values
    homophily: float | None = None
    effect: float | None = None

    @property
    def name(self) -> str:
        return self.source.column.name

    def on_donors(self, donors: Int[np.ndarray, " count"]) -> "Dial":
        return self._replace(level=self.level[donors])

    def mixing(self, edges: Edges) -> sparse.csr_array:
        """The share of the pairs of members that have each two levels."""
        return mixing_table(edges, self.level, len(self.alikeness))

    def likeness(self, edges: Edges) -> float:
        """How alike two members of a hyperedge with known values are on average. For a category it is the homophily."""
        table = self.mixing(edges) * np.outer(self.is_known, self.is_known)
        return float((table * self.alikeness).sum() / (table.sum() or 1))


def make_dials(
    sources: Sequence[SourceColumn], homophily: Mapping[str, float], effect: Mapping[str, float]
) -> list[Dial]:
    """Checks what the user asks for. Effects come first, and one of 1 needs no dial."""
    by_name = {source.column.name: source for source in sources}
    for flag, wishes, most in (("homophily", homophily, 1.0), ("effect", effect, _MOST_FACTOR)):
        for name, value in wishes.items():
            if name not in by_name:
                known = listing(list(by_name), 12) or "none"
                raise InputError(f"there is no column {excerpt(name)}; choose from {known}")
            if not isinstance(value, int | float | np.number) or not 0 <= value <= most:
                raise InputError(f"the {flag} of {excerpt(name)} is {excerpt(value)}; give a number from 0 to {most:g}")
    if both := set(homophily) & set(effect):
        raise InputError(f"{excerpt(min(both))} has both a homophily and an effect; give one")

    dials = []
    for name, factor in effect.items():
        column = by_name[name].column
        if factor != 1:
            dials.append(_dial(by_name[name], _by_gap if column.is_numeric else _by_value)._replace(effect=factor))
    return dials + [_dial(by_name[name], _by_value)._replace(homophily=share) for name, share in homophily.items()]


def _dial(source: SourceColumn, likeness_of: Callable[[Column], tuple[np.ndarray, np.ndarray]]) -> Dial:
    """A missing value is as like any other as two random nodes are, so no setting favours it."""
    level, alikeness = likeness_of(source.column)
    holders = np.bincount(level, ~source.column.missing)
    shares, is_known = holders / max(holders.sum(), 1), holders > 0
    return Dial(source, level, np.where(np.outer(is_known, is_known), alikeness, shares @ alikeness @ shares), is_known)


def _by_value(column: Column) -> tuple[Int[np.ndarray, " num_nodes"], Float[np.ndarray, "num_levels num_levels"]]:
    """Only the same value is alike."""
    level = levels_of(column)
    if column.is_numeric and level.max() >= _MOST_CODES:
        raise InputError(f"{excerpt(column.name)} is a number, which has no homophily; scale it with --effect")
    if level.max() >= _MOST_VALUES:
        raise InputError(f"{excerpt(column.name)} has over {_MOST_VALUES:,} values, too many to steer; merge some")
    return level, np.eye(level.max() + 1)


def _by_gap(column: Column) -> tuple[Int[np.ndarray, " num_nodes"], Float[np.ndarray, "num_levels num_levels"]]:
    """The nearer two ranks are, the more alike."""
    ranks = np.nan_to_num(mid_ranks(column), nan=2)
    level = np.unique((ranks * _NUMBER_BANDS).astype(int), return_inverse=True)[1]
    middles = np.bincount(level, ranks) / np.bincount(level)
    return level, 1 - 2 * abs(middles[:, None] - middles[None])
