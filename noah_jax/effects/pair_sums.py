"""Sums over all pairs of nodes, without visiting them.

A *class* is the nodes that have the same level in every column. The *profile* of two classes says in which columns
they are alike, and what is summed depends on a pair only through that. Few classes get a table of their profiles.
Many classes are summed by inclusion and exclusion, whose cost doubles with each column but is linear in the classes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from noah_jax.data.ragged import Edges, spans
from noah_jax.effects.partners import Likeness

# Either method takes some seconds and some hundred MB at this cost.
MOST_COST = 48_000_000
# A table's cell costs about as much as this many further columns, and a key as much as this many cells.
_CELL_COST, _KEY_COST = 4, 6

Indices = Int[np.ndarray, "*pairs"]


class PairSums(Protocol):
    """Both sums go over ordered pairs of classes i and j, with i = j among them."""

    profiles: Bool[np.ndarray, "num_profiles num_columns"]

    def profile_between(self, one: Indices, other: Indices) -> Indices:
        """That of some pairs of classes."""

    def matrix(self, values: Float[np.ndarray, " num_profiles"]) -> Any:
        """Something to multiply by with ``@``, whose entry i, j is the value of their profile."""

    def totals(
        self, left: Float[np.ndarray, " num_classes"], right: Float[np.ndarray, " num_classes"]
    ) -> Float[np.ndarray, " num_profiles"]:
        """Σ left_i right_j over the pairs of each profile."""


class Classes(NamedTuple):
    """The classes that some columns make."""

    of_node: Int[np.ndarray, " num_nodes"]
    num_classes: int = 1
    columns: tuple[Likeness, ...] = ()

    def split_by(self, column: Likeness) -> "Classes":
        distinct, of_node = np.unique(self.of_node * column.num_levels + column.level, return_inverse=True)
        return Classes(of_node, len(distinct), (*self.columns, column))

    def levels(self) -> list[Int[np.ndarray, " num_classes"]]:
        """In each column."""
        example = np.empty(self.num_classes, np.intp)
        example[self.of_node] = np.arange(len(self.of_node))
        return [column.level[example] for column in self.columns]

    def cost(self) -> float:
        """That of the method that `pair_sums` takes."""
        return self._table_cost() if self._suits_table() else self._keys_cost()

    def pair_sums(self) -> PairSums:
        return (ProfileTable if self._suits_table() else InclusionExclusion)(self.columns, self.levels())

    def _suits_table(self) -> bool:
        return self._table_cost() <= self._keys_cost()

    def _table_cost(self) -> float:
        return self.num_classes**2 * (len(self.columns) + _CELL_COST)

    def _keys_cost(self) -> float:
        num_values = sum(
            column.values().sizes[level] for column, level in zip(self.columns, self.levels(), strict=True)
        )
        num_profiles = 2.0 ** len(self.columns)
        return _KEY_COST * (np.exp2(np.minimum(num_values, 64)).sum() + num_profiles * len(self.columns))


class ProfileTable:
    """The profile of every pair of classes, written down."""

    def __init__(self, columns: Sequence[Likeness], levels: Sequence[Int[np.ndarray, " num_classes"]]) -> None:
        every = np.arange(len(levels[0]))
        distinct, profile = np.unique(
            _profile_bits(columns, levels, every[:, None], every[None]).ravel(), return_inverse=True
        )
        self.table, self.profiles = profile.reshape(len(every), -1), _as_profiles(distinct, len(columns))

    def profile_between(self, one: Indices, other: Indices) -> Indices:
        return self.table.take(one * len(self.table) + other)

    def matrix(self, values: Float[np.ndarray, " num_profiles"]) -> Float[np.ndarray, "num_classes num_classes"]:
        return values.take(self.table)

    def totals(
        self, left: Float[np.ndarray, " num_classes"], right: Float[np.ndarray, " num_classes"]
    ) -> Float[np.ndarray, " num_profiles"]:
        return np.bincount(self.table.ravel(), (left[:, None] * right).ravel())


class InclusionExclusion:
    """A *key* is a set of values from some columns, such as "in Sales and in Lyon". A class holds those it fits.

    Two classes are alike in at least a given set of columns if they both hold a key on those. With lists they can
    share several such keys, whose signs then add up to 1. So a sum over pairs becomes two sums over classes and keys.
    """

    def __init__(self, columns: Sequence[Likeness], levels: Sequence[Int[np.ndarray, " num_classes"]]) -> None:
        self.columns, self.levels, num_classes = columns, levels, len(levels[0])
        # Every class holds the empty key. Each column adds the keys so far, extended by each of its own.
        holder, key = np.arange(num_classes), np.zeros(num_classes, np.int64)
        self.sign, self.key_profile = np.ones(1), np.zeros(1, np.int64)
        for place, (column, level) in enumerate(zip(columns, levels, strict=True)):
            own_keys, own_sign = _sets_of_values(column.values())
            added = own_keys.take(level[holder])
            distinct, new_key = np.unique(
                np.repeat(key, added.sizes) * len(own_sign) + added.members, return_inverse=True
            )
            before, own = np.divmod(distinct, len(own_sign))
            holder, key = np.append(holder, np.repeat(holder, added.sizes)), np.append(key, new_key + len(self.sign))
            self.sign = np.append(self.sign, self.sign[before] * own_sign[own])
            self.key_profile = np.append(self.key_profile, self.key_profile[before] | 1 << place)
        self.holds = sparse.csr_array((np.ones(len(key)), (holder, key)), (num_classes, len(self.sign)))
        self.profiles = _as_profiles(np.arange(2 ** len(columns)), len(columns))

    def profile_between(self, one: Indices, other: Indices) -> Indices:
        return _profile_bits(self.columns, self.levels, one, other)

    def matrix(self, values: Float[np.ndarray, " num_profiles"]) -> Any:
        # What each set of like columns adds to the values of its subsets: the Möbius transform.
        gains = values.reshape((2,) * self.profiles.shape[1])
        for axis in range(gains.ndim):
            gains = np.diff(gains, axis=axis, prepend=0)
        by_key = sparse.diags_array(self.sign * gains.ravel()[self.key_profile])
        return aslinearoperator(self.holds) @ aslinearoperator(by_key) @ aslinearoperator(self.holds.T)

    def totals(
        self, left: Float[np.ndarray, " num_classes"], right: Float[np.ndarray, " num_classes"]
    ) -> Float[np.ndarray, " num_profiles"]:
        by_key = self.sign * (left @ self.holds) * (right @ self.holds)
        # From the pairs that are alike in at least some columns to those that are in exactly these.
        totals = np.bincount(self.key_profile, by_key, len(self.profiles)).reshape((2,) * self.profiles.shape[1])
        for axis in range(totals.ndim):
            totals = -np.diff(totals, axis=axis, append=0)
        return totals.ravel()


def _sets_of_values(values: Edges) -> tuple[Edges, Float[np.ndarray, " num_sets"]]:
    """Numbers the non-empty subsets of each level's values. A set's sign is + if its size is odd."""
    level, last, shorter = values.owners, np.arange(len(values.members)), np.zeros(len(values.members), np.int64)
    levels, sets, signs, num_values = [level[:0]], [shorter[:0]], list[float](), len(values.members)
    sign = 1.0
    while len(level):  # the sets of one size at a time, each a shorter one and a later value
        distinct, numbered = np.unique(shorter * num_values + values.members[last], return_inverse=True)
        levels.append(level)
        sets.append(numbered + len(signs))
        signs += [sign] * len(distinct)
        later = values.offsets[level + 1] - last - 1
        level, shorter, last = (
            np.repeat(level, later),
            np.repeat(numbered, later).astype(np.int64),
            spans(last + 1, later),
        )
        sign = -sign
    return Edges.from_pairs(np.concatenate(levels), np.concatenate(sets), values.num_edges), np.array(signs or [1.0])


def _profile_bits(
    columns: Sequence[Likeness], levels: Sequence[Int[np.ndarray, " num_classes"]], one: Indices, other: Indices
) -> Indices:
    """Bit c is set if two classes are alike by column c."""
    bits = np.zeros(np.broadcast_shapes(one.shape, other.shape), np.int64)
    for place, (column, level) in enumerate(zip(columns, levels, strict=True)):
        bits += column.are_alike(level[one], level[other]) * (1 << place)
    return bits


def _as_profiles(bits: Int[np.ndarray, " num_profiles"], num_columns: int) -> Bool[np.ndarray, "num_profiles width"]:
    return (bits[:, None] >> np.arange(num_columns) & 1).astype(bool)
