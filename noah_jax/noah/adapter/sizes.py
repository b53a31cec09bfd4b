"""How large the sampled hyperedges are, and the correction that gives them the real mean size.

The likelihood does not hold the sizes. It sees the fringe only around real core groups, and the model's own core groups
are more mixed, which on airline networks draws a third more fringe nodes. The size penalty also averages over the seeds
of real hyperedges, and not over π. So a pilot sample measures both parts, and a rate for each is moved to fit.
"""

import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy.special import log_expit

from noah_jax.affinities.forms.tables import Logits, logits_of
from noah_jax.base.team import ALONE
from noah_jax.data.large.census import Census, take_census
from noah_jax.data.ragged import Edges
from noah_jax.noah.params import Params, Population
from noah_jax.noah.sampling.pilot import with_bins
from noah_jax.noah.sampling.stream import stream

Joiners = Float[np.ndarray, " 2"]  # how many core nodes, and how many fringe nodes, join a seed on average

# So many hyperedges give a mean size to about 2%.
PILOT_EDGES = 2000
# A longer pilot knows the mean size to this share, unless that takes more than these memberships.
_PRECISION, _MOST_MEMBERSHIPS = 0.01, 1_000_000
# The core's correction changes the fringe, so it takes two rounds or three.
_MOST_ROUNDS = 4
# Fewer joiners than this count as none, which keeps the correction of an empty part at 0.
_NEARLY_NONE = 1e-3
# A correction uses no more than this share of the tables' room below 1.
_MOST_ROOM = 0.99


def joiners_in(census: Census, population: Population) -> Joiners:
    in_core, in_fringe = (census.degrees[part.nodes].sum() for part in population)
    return np.array([in_core - census.num_edges, in_fringe]) / census.num_edges


def sampled_joiners(key: PRNGKeyArray, params: Params, population: Population, num_edges: int) -> Joiners:
    pilot = Edges.concatenate(stream(params, population, num_edges)(key))
    return joiners_in(take_census(pilot, sum(len(part.nodes) for part in population), ALONE), population)


def log_correction(wanted: Joiners, found: Joiners) -> Float[np.ndarray, " 2"]:
    return np.log((wanted + _NEARLY_NONE) / (found + _NEARLY_NONE))


def with_real_sizes(key: PRNGKeyArray, params: Params, population: Population, real: Census) -> Params | None:
    """None if a pilot sample cannot tell the sizes from the real ones."""
    wanted, mean, corrected = joiners_in(real, population), real.mean_size, None
    population = with_bins(params, population)
    needed = np.average((np.arange(len(real.of_size)) / mean - 1) ** 2, weights=real.of_size) / _PRECISION**2
    num_edges = int(max(min(needed, _MOST_MEMBERSHIPS / mean), PILOT_EDGES))
    for _ in range(_MOST_ROUNDS):
        found = sampled_joiners(key, params, population, num_edges)
        if abs(found - wanted).sum() < 2 * _PRECISION * mean:
            break
        core, fringe = log_correction(wanted, found)
        params = corrected = params._replace(
            core_logits=_times(params.core_logits, core), fringe_logits=_times(params.fringe_logits, fringe)
        )
    return corrected


def _times(logits: Logits, log_factor: float) -> Logits:
    """Multiplies the product of the tables. Each takes a share by its room below 1, since it holds probabilities."""
    log_theta = log_expit(np.asarray(logits, float))
    room = np.maximum(-log_theta.max((1, 2), keepdims=True), 1e-30)
    log_theta += room * min(log_factor / room.sum(), _MOST_ROOM)
    return logits_of(np.exp(log_theta))
