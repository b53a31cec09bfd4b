"""The exponent of `params.py`, with the calibrated terms that degree matching adds to it:

    − Σ_l agreement_l (x_vl − mean_G x_l)² − Σ_j tightness_j (φ_vj − mean_G φ_j)² + Σ_j activity_bj φ_vj.

The traits φ of a node are its log degree, the inverse of its degree, how many attributes it has, and the ranks of
its typed numbers. A typed column also adds its sameness times the share of G that has v's very level.

Nodes of one *kind*, which is a pattern together with a band of degrees, have the same attributes and traits.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from noah_jax.affinities.terms import Term, spread
from noah_jax.base.numerics import lookup, matmul
from noah_jax.data.patterns import list_set_attributes, sum_over_attributes
from noah_jax.models.noah_plus.layout.population import MAX_STRATA, PlusPopulation
from noah_jax.models.noah_plus.params import AnyPlusParams, Groups, TermTables, exponent

OWN_TRAITS = 3
# The most bands that leave the strata few enough are taken.
_BANDS = (8, 5, 3, 2, 1)
# The own traits are scaled to about the spread of a rank, so that one step of calibration suits all.
_TRAIT_SPREAD, _LEAST_SPREAD = 0.3, 0.02


class Calibration(NamedTuple):
    """All 0 in a model that has none."""

    agreement: Float[Array, " num_attributes"]
    tightness: Float[Array, " num_traits"]
    activity: Float[Array, "num_buckets num_own_traits"]
    reuse: Float[Array, " num_buckets"]  # the chance to look for the next member in an earlier hyperedge
    novelty: Float[Array, " num_buckets"]  # the chance to refuse a last member that would make a repeat
    sameness: Float[Array, " num_typed_columns"]


class Kinds(NamedTuple):
    attributes: Float[Array, "num_kinds num_attributes"]
    set_attributes: Int[Array, "num_kinds max_set"] | None
    traits: Float[Array, "num_kinds num_traits"]
    terms: tuple[Term, ...]  # with one row per kind
    mean_attributes: Float[Array, " num_attributes"]  # of all nodes


def calibrated_scores(
    params: AnyPlusParams,
    tables: TermTables,
    calibration: Calibration,
    kinds: Kinds,
    groups: Groups,
    trait_sums: Float[Array, "count num_traits"],
) -> tuple[Float[Array, "count num_kinds"], Float[Array, "count num_communities"]]:
    """The exponent's parts that go by a node's kind, and by its community. What all nodes share is left out."""
    slopes, by_level, by_community = exponent(params, tables, kinds.mean_attributes, groups)
    length, has_members = jnp.maximum(groups.length, 1)[:, None], (groups.length > 0)[:, None]
    slopes += has_members * calibration.agreement[None] * (2 * groups.attribute_sums / length - 1)
    tightness = has_members * calibration.tightness[None]
    activity = jnp.pad(lookup(calibration.activity, groups.bucket), ((0, 0), (0, tightness.shape[1] - OWN_TRAITS)))
    on_traits = jnp.hstack([2 * tightness * trait_sums / length + activity, -tightness])
    by_kind = sum_over_attributes(slopes, kinds.attributes, kinds.set_attributes)
    by_kind += matmul(on_traits, jnp.hstack([kinds.traits, kinds.traits**2]).T)
    first = 0
    for term, rows, counts in zip(kinds.terms, by_level, groups.level_counts, strict=True):
        sameness = calibration.sameness[first : (first := first + len(term.columns))]
        by_kind += spread(rows + sameness[None, :, None] * counts / length[:, None], term.level)
    return by_kind, by_community


def find_kinds(population: PlusPopulation, nodes: Int[np.ndarray, " count"]) -> tuple[Kinds, Int[np.ndarray, " count"]]:
    """The kinds of some nodes of positive degree, and which each has. Runs on the host."""
    stratum, degrees = population.stratum[nodes], population.degrees[nodes]
    height = np.log(degrees / degrees.min()) / (np.log(degrees.max() / degrees.min()) + 1e-6)
    for num_bands in _BANDS:
        band = (height * num_bands).astype(int)
        if len(np.unique(stratum * num_bands + band)) <= MAX_STRATA:
            break
    codes, kind = np.unique(population.stratum_pattern[stratum] * num_bands + band, return_inverse=True)
    attributes = np.asarray(population.pattern_attributes)[codes // num_bands]
    terms = tuple(term.take(codes // num_bands) for term in population.terms)

    volume = np.bincount(kind, degrees)
    of_degrees = (np.bincount(kind, trait * degrees) / volume for trait in (height, degrees.min() / degrees))
    own = np.column_stack([*of_degrees, attributes.sum(1)])
    own -= np.average(own, 0, volume)[None]
    own *= _TRAIT_SPREAD / (np.sqrt(np.average(own**2, 0, volume))[None] + _LEAST_SPREAD)
    ranks = [_mid_ranks(column[kind])[column] - 0.5 for term in terms for column in term.level.T]
    traits = np.column_stack([own, *ranks]).astype(np.float32)
    # The patterns of coarse strata are means, which cannot be listed.
    listed = list_set_attributes(attributes > 0) if np.isin(attributes, (0, 1)).all() else None
    return Kinds._make((attributes, listed, traits, terms, population.mean_attributes)), kind


def _mid_ranks(values: Int[np.ndarray, " count"]) -> Float[np.ndarray, " largest+1"]:
    counts = np.bincount(values)
    return (np.cumsum(counts) - counts / 2) / counts.sum()
