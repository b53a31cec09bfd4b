"""Decides, from the factors of a few typical seeds, whether a part's patterns are better drawn through bins."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import softmax

from noah_jax.data.patterns import NodeSet
from noah_jax.noah.attachment import attachments
from noah_jax.noah.params import Params, Population
from noah_jax.noah.sampling import factors
from noah_jax.noah.sampling.bins import Bins, log_bounds, make_bins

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


def _with_bins_if_quicker(part: NodeSet, pilot: factors.Factors) -> NodeSet:
    """Where many attributes matter at once, as words do, the bounds are loose, and most candidates are in vain."""
    if len(part.counts) <= MAX_UNBINNED_PATTERNS:
        return part
    bins = make_bins(part, pilot)
    return part._replace(bins=bins) if _CANDIDATE_COST * _mean_candidates(pilot, bins) < len(part.counts) else part


@jax.jit
def _pilot_factors(params: Params, population: Population, patterns: Int[Array, " count"]) -> list[factors.Factors]:
    """Toward the core and toward the fringe. A seed stands for its core group."""
    to_core, to_fringe = attachments(params, population)
    values = tuple(term.take(patterns).values_by_row() for term in to_core.sources)
    summary = factors.summariser(to_fringe, population.core)(patterns, values)
    return [factors.of_seeds(to_core, summary.bits, values), factors.of_groups(to_fringe, summary)]


@jax.jit
def _mean_candidates(pilot: factors.Factors, bins: Bins) -> Float[Array, ""]:
    return (jnp.exp(log_bounds(pilot, bins)) * bins.counts[None]).sum(1).mean()
