"""Streams the sampler in a few round shapes, so that models and requests of like size share one compiled program."""

from collections.abc import Callable

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, PRNGKeyArray
from scipy.special import log_expit

from noah_jax.affinities.tables import Logits, logits_of
from noah_jax.compute.lengths import lengthened, rounded_up
from noah_jax.compute.numerics import RUN_LENGTH
from noah_jax.compute.processes import ALONE
from noah_jax.data.patterns import NodeSet, padded_node_set
from noah_jax.data.pieces import OverallCounts, count_overall
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import UNDIVIDED, Division
from noah_jax.models.generator import Sampler
from noah_jax.models.noah.bins import NUM_BINS, with_bins
from noah_jax.models.noah.params import Params, Population
from noah_jax.models.noah.sampler import draw
from noah_jax.models.streaming import in_compiled_chunks

# A chunk's tables and its buffer of members each have about this many entries, which the processor's cache can hold.
_CHUNK_ENTRIES = 2**20
# More rows would leave no room for large hyperedges.
_USUAL_ROWS = 8192
# Below these, a smaller shape saves nothing, so all small models share one.
_LEAST_ROWS, _LEAST_MAX_SIZE, _LEAST_NODES, _LEAST_PATTERNS = 128, 64, 256, 16


def stream(
    params: Params, population: Population, num_edges: int, mesh: Mesh | None = None, division: Division = UNDIVIDED
) -> Sampler:
    """The hyperedges that `sample` gives, however many and however large."""
    population = Population._make(map(_padded, population))
    num_core = len(population.core.nodes)
    params = params._replace(seed_logits=lengthened(params.seed_logits, num_core, constant_values=-np.inf))
    # Every chunk goes over π once, so a large core wants long chunks.
    wanted = max(_USUAL_ROWS, num_core // 16)
    num_rows = min(wanted, max(rounded_up(_CHUNK_ENTRIES // _width(population)), _LEAST_ROWS))
    max_size = min(max(_CHUNK_ENTRIES // num_rows, _LEAST_MAX_SIZE), sum(len(part.nodes) for part in population))
    return in_compiled_chunks(
        draw, (params, population), division.own_parts(num_edges).values(), num_rows, max_size, mesh
    )


def _width(population: Population) -> int:
    """That of the widest table, which has a row for each hyperedge."""
    core = population.core
    by_level = sum(term.values.size for term in core.terms)
    return max(
        *(NUM_BINS if part.bins else len(part.counts) for part in population), core.attributes.shape[1], by_level
    )


def _padded(part: NodeSet) -> NodeSet:
    if len(part.nodes) == 0:
        return part
    num_nodes, num_patterns = rounded_up(len(part.nodes), _LEAST_NODES), rounded_up(len(part.counts), _LEAST_PATTERNS)
    if num_patterns > RUN_LENGTH:  # each pattern costs time, so these grow in smaller steps
        num_patterns = rounded_up(len(part.counts), RUN_LENGTH, steps_per_doubling=4)
    return padded_node_set(part, num_nodes, num_patterns)


# ----------------------------------------
# How large the sampled hyperedges are, and the correction that gives them the real mean size.
#
# The likelihood does not hold the sizes. It sees the fringe only around real core groups, and the model's own core
# groups are more mixed, which on airline networks draws a third more fringe nodes. The size penalty also averages
# over the seeds of real hyperedges, and not over π. So a pilot sample measures both parts, and a rate for each is
# moved to fit.


Joiners = Float[np.ndarray, " 2"]  # how many core nodes, and how many fringe nodes, join a seed on average
LogRates = Float[np.ndarray, " 2"]  # by which every core node, and every fringe node, is likelier to join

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


def joiners_in(overall: OverallCounts, population: Population) -> Joiners:
    in_core, in_fringe = (overall.degrees[part.nodes].sum() for part in population)
    return np.array([in_core - overall.num_edges, in_fringe]) / overall.num_edges


def sampled_joiners(key: PRNGKeyArray, params: Params, population: Population, num_edges: int) -> Joiners:
    pilot = Edges.concatenate(stream(params, population, num_edges)(key))
    return joiners_in(count_overall(pilot, sum(len(part.nodes) for part in population), ALONE), population)


def matching_rates(wanted: Joiners, joiners_at: Callable[[LogRates], Joiners], log_rates: LogRates) -> LogRates:
    """From a first guess, multiplies each rate by what its part lacks. Without a fringe, the core makes up for it."""
    for _ in range(_MOST_ROUNDS):
        found = joiners_at(log_rates)
        wanted = wanted if found[1] else np.array([wanted.sum(), 0])
        if abs(found - wanted).sum() < 2 * _PRECISION * (1 + wanted.sum()):
            break
        log_rates = log_rates + np.log((wanted + _NEARLY_NONE) / (found + _NEARLY_NONE))
    return log_rates


def with_real_sizes(key: PRNGKeyArray, params: Params, population: Population, real: OverallCounts) -> Params:
    """Unchanged if a pilot sample cannot tell the sizes from the real ones."""
    mean, population = real.mean_size, with_bins(params, population)
    needed = np.average((np.arange(len(real.of_size)) / mean - 1) ** 2, weights=real.of_size) / _PRECISION**2
    num_edges = int(max(min(needed, _MOST_MEMBERSHIPS / mean), PILOT_EDGES))

    def at(log_rates: LogRates) -> Params:
        core, fringe = map(_times, params[1:3], log_rates) if log_rates.any() else params[1:3]
        return params._replace(core_logits=core, fringe_logits=fringe)

    def joiners_at(log_rates: LogRates) -> Joiners:
        return sampled_joiners(key, at(log_rates), population, num_edges)

    return at(matching_rates(joiners_in(real, population), joiners_at, np.zeros(2)))


def _times(logits: Logits, log_factor: float) -> Logits:
    """Multiplies the product of the tables. Each takes a share by its room below 1, since it holds probabilities."""
    log_theta = log_expit(np.asarray(logits, float))
    room = np.maximum(-log_theta.max((1, 2), keepdims=True), 1e-30)
    log_theta += room * min(log_factor / room.sum(), _MOST_ROOM)
    return logits_of(np.exp(log_theta))
