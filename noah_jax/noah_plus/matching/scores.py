"""The exponent of `params.py`, with the calibrated terms that degree matching adds to it:

    − Σ_l agreement_l (x_vl − mean_G x_l)² − Σ_j tightness_j (φ_vj − mean_G φ_j)² + Σ_j activity_bj φ_vj.

The features φ of a node are its log degree, the inverse of its degree, how many attributes it has, and the ranks of
its typed numbers. A typed column also adds its sameness times the share of G that has v's very level.

Here a band of degrees is part of a node's pattern, so that the nodes of one pattern have the same features too.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from noah_jax.affinities.terms import Term, spread
from noah_jax.base.numerics import lookup, matmul
from noah_jax.noah_plus.layout.population import MAX_STRATA, PlusPopulation
from noah_jax.noah_plus.params import Groups, PlusParams, TermTables, exponent

OWN_FEATURES = 3  # those that every node has, with or without typed columns
# The most bands that leave the strata few enough are taken.
_BANDS = (8, 5, 3, 2, 1)
# The own features are scaled to about the spread of a rank, so that one step of calibration suits all.
_FEATURE_SPREAD, _LEAST_SPREAD = 0.3, 0.02


class Calibration(NamedTuple):
    """All 0 in a model that has none."""

    agreement: Float[Array, " num_attributes"]
    tightness: Float[Array, " num_features"]
    activity: Float[Array, "num_buckets num_own_features"]
    reuse: Float[Array, " num_buckets"]  # the chance to look for the next member in an earlier hyperedge
    novelty: Float[Array, " num_buckets"]  # the chance to refuse a last member that would make a repeat
    sameness: Float[Array, " num_typed_columns"]


class Patterns(NamedTuple):
    attributes: Float[Array, "num_patterns num_attributes"]
    features: Float[Array, "num_patterns num_features"]
    terms: tuple[Term, ...]  # with one row per pattern
    mean_attributes: Float[Array, " num_attributes"]  # of all nodes


def calibrated_scores(
    params: PlusParams,
    tables: TermTables,
    calibration: Calibration,
    patterns: Patterns,
    groups: Groups,
    feature_sums: Float[Array, "count num_features"],
) -> tuple[Float[Array, "count num_patterns"], Float[Array, "count num_communities"]]:
    """The exponent's parts that go by a node's pattern, and by its community. What all nodes share is left out."""
    slopes, by_level, by_community = exponent(params, tables, patterns.mean_attributes, groups)
    length, has_members = jnp.maximum(groups.length, 1)[:, None], (groups.length > 0)[:, None]
    # Multiplied out, each square is linear in v's value and its square, and a bit is its own square.
    slopes += has_members * calibration.agreement[None] * (2 * groups.attribute_sums / length - 1)
    tightness = has_members * calibration.tightness[None]
    activity = jnp.pad(lookup(calibration.activity, groups.bucket), ((0, 0), (0, tightness.shape[1] - OWN_FEATURES)))
    on_features = jnp.hstack([2 * tightness * feature_sums / length + activity, -tightness])
    by_pattern = matmul(slopes, patterns.attributes.T)
    by_pattern += matmul(on_features, jnp.hstack([patterns.features, patterns.features**2]).T)
    first_column = 0
    for term, rows, counts in zip(patterns.terms, by_level, groups.level_counts, strict=True):
        sameness = calibration.sameness[first_column : first_column + len(term.columns)]
        first_column += len(term.columns)
        by_pattern += spread(rows + sameness[None, :, None] * counts / length[:, None], term.level)
    return by_pattern, by_community


def find_patterns(
    population: PlusPopulation, nodes: Int[np.ndarray, " count"]
) -> tuple[Patterns, Int[np.ndarray, " count"]]:
    """The patterns of some nodes of positive degree, and which each has. Runs on the host."""
    stratum, degrees = population.stratum[nodes], population.degrees[nodes]
    # The log degree, scaled to lie from 0 to just under 1.
    height = np.log(degrees / degrees.min()) / (np.log(degrees.max() / degrees.min()) + 1e-6)
    for num_bands in _BANDS:
        band = (height * num_bands).astype(int)
        if len(np.unique(stratum * num_bands + band)) <= MAX_STRATA:
            break
    codes, pattern = np.unique(population.stratum_pattern[stratum] * num_bands + band, return_inverse=True)
    attributes = np.asarray(population.pattern_attributes)[codes // num_bands]
    terms = tuple(term.take(codes // num_bands) for term in population.terms)

    # Means and spreads are over the memberships.
    memberships = np.bincount(pattern, degrees)
    mean_height = np.bincount(pattern, height * degrees) / memberships
    mean_inverse_degree = np.bincount(pattern, degrees.min() / degrees * degrees) / memberships
    own = np.column_stack([mean_height, mean_inverse_degree, attributes.sum(1)])
    own -= np.average(own, 0, memberships)[None]
    own *= _FEATURE_SPREAD / (np.sqrt(np.average(own**2, 0, memberships))[None] + _LEAST_SPREAD)
    ranks = [_mid_ranks(column[pattern])[column] - 0.5 for term in terms for column in term.level.T]
    features = np.column_stack([own, *ranks]).astype(np.float32)
    return Patterns._make((attributes, features, terms, population.mean_attributes)), pattern


def _mid_ranks(values: Int[np.ndarray, " count"]) -> Float[np.ndarray, " largest+1"]:
    counts = np.bincount(values)
    return (np.cumsum(counts) - counts / 2) / counts.sum()
