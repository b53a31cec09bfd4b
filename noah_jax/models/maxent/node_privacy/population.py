"""The model that a release gives, and the nodes and the summary that each sample draws from it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.io.columns.encoding import encode
from noah_jax.io.columns.table import Table
from noah_jax.models.maxent import features
from noah_jax.models.maxent.features import Design, Traits, make_design
from noah_jax.models.maxent.node_privacy import estimates
from noah_jax.models.maxent.node_privacy.estimates import ByLevel, Counts
from noah_jax.models.maxent.node_privacy.fields import OTHER, Levels, cells_at, from_stored, rule_of
from noah_jax.models.maxent.node_privacy.release import Release
from noah_jax.models.maxent.summary import Goal, Margins, Summary, margins_near

Held = Bool[np.ndarray, "num_nodes num_levels"]


class Population(NamedTuple):
    """All that a model holds beside its fields. It has distributions, and no node."""

    num_nodes: Int[np.ndarray, ""]
    degree_values: Int[np.ndarray, " num_degrees"]
    degree_counts: Float[np.ndarray, " num_degrees"]
    size_values: Int[np.ndarray, " num_sizes"]
    size_counts: Float[np.ndarray, " num_sizes"]
    field: Int[np.ndarray, " num_levels"]  # these three are the `Levels`
    closes: Bool[np.ndarray, " num_levels"]
    attracts: Bool[np.ndarray, " num_levels"]
    shares: ByLevel  # of the nodes
    cap: Float[np.ndarray, ""]
    weight_shares: ByLevel  # of the degrees, each counted up to the cap
    middle_size: Float[np.ndarray, ""]
    leanings: ByLevel  # to hyperedges that are smaller than that
    correlations: Float[np.ndarray, "2 num_levels"]  # between two members of a hyperedge, and their slopes
    singles: Int[np.ndarray, " num_singles"]
    covariance: Float[np.ndarray, "num_singles num_singles"]  # within a row

    @property
    def levels(self) -> Levels:
        return Levels(self.field, self.closes, self.attracts)

    @property
    def num_edges(self) -> int:
        return max(round(float(self.size_counts.sum())), 1)


def population_from(release: Release) -> Population:
    degrees, _, levels, ones, bound, holders, pairs, sizes, leaning, views, purity, *_ = release
    leanings = estimates.leanings_from(leaning, sizes, holders, bound)
    kept = np.where(levels.is_one_of, 1, estimates.kept_share(ones, bound))
    return Population(
        np.array(round(holders.num_nodes)),
        *degrees,
        *sizes.counts,
        *levels,
        np.minimum(holders.shares / kept, 1),
        np.array(bound.cap),
        holders.weights / holders.weight / kept,
        np.array(sizes.middle * sizes.counts.values[0] / sizes.totals[0]),
        leanings,
        estimates.correlations_from(purity, views, holders, levels, sizes, leanings, bound),
        holders.singles,
        estimates.covariance_from(pairs, holders, levels, bound),
    )


# ----------------------------------------
# New nodes.


# Keeps a regression on levels that exclude each other well posed, as a share of each one's variance.
_RIDGE = 0.05
# No level is quite impossible beside any others.
_LEAST_CHANCE = 0.01
# The degrees have settled among the holders by then.
_ROUNDS = 12


def draw_levels(rng: np.random.Generator, population: Population, num_nodes: int) -> Held:
    """Field after field, with chances that are linear in the earlier ones. Each level gets its exact share."""
    levels, shares, singles, covariance = (
        population.levels,
        population.shares,
        population.singles,
        population.covariance,
    )
    held = np.zeros((num_nodes, len(shares)), bool, order="F")
    for own in np.split(np.arange(len(shares)), np.flatnonzero(np.diff(levels.field)) + 1) if len(shares) else ():
        earlier, later = np.flatnonzero(singles < own[0]), np.flatnonzero(np.isin(singles, own))
        shifts = {}
        if len(earlier) and len(later):
            slopes = _solved(covariance[np.ix_(earlier, earlier)], covariance[np.ix_(earlier, later)])
            shifted = (held[:, singles[earlier]] - shares[singles[earlier]][None]) @ slopes
            shifts = dict(zip(singles[later].tolist(), shifted.T, strict=True))
        chances = [np.maximum(shares[at] + shifts.get(at, 0), _LEAST_CHANCE * shares[at]) + 1e-12 for at in own]
        is_one_of, is_open = levels.is_one_of[own[0]], np.ones(num_nodes, bool)
        counts = np.diff(np.floor(shares[own].cumsum() * num_nodes + rng.uniform(0.001, 0.999)), prepend=0).astype(int)
        left = sum(chances) if is_one_of else 1.0
        for level, chance, count in zip(own, chances, counts, strict=True):
            odds = chance / np.maximum(left - chance, _LEAST_CHANCE * chance)
            draws = np.where(is_open, np.log(odds) + rng.logistic(size=num_nodes), -np.inf)
            held[np.argsort(-draws)[: min(count, is_open.sum())], level] = True
            is_open &= ~(held[:, level] & levels.closes[level])
            left = left - chance * is_one_of
        held[is_open & is_one_of, own[shares[own].argmax()]] = True
    return held


def _solved(covariance: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Noise can leave a covariance with negative eigenvalues."""
    scale = np.sqrt(np.diag(covariance).clip(1e-9))[:, None]
    values, vectors = np.linalg.eigh(covariance / scale / scale.T)
    return vectors / (np.abs(values) + _RIDGE)[None] @ vectors.T @ (right / scale) / scale


def draw_degrees(rng: np.random.Generator, population: Population, held: Held) -> Int[np.ndarray, " num_nodes"]:
    """Even quantiles of the distribution, dealt out so that the holders of each single level have their share."""
    ascending, singles = (
        Counts(population.degree_values, population.degree_counts).spread(len(held)),
        population.singles,
    )
    centred = held[:, singles] - held[:, singles].mean(0)[None]
    wanted = population.weight_shares[singles] - population.shares[singles]
    scores, degrees = np.log(rng.permutation(ascending) + rng.random(len(held))), np.zeros_like(ascending)
    for _ in range(_ROUNDS):
        degrees[np.argsort(scores)] = ascending
        capped = np.minimum(degrees, population.cap) + 1e-9
        gaps = wanted - capped @ centred / capped.sum()
        scores += centred @ _solved(centred.T @ centred / len(held), gaps[:, None])[:, 0].clip(-1, 1)
    return degrees


def nodes_with(rng: np.random.Generator, template: Hypergraph, levels: Levels, held: Held) -> Hypergraph:
    """``template`` is the model's table, which has columns and no rows."""
    ids = [f"new-{number:0{len(str(len(held)))}}" for number in range(1, len(held) + 1)]
    if not (fields := from_stored(template.encoding)):
        return bare_nodes(ids, held, template.attribute_names)
    columns = {field.name: cells_at(rng, field, held[:, levels.field == at]) for at, field in enumerate(fields)}
    rules = list(map(rule_of, fields))
    for rule in rules:
        rule["values"] = [value for value in rule["values"] if value != OTHER or OTHER in columns[rule["column"]]]
    return encode(Table("the new nodes", dict(columns), len(held), ids), rules, [])


# ----------------------------------------
# What the chain is to reach on those nodes.


# φ is not clipped, since its sums are worked out and not measured.
_NO_CLIPPING = 1e6
# Of the four parts of a single attribute, "who" and "together" are known.
_KNOWN_PARTS = np.array([1, 1, 0, 0], np.float32)
# A correlation keeps within this share of what is possible, since the chain would freeze at the very end.
_ROOM = 0.95


def summary_for(rng: np.random.Generator, population: Population, seen: Hypergraph, num_edges: int) -> Summary:
    """``seen`` has the levels for its attributes."""
    sizes = Counts(population.size_values, population.size_counts).spread(num_edges)
    margins = margins_near(rng, draw_degrees(rng, population, seen.attributes) + 1e-9, sizes)
    holders = seen.attributes.sum(0)
    varies = population.attracts & (holders > 1) & (holders < seen.num_nodes)
    singles = population.singles[varies[population.singles]]
    pools = estimates.groups_of(population.levels) & (varies & ~np.isin(range(len(varies)), singles))[None]
    traits = Traits(singles, pools[pools.any(1)])
    shares = (margins.degrees @ seen.attributes / margins.degrees.sum()).astype(np.float32)
    design = make_design(seen, traits, margins.sizes)._replace(
        means=shares[singles],
        shared_by_chance=(traits.pools @ shares**2).astype(np.float32),
        across_weight=np.float32(0),
        radius=np.float32(_NO_CLIPPING),
    )
    design = design._replace(single_weights=design.single_weights * _KNOWN_PARTS)
    targets = _expected_sums(design, traits, margins, shares, population, holders)
    return Summary(margins, traits, Goal(design, targets.astype(np.float32), np.float32(0)))


def _expected_sums(
    design: Design, traits: Traits, margins: Margins, shares: ByLevel, population: Population, holders: np.ndarray
) -> Float[np.ndarray, " num_sums"]:
    """Σ φ, from each level's share p and correlation r at each size."""
    sizes, counts = np.unique(margins.sizes, return_counts=True)
    z, weights = sizes.astype(float)[None], sizes * counts / (sizes @ counts)
    smallness = estimates.standard_smallness(sizes, weights, float(population.middle_size))[0]
    p = estimates.shares_by_size(shares.astype(float), population.leanings, population.levels, smallness, weights)
    p, means = p.clip(1e-9, 1 - 1e-9), shares.astype(float)[:, None]
    correlations = population.correlations.T @ np.stack([np.ones_like(smallness), smallness])
    # A hyperedge cannot be more even than its members' number allows, nor have more holders than there are.
    least = -np.minimum(p / (1 - p), (1 - p) / p) / np.maximum(z - 1, 1)
    most = np.minimum(holders, len(margins.degrees) - holders)[:, None] / 2 / np.maximum(z - 1, 1)
    r = np.minimum(np.maximum(correlations, _ROOM * least), np.minimum(most, _ROOM))
    together = r * p * (1 - p) + (p - means) ** 2

    shared = traits.pools @ (together + 2 * (p - means) * means)
    p, means, num_across = (
        p[traits.singles],
        means[traits.singles],
        len(traits.singles) * (len(traits.singles) - 1) // 2,
    )
    parts = [p - means, together[traits.singles], 0 * p, 0 * p, shared]
    weighed = [part * weight for part, weight in zip(parts, features.weights(design, z[0]), strict=False)]
    return features.summed(design, np.vstack([*weighed, np.zeros((num_across, len(sizes)))]) * counts[None], z[0])
