import dataclasses
import itertools
from collections import Counter

import jax
import numpy as np
import optax
import pytest

import noah_jax
from experiments.synthetic import with_columns
from noah_jax import Hypergraph, noah_plus, reference
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.noah_plus import population as population_module
from noah_jax.models.noah_plus.likelihood import log_prob_of_next
from noah_jax.models.noah_plus.params import COHESION_SCALE, parameter_shapes
from tests.oracles import NEAR, assert_frequencies, drawn_sets, random_hypergraph, shaken, subsets

KEY = jax.random.key(0)
ATTRIBUTES = np.array([[0, 1], [0, 1], [0, 1], [1, 0], [1, 1], [1, 0]], float)
COMMUNITIES = np.array([0, 0, 0, 0, 1, 1])
TINY = Hypergraph.from_edges([[0], [0, 1], [1, 3], [0, 2, 4], [1, 3, 4], [0, 1, 2, 3]], ATTRIBUTES)
sample = jax.jit(noah_plus.sample, static_argnums=(3, 4))


@pytest.fixture(scope="module")
def tiny():
    """A random model, and the probability of every set by summing over its orderings."""
    rng, population = np.random.default_rng(0), noah_plus.prepare(TINY, COMMUNITIES).population
    p = noah_plus.Params(
        **{name: rng.normal(0, 0.5, shape).astype("f") for name, shape in parameter_shapes(population).items()}
    )

    def chance_of_next(node, group, b):
        c, together = p.attribute_by_size[b].astype(float), np.zeros(6)
        if group:
            mean = ATTRIBUTES[group].mean(0)
            z = mean - ATTRIBUTES.mean(0)
            c = c + p.interaction @ z + p.likeness[b] * z + p.all_have * (mean == 1) + p.none_has * (mean == 0)
            together = (COMMUNITIES[:, None] == COMMUNITIES[group]).mean(1)
        cohesion = COHESION_SCALE * (p.cohesion_by_size[b] + p.cohesion[COMMUNITIES])
        weights = (TINY.degrees + 0.5) * np.exp(p.node + ATTRIBUTES @ c + cohesion * together)
        weights[group] = 0
        return weights[node] / weights.sum()

    def probability(edge):
        orders = itertools.permutations(edge)
        ordered = (np.prod([chance_of_next(v, list(o[:i]), len(edge) - 1) for i, v in enumerate(o)]) for o in orders)
        return np.mean(TINY.sizes == len(edge)) * sum(ordered)

    return p, population, {edge: probability(edge) for edge in subsets(range(6)) if len(edge) < 6}


def test_independent_frequencies_match_enumeration(tiny):
    params, population, probabilities = tiny
    assert sum(probabilities.values()) == pytest.approx(1)
    whole = sample(KEY, params, population, 60_000, 4)
    assert_frequencies(drawn_sets(whole), probabilities)
    short = sample(KEY, params, population, 60_000, 2)
    np.testing.assert_array_equal(short.overflow, whole.mask.sum(1) > 2)
    np.testing.assert_array_equal(short.members, whole.members[:, :2])


@pytest.mark.parametrize("given", [(2,), (5,), (5, 1), (3, 0, 1)])
def test_hyperedges_that_hold_given_nodes_match_enumeration(tiny, given):
    params, population, probabilities = tiny
    holding = {edge: chance for edge, chance in probabilities.items() if set(given) <= set(edge)}
    drawn = sample(KEY, params, population, 20_000, 5, np.array(given))
    assert_frequencies(drawn_sets(drawn), {edge: chance / sum(holding.values()) for edge, chance in holding.items()})


@pytest.fixture(scope="module")
def large_groups():
    """Eight communities of 15 nodes hold together, in groups of 3 and of 24."""
    edges = [np.arange(start, start + size) % 120 for start in range(120) for size in (3, 3, 24)]
    real, communities = Hypergraph.from_edges(edges), np.arange(120) // 15
    shapes = parameter_shapes(noah_plus.prepare(real, communities).population)
    params = noah_plus.Params(**{name: np.zeros(shape, "f") for name, shape in shapes.items()})
    params.cohesion_by_size[:] = 2.0
    return noah_plus.pack(KEY, params, real, communities, calibrate=False)


def test_large_hyperedges_that_hold_given_nodes_are_those_among_plain_draws(large_groups):
    plain = np.asarray(sample(KEY, *noah_plus.unpack(large_groups), 60_000, 24).members)
    plain = plain[np.isin(plain, [0, 1]).sum(1) == 2]
    held = np.asarray(sample(KEY, *noah_plus.unpack(large_groups), 640, 24, np.array([0, 1])).members)
    for statistic in (lambda rows: rows[:, 3] >= 0, lambda rows: (rows // 15 == 0).sum(1), lambda rows: rows[:, 0] < 2):
        ours, theirs = statistic(held), statistic(plain)
        assert abs(ours.mean() - theirs.mean()) < 3.5 * theirs.std() * np.hypot(len(ours) ** -0.5, len(theirs) ** -0.5)


def test_nodes_that_are_too_rare_together_are_refused(large_groups):
    cohesive = large_groups.parameters | {"cohesion_by_size": np.full(8, 8, "f")}
    with pytest.raises(noah_jax.InputError, match=r"too rare.*give fewer nodes"):
        noah_jax.generate(KEY, dataclasses.replace(large_groups, parameters=cohesive), 5, containing=range(15))


@pytest.mark.parametrize("given, words", [([0, 0], "distinct"), ([6], "distinct"), (range(5), "has 4 members")])
def test_nodes_that_no_hyperedge_can_hold_are_refused(tiny, given, words):
    with pytest.raises(noah_jax.InputError, match=words):
        noah_plus.sample(KEY, *tiny[:2], 10, 4, list(given))


def test_nodes_of_one_stratum_are_drawn_by_their_weights():
    """The first members of a stratum must not gain from the rounding of a large random integer."""
    population = noah_plus.prepare(Hypergraph.from_edges([[node, (node + 1) % 9] for node in range(9)])).population
    params = noah_plus.Params(**{name: np.zeros(shape, "f") for name, shape in parameter_shapes(population).items()})
    second = np.asarray(sample(KEY, params, population, 40_000, 2).members[:, 1])
    assert_frequencies(Counter(second.tolist()), dict.fromkeys(range(9), 1 / 9))


def test_log_prob_is_exact_for_pairs_and_converges_beyond(tiny):
    params, population, probabilities = tiny
    data = noah_plus.prepare(with_edges(TINY, Edges.from_lists(probabilities)), population=population, batch_size=64)
    estimate = np.exp(jax.jit(noah_plus.log_prob, static_argnums=3)(KEY, params, data, 4000))
    exact, is_small = (
        np.array(list(probabilities.values())),
        np.array([len(edge) <= 2 for edge in probabilities]),
    )
    np.testing.assert_allclose(estimate[is_small], exact[is_small], rtol=1e-4)
    np.testing.assert_allclose(estimate, exact, rtol=0.12)


@pytest.mark.slow
def test_planted_attribute_effects_are_recovered():
    """On pairs, where the order of joining hardly matters. In larger sets the unseen order weakens the effects."""
    rng = np.random.default_rng(1)
    nodes = Hypergraph.from_edges([rng.choice(90, 2, replace=False) for i in range(900)], rng.random((90, 3)) < 0.5)
    population = noah_plus.prepare(nodes).population
    planted = noah_plus.Params(**{name: np.zeros(shape, "f") for name, shape in parameter_shapes(population).items()})
    planted.likeness[:] = [2.0, 0.0, -1.5]
    drawn = sample(KEY, planted, population, 20_000, 2)
    data = with_edges(nodes, Edges.from_padded(np.asarray(drawn.members), np.asarray(drawn.mask.sum(1))))
    fitted = noah_plus.unpack(noah_jax.fit(KEY, data, "noah-plus", resolution=0, timelines=False))[0]
    # What a group with the attribute does for a holder, against a group without it.
    contrast = fitted.likeness[1] + np.diag(fitted.interaction) + fitted.all_have - fitted.none_has
    np.testing.assert_allclose(contrast, [2.0, 0.0, -1.5], atol=0.15)


def test_coarse_strata_keep_communities_apart_and_the_mean_attributes(monkeypatch):
    monkeypatch.setattr(population_module, "MAX_STRATA", 16)
    hypergraph, communities = random_hypergraph(np.random.default_rng(2), 200, 100, 12), np.arange(200) % 3
    population = noah_plus.prepare(hypergraph, communities).population
    assert len(population.stratum_community) == 16
    np.testing.assert_array_equal(population.stratum_community[population.stratum], communities)
    np.testing.assert_allclose(
        population.pattern_attributes[population.stratum_pattern[population.stratum]].mean(0),
        hypergraph.attributes.mean(0),
        1e-5,
    )


def test_planted_communities_are_found_and_small_ones_pooled():
    rng = np.random.default_rng(3)
    edges = [40 * (i % 4) + rng.choice(40, 4, replace=False) for i in range(1600)] + [
        [160 + 2 * i, 161 + 2 * i] for i in range(50)
    ]
    labels = noah_plus.find_communities(KEY, Hypergraph.from_edges(edges))
    assert len(set(labels[:160])) == 4 and (labels[:160].reshape(4, 40).std(1) == 0).all()
    assert np.bincount(labels).min() >= 20


@pytest.mark.slow
def test_held_out_likelihood_beats_degrees_and_sizes_alone(example):
    train, test = (with_edges(example, edges_of(example).slice(*bounds)) for bounds in ((0, 480), (480, 600)))
    full, plain = (
        noah_jax.score(KEY, noah_jax.fit(KEY, train, "noah-plus", steps=60, **settings), test)
        for settings in ({}, {"resolution": 0, "use_attributes": False})
    )
    possible = np.isfinite(plain)
    assert full[possible].mean() > plain[possible].mean() + 1


def test_the_reference_is_the_enumeration(tiny):
    params, population, probabilities = tiny
    for edge in [(2,), (0, 4), (1, 3, 5)]:
        assert reference.plus.probability(params, population, edge) == pytest.approx(probabilities[edge], rel=1e-4)
    inputs = jax.tree.map(jax.numpy.asarray, (params, population))
    drawn = jax.jit(jax.vmap(lambda key: reference.plus.sample(key, *inputs)))(jax.random.split(KEY, 30_000))
    assert_frequencies(Counter(tuple(np.flatnonzero(row).tolist()) for row in np.asarray(drawn)), probabilities)


@pytest.mark.parametrize(
    "affinity", ["binary", "native", "bilinear", "neural", {"age": NEAR}], ids=lambda form: str(form)[:8]
)
def test_every_fast_path_gives_the_plain_chances(affinity):
    columns = {"age": np.array([2.0, 3.1, 3.1, 4.5, 5.2, 6.0]), "team": np.array(list("abacbb"))}
    hypergraph = with_columns(edges_of(TINY), columns)
    data = noah_plus.prepare(hypergraph, COMMUNITIES, affinity=affinity, batch_size=1)
    params, population = shaken(noah_plus.init(KEY, data, optax.sgd(1)).params, 0.3), data.population
    params = jax.tree.map(jax.numpy.asarray, params._replace(node=np.zeros(6, "f")))
    next_member = jax.jit(reference.plus.next_member)

    # The last member of {0, 1, 2, 3}, in both normalisers.
    chances = next_member(params, population, np.arange(6) < 3, 4)
    target, is_before = np.array([TINY.num_memberships - 1]), np.arange(4) < 3
    for factorised in (False, True):
        found = jax.jit(log_prob_of_next, static_argnums=4)(params, data, target, is_before, factorised)
        assert np.exp(found[0]) == pytest.approx(float(chances[3]), rel=1e-3)

    def plain_pairs(population):
        first = next_member(params, population, np.zeros(6, bool), 2)
        ordered = np.array([first[u] * next_member(params, population, np.arange(6) == u, 2) for u in range(6)], float)
        return {(u, v): ordered[u, v] + ordered[v, u] for u, v in itertools.combinations(range(6), 2)}

    only_pairs = population._replace(size_counts=np.array([0, 0, 1]))
    assert_frequencies(drawn_sets(sample(KEY, params, only_pairs, 20_000, 2)), plain_pairs(population))


@pytest.mark.parametrize(
    "arguments",
    [{"resolution": value} for value in (np.inf, np.nan, -1, "2")] + [{"refinements": 0}, {"refinements": 1.5}],
)
def test_the_search_for_communities_checks_its_arguments(example, arguments):
    with pytest.raises(noah_jax.InputError, match=next(iter(arguments))):
        noah_plus.find_communities(jax.random.key(0), example, **arguments)
