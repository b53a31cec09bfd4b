"""A *group* is the nodes of one class and one degree. They get the same node effect, so they are one unknown."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.ragged import renumber
from noah_jax.metrics.association.pair_sums import Classes
from noah_jax.metrics.association.partners import Partners

ByGroup = Float[np.ndarray, "*width num_groups"]
ByProfile = Float[np.ndarray, "*width num_profiles"]

# An inexact solution still gives a useful step, so conjugate gradients may stop here.
_MOST_ITERATIONS = 200


class Groups:
    """Sums over the other nodes v ≠ u, for a node u of each group. s_uv is the profile of the two."""

    def __init__(self, partners: Partners, classes: Classes) -> None:
        self.sums = classes.pair_sums()
        degrees, degree_of_node = partners.distinct_degrees
        codes, self.of_node = renumber(classes.of_node * len(degrees) + degree_of_node)
        self.counts, self.degrees = np.bincount(self.of_node).astype(float), degrees[codes % len(degrees)]
        self._class = codes // len(degrees)
        self._first_of_class = np.searchsorted(self._class, np.arange(classes.num_classes))
        self._own_profile = self.sums.profile_between(self._class, self._class)

    def over_others(self, values: Float[np.ndarray, "count num_profiles"], y: ByGroup) -> ByGroup:
        """Σ_v values[s_uv] y_v, for each row of ``values``."""
        by_class = self._by_class(y)
        with_itself = np.array([by_class @ self.sums.matrix(row) for row in values])
        own = values.take(self._own_profile, 1)
        return with_itself.take(self._class, -1) - (own * y if y.ndim == 1 else own[:, None] * y)

    def totals(self, y: ByGroup) -> ByProfile:
        """Σ_{u<v} y_u y_v over the pairs of each profile."""
        by_class = self._by_class(y)
        with_itself = self.sums.totals(by_class, by_class)
        return (with_itself - np.bincount(self._own_profile, self.counts * y * y, len(with_itself))) / 2

    def profile_between(
        self, one: Int[np.ndarray, " num_pairs"], other: Int[np.ndarray, " num_pairs"]
    ) -> Int[np.ndarray, " num_pairs"]:
        return self.sums.profile_between(self._class.take(one), self._class.take(other))

    def project(self, activity: ByGroup, factor: ByProfile, row_sums: ByGroup, targets: ByGroup) -> ByGroup:
        """The p for which Σ_v μ_uv (p_u + p_v) is each target, where μ_uv = activity_u activity_v factor[s_uv]."""
        between = self.sums.matrix(factor)
        diagonal = row_sums - activity * activity * factor[self._own_profile]

        def times(p: ByGroup) -> ByGroup:
            return diagonal * p + activity * (self._by_class(activity * p) @ between).take(self._class, -1)

        return _conjugate_gradients(times, targets, row_sums, self.counts)

    def _by_class(self, y: ByGroup) -> Float[np.ndarray, "*width num_classes"]:
        return np.add.reduceat(self.counts * y, self._first_of_class, -1)


def _conjugate_gradients(
    times: Callable[[ByGroup], ByGroup], targets: ByGroup, preconditioner: ByGroup, counts: ByGroup
) -> ByGroup:
    """Solves for all targets at once, which SciPy's cannot. Each group weighs as much as its nodes."""

    def dot(one: ByGroup, other: ByGroup) -> np.ndarray:
        return (one * other) @ counts[:, None]

    solution, residual, direction = np.zeros(targets.shape), targets.copy(), targets / preconditioner
    size = dot(residual, direction)
    small_enough = 1e-18 * size  # squared, so nine digits
    for _ in range(_MOST_ITERATIONS):
        is_open = size > small_enough
        if not is_open.any():
            break
        change = times(direction)
        curvature = dot(direction, change)
        length = np.divide(size, curvature, out=np.zeros(size.shape), where=is_open & (curvature > 0))
        solution += length * direction
        residual -= length * change
        scaled = residual / preconditioner
        before, size = size, dot(residual, scaled)
        direction = scaled + np.divide(size, before, out=np.zeros(size.shape), where=is_open) * direction
    return solution
