"""The exponent of `params.py` in NumPy, with the calibrated terms that degree matching adds to it:

    − Σ_l agreement_l (x_vl − mean_G x_l)² − Σ_j tightness_j (φ_vj − mean_G φ_j)² + Σ_j activity_bj φ_vj.

The traits φ of a node are its log degree, the inverse of its degree, how many attributes it has, and the ranks of
its typed numbers. A typed column also adds its sameness times the share of G that has v's very level.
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

OWN_TRAITS = 3
_BANDS = (8, 5, 3, 2, 1)
_term_tables = compiled_quickly(term_tables)


class Calibration(NamedTuple):
    """All 0 in a model that has none."""

    agreement: Float[np.ndarray, " num_attributes"]
    tightness: Float[np.ndarray, " num_traits"]
    activity: Float[np.ndarray, "num_buckets num_own_traits"]
    reuse: Float[np.ndarray, " num_buckets"]  # the chance to look for the next member in an earlier hyperedge
    novelty: Float[np.ndarray, " num_buckets"]  # the chance to refuse a last member that would make a repeat
    sameness: Float[np.ndarray, " num_typed_columns"]


class HostScores:
    """The nodes of positive degree, by *kind*: a pattern together with a band of degrees."""

    def __init__(self, model: Model) -> None:
        self.params, population = jax.device_get(unpack(model))
        self.nodes = np.flatnonzero(population.degrees)
        stratum, degrees = population.stratum[self.nodes], population.degrees[self.nodes]
        height = np.log(degrees / degrees.min()) / (np.log(degrees.max() / degrees.min()) + 1e-6)
        for num_bands in _BANDS:
            band = (height * num_bands).astype(int)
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
        own = [
            np.bincount(self.kind, trait * degrees) / np.bincount(self.kind, degrees)
            for trait in (height, degrees.min() / degrees)
        ]
        traits = np.column_stack([*own, self.attributes.sum(1)])
        traits -= np.average(traits[self.kind], 0, degrees)[None]
        traits *= 0.3 / (np.sqrt(np.average(traits[self.kind] ** 2, 0, degrees))[None] + 0.02)
        ranks = [_mid_ranks(column[self.kind])[column] - 0.5 for level in self.levels for column in level.T]
        self.traits = np.column_stack([traits, *ranks]).astype(np.float32)
        shapes = (
            len(self.overall),
            self.traits.shape[1],
            (NUM_BUCKETS, OWN_TRAITS),
            NUM_BUCKETS,
            NUM_BUCKETS,
            len(ranks),
        )
        zeros = Calibration._make(map(np.zeros, shapes))
        kept = Calibration._make(model.parameters.get(name, zero) for name, zero in zeros._asdict().items())
        # Steering adds columns, which have none.
        self.calibration = Calibration._make(
            np.concatenate([part, zero[len(part) :]]) for part, zero in zip(kept, zeros, strict=True)
        )

    def no_members(self, count: int) -> list[np.ndarray]:
        """Sums of attributes and of traits, and counts of communities and of each term's levels."""
        shapes = [self.overall.shape, self.traits.shape[1:], self.params.cohesion.shape]
        return [np.zeros((count, *shape), np.float32) for shape in (*shapes, *(t.shape[:2] for t, _ in self.tables))]

    def add(self, sums: list[np.ndarray], rows: np.ndarray, kind: np.ndarray, community: np.ndarray) -> None:
        sums[0][rows] += self.attributes[kind]
        sums[1][rows] += self.traits[kind]
        sums[2][rows, community] += 1
        for counts, level in zip(sums[3:], self.levels, strict=True):
            counts[rows[:, None], np.arange(level.shape[1])[None], level[kind]] += 1

    def __call__(
        self, sums: list[np.ndarray], length: Int[np.ndarray, " count"], bucket: Int[np.ndarray, " count"]
    ) -> tuple[Float[np.ndarray, "count num_kinds"], Float[np.ndarray, "count num_communities"]]:
        params, (agreement, tightness, activity, *_) = self.params, (part.astype("f") for part in self.calibration)
        count, has_members = np.maximum(length, 1).astype("f")[:, None], (length > 0)[:, None]
        mean = sums[0] / count
        pull = attribute_pull(params, mean, self.overall, bucket, np.matmul) + agreement[None] * (2 * mean - 1)
        tight = tightness[None] * has_members
        on_traits = np.hstack([2 * tight * sums[1] / count, -tight])
        on_traits[:, :OWN_TRAITS] += activity[bucket]
        by_kind = on_traits @ np.hstack([self.traits, self.traits**2]).T
        by_kind += (pull * has_members + params.attribute_by_size[bucket]) @ self.matrix.T
        sameness = iter(self.calibration.sameness.astype("f"))
        for counts, level, (to_all, to_any) in zip(sums[3:], self.levels, self.tables, strict=True):
            shares = counts.swapaxes(0, 1) / count[None]
            by_level = (shares @ to_all + np.log(shares @ to_any + 1e-20)) * has_members[None]
            for rows, share, column in zip(by_level, shares, level.T, strict=True):
                by_kind += (rows + next(sameness) * share).take(column, axis=1)
        cohesion = params.cohesion_by_size[bucket][:, None] + params.cohesion[None]
        return by_kind, COHESION_SCALE * cohesion * sums[2] / count


def _mid_ranks(values: Int[np.ndarray, " count"]) -> Float[np.ndarray, " largest+1"]:
    counts = np.bincount(values)
    return (np.cumsum(counts) - counts / 2) / counts.sum()
