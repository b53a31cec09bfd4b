"""Where patterns are many, a table of them all for each hyperedge would cost more than its members do.

So like patterns share a *bin*. The sampler draws candidates at a bin's upper bound on p, and keeps each with the
chance p / bound. That is thinning (Lewis and Shedler, 1979). It is exact for any bins, and quick for tight ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import softmax

from noah_jax.affinities.terms import spread
from noah_jax.compute.compiling import Compiled
from noah_jax.compute.numerics import matmul
from noah_jax.data.patterns import NodeSet
from noah_jax.data.ragged import offsets_of
from noah_jax.models.noah.factors import Factors, group_factors, seed_factors, summariser
from noah_jax.models.noah.params import Params, Population, attachments

# A table of so many bins for each hyperedge costs about as much as a few of its members.
NUM_BINS = 256
# A cut leaves about this share of a column's range of factors.
_RANGE_LEFT = 0.7


class Bands(NamedTuple):
    """A term's levels, cut into ranges. Each goes by its first level, and a bin lies in one for each column."""

    of_level: Int[Array, "num_columns num_levels"]
    of_bin: Int[Array, "num_bins num_columns"]


class Bins(NamedTuple):
    """Some of them may be empty."""

    grouped_nodes: Int[Array, " num_nodes"]  # ordered by bin
    grouped_patterns: Int[Array, " num_nodes"]
    starts: Int[Array, " num_bins"]
    counts: Int[Array, " num_bins"]
    all_have: Float[Array, "num_bins num_attributes"]
    some_have: Float[Array, "num_bins num_attributes"]
    bands: tuple[Bands, ...]  # of each term


def log_bounds(factors: Factors, bins: Bins) -> Float[Array, "count num_bins"]:
    """No pattern of a bin has a higher log p."""
    rises, falls = jnp.maximum(factors.slopes, 0), jnp.minimum(factors.slopes, 0)
    total = factors.base[:, None] + matmul(rises, bins.some_have.T) + matmul(falls, bins.all_have.T)
    for by_level, bands in zip(factors.by_level, bins.bands, strict=True):
        by_column = by_level.transpose(1, 2, 0)
        highest = jax.vmap(lambda rows, band: rows.at[band].max(rows))(by_column, bands.of_level)
        total += spread(highest.transpose(2, 0, 1), bands.of_bin)
    return jnp.minimum(total, 0)


def make_bins(part: NodeSet, pilot: Factors) -> Bins:
    """Runs on the host. ``pilot`` has the factors of some typical sources, which show what attracts most."""
    bits = np.asarray(part.attributes)
    columns = [*bits.T, *(column for term in part.terms for column in term.level.T)]
    num_values = [2] * bits.shape[1] + [term.values.shape[1] for term in part.terms for _ in term.columns]
    ranges = np.concatenate([abs(pilot.slopes).mean(0), *(np.ptp(rows, axis=2).mean(0) for rows in pilot.by_level)])
    bin_of, num_bands = _cut_widest(columns, num_values, ranges)

    order, counts = np.argsort(bin_of[part.pattern], kind="stable"), np.bincount(bin_of[part.pattern], None, NUM_BINS)
    by_bin = np.argsort(bin_of, kind="stable")
    firsts = offsets_of(np.bincount(bin_of))[:-1]
    empty = ((0, NUM_BINS - len(firsts)), (0, 0))
    all_have, some_have = (np.pad(ends.reduceat(bits[by_bin], firsts), empty) for ends in (np.minimum, np.maximum))
    bands, of_terms = [], iter(num_bands[bits.shape[1] :])
    for term in part.terms:
        of_level = np.array([_first_of_band(term.values.shape[1], next(of_terms)) for _ in term.columns], np.int32)
        of_bin = np.take_along_axis(of_level.T, term.level[by_bin[firsts]], 0)
        bands.append(Bands._make((of_level, np.pad(of_bin, empty))))
    integers = (part.nodes[order], part.pattern[order], offsets_of(counts)[:-1], counts)
    return Bins._make((*(array.astype(np.int32) for array in integers), all_have, some_have, tuple(bands)))


def _cut_widest(
    columns: list[np.ndarray], num_values: list[int], ranges: Float[np.ndarray, " num_columns"]
) -> tuple[Int[np.ndarray, " num_patterns"], Int[np.ndarray, " num_columns"]]:
    """Keeps doubling the bands of the column whose log factors range widest. Gives the bins, and the bands' counts."""
    bin_of, num_bands, ranges = np.zeros(len(columns[0]), np.int64), np.ones(len(columns), int), ranges.copy()
    while ranges.max() > 0:
        index = int(ranges.argmax())
        doubled = 2 * num_bands[index]
        band = columns[index].astype(int) * doubled // num_values[index]
        finer = np.unique(bin_of * doubled + band, return_inverse=True)[1]
        if finer.max() >= NUM_BINS:
            break
        bin_of, num_bands[index] = finer, doubled
        ranges[index] *= _RANGE_LEFT * (doubled < num_values[index])
    return bin_of, num_bands


def _first_of_band(num_levels: int, num_bands: int) -> Int[np.ndarray, " num_levels"]:
    band = np.arange(num_levels) * num_bands // num_levels
    return np.searchsorted(band, band)


# ----------------------------------------
# Decides, from the factors of a few typical seeds, whether a part's patterns are better drawn through bins.


# Up to here, a table of all patterns is cheap whatever the bins would do.
MAX_UNBINNED_PATTERNS = 4096
_NUM_SEEDS = 64  # enough to tell a tenfold gain from none
# Finding and testing a candidate takes about as long as so many entries of such a table.
_CANDIDATE_COST = 30


def with_bins(params: Params, population: Population) -> Population:
    """Runs on the host. Bins change how long sampling takes, and never its law."""
    if max(len(part.counts) for part in population) <= MAX_UNBINNED_PATTERNS:
        return population
    quantiles = (np.arange(_NUM_SEEDS) + 0.5) / _NUM_SEEDS
    seeds = np.searchsorted(np.cumsum(softmax(np.asarray(params.seed_logits, float)))[:-1], quantiles)
    pilots = jax.device_get(_pilot_factors(params, population, population.core.pattern[seeds]))
    return Population._make(map(_with_bins_if_quicker, population, pilots))


def _with_bins_if_quicker(part: NodeSet, pilot: Factors) -> NodeSet:
    """Where many attributes matter at once, as words do, the bounds are loose, and most candidates are in vain."""
    if len(part.counts) <= MAX_UNBINNED_PATTERNS:
        return part
    bins = make_bins(part, pilot)
    return part._replace(bins=bins) if _CANDIDATE_COST * _mean_candidates(pilot, bins) < len(part.counts) else part


@Compiled
def _pilot_factors(params: Params, population: Population, patterns: Int[Array, " count"]) -> list[Factors]:
    """Toward the core and toward the fringe. A seed stands for its core group."""
    to_core, to_fringe = attachments(params, population)
    values = tuple(term.take(patterns).values_by_row() for term in to_core.sources)
    summary = summariser(to_fringe, population.core)(patterns, values)
    return [seed_factors(to_core, summary.bits, values), group_factors(to_fringe, summary)]


@Compiled
def _mean_candidates(pilot: Factors, bins: Bins) -> Float[Array, ""]:
    return (jnp.exp(log_bounds(pilot, bins)) * bins.counts[None]).sum(1).mean()
