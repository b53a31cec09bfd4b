"""The exponent of `params.py` in NumPy, with the calibrated terms that degree matching adds to it:

    − Σ_l agreement_l (x_vl − mean_G x_l)² − Σ_j tightness_j (φ_vj − mean_G φ_j)² + activity_b φ_v0.

φ_0 is the rank of a node's band of degrees, and the other φ are the ranks of its typed numbers.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from noah_jax.base.compiling import compiled_quickly
from noah_jax.models.interface import Model
from noah_jax.models.noah_plus.params import COHESION_SCALE, attribute_pull, term_tables
from noah_jax.models.noah_plus.population import MAX_STRATA, NUM_BUCKETS
from noah_jax.models.noah_plus.stored import unpack

_BANDS = (5, 3, 2, 1)
_term_tables = compiled_quickly(term_tables)


class Calibration(NamedTuple):
    """All 0 in a model that has none."""

    agreement: Float[np.ndarray, " num_attributes"]
    tightness: Float[np.ndarray, " num_ranks"]
    activity: Float[np.ndarray, " num_buckets"]
    reuse: Float[np.ndarray, " num_buckets"]  # the chance to look for the next member in an earlier hyperedge


class HostScores:
    """The nodes of positive degree, by *kind*: a pattern together with a band of degrees."""

    def __init__(self, model: Model) -> None:
        self.params, population = unpack(model)
        self.nodes = np.flatnonzero(population.degrees)
        stratum, degrees = population.stratum[self.nodes], population.degrees[self.nodes]
        degree_rank = _mid_ranks(degrees, degrees)[degrees]
        for num_bands in _BANDS:
            band = (degree_rank * num_bands).astype(int)
            if len(np.unique(stratum * num_bands + band)) <= MAX_STRATA:
                break
        codes, self.kind = np.unique(population.stratum_pattern[stratum] * num_bands + band, return_inverse=True)
        pattern = codes // num_bands
        self.community, self.overall = population.stratum_community[stratum], population.mean_attributes
        self.attributes = population.pattern_attributes[pattern]
        is_sparse = self.attributes.shape[1] > 64 and np.count_nonzero(self.attributes) < self.attributes.size / 16
        self.matrix = sparse.csr_array(self.attributes) if is_sparse else self.attributes
        self.levels = [term.level[pattern] for term in population.terms]
        self.tables = jax.device_get(_term_tables(self.params, population)) if self.levels else []
        of_band = np.bincount(band, degree_rank * degrees) / np.maximum(np.bincount(band, degrees), 1)
        ranks = [of_band[codes % num_bands], *(_mid_ranks(c[self.kind])[c] for level in self.levels for c in level.T)]
        self.ranks = np.column_stack(ranks).astype(np.float32) - 0.5
        zeros = Calibration._make(map(np.zeros, (len(self.overall), len(ranks), NUM_BUCKETS, NUM_BUCKETS)))
        kept = Calibration._make(model.parameters.get(name, zero) for name, zero in zeros._asdict().items())
        self.calibration = kept._replace(tightness=np.pad(kept.tightness, (0, len(ranks) - len(kept.tightness))))

    def no_members(self, count: int) -> list[np.ndarray]:
        """Sums of attributes and of ranks, and counts of communities and of each term's levels."""
        shapes = [self.overall.shape, self.ranks.shape[1:], self.params.cohesion.shape]
        return [np.zeros((count, *shape), np.float32) for shape in (*shapes, *(t.shape[:2] for t, _ in self.tables))]

    def add(self, sums: list[np.ndarray], rows: np.ndarray, kind: np.ndarray, community: np.ndarray) -> None:
        sums[0][rows] += self.attributes[kind]
        sums[1][rows] += self.ranks[kind]
        sums[2][rows, community] += 1
        for counts, level in zip(sums[3:], self.levels, strict=True):
            counts[rows[:, None], np.arange(level.shape[1])[None], level[kind]] += 1

    def __call__(
        self, sums: list[np.ndarray], length: Int[np.ndarray, " count"], bucket: Int[np.ndarray, " count"]
    ) -> tuple[Float[np.ndarray, "count num_kinds"], Float[np.ndarray, "count num_communities"]]:
        params, (agreement, tightness, activity, _) = self.params, (part.astype("f") for part in self.calibration)
        count, has_members = np.maximum(length, 1).astype("f")[:, None], (length > 0)[:, None]
        mean = sums[0] / count
        pull = attribute_pull(params, mean, self.overall, bucket, np.matmul) + agreement[None] * (2 * mean - 1)
        tight = tightness[None] * has_members
        on_ranks = np.hstack([2 * tight * sums[1] / count, -tight])
        on_ranks[:, 0] += activity[bucket]
        by_kind = on_ranks @ np.hstack([self.ranks, self.ranks**2]).T
        by_kind += (pull * has_members + params.attribute_by_size[bucket]) @ self.matrix.T
        for counts, level, (to_all, to_any) in zip(sums[3:], self.levels, self.tables, strict=True):
            shares = counts.swapaxes(0, 1) / count[None]
            by_level = (shares @ to_all + np.log(shares @ to_any + 1e-20)) * has_members[None]
            for rows, column in zip(by_level, level.T, strict=True):
                by_kind += rows.take(column, axis=1)
        cohesion = params.cohesion_by_size[bucket][:, None] + params.cohesion[None]
        return by_kind, COHESION_SCALE * cohesion * sums[2] / count


def _mid_ranks(values: Int[np.ndarray, " count"], weights: np.ndarray | None = None) -> Float[np.ndarray, " largest+1"]:
    counts = np.bincount(values, weights)
    return (np.cumsum(counts) - counts / 2) / counts.sum()
