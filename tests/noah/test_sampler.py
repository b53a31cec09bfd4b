import jax
import numpy as np
import pytest
from scipy import stats

import noah_jax
from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.ragged import Edges
from noah_jax.jobs.example import planted_model
from noah_jax.models.noah import bins
from noah_jax.models.noah.params import make_population
from tests.oracles import (
    ATTRIBUTES,
    CORE,
    affinity,
    assert_frequencies,
    drawn_sets,
    edge_probability,
    random_params,
    subsets,
)

KEY = jax.random.key(0)
sample = jax.jit(noah_jax.sample, static_argnums=(3, 4), static_argnames="method")


@pytest.mark.parametrize("method", ["bernoulli", "poisson"])
def test_frequencies_match_enumeration(method):
    rng = np.random.default_rng(0)
    params, population = random_params(rng, 4, ATTRIBUTES.shape[1]), make_population(ATTRIBUTES, CORE)
    drawn = sample(KEY, params, population, 100_000, 7, method=method)
    assert not drawn.overflow.any()
    assert_frequencies(drawn_sets(drawn), {e: edge_probability(params, ATTRIBUTES, CORE, e) for e in subsets(range(7))})


@pytest.mark.parametrize(("num_nodes", "num_attributes", "centre"), [(150, 12, 1.7), (6000, 16, 1.1)])
def test_with_many_patterns_each_node_joins_with_its_probability(num_nodes, num_attributes, centre):
    rng = np.random.default_rng(1)
    attributes, params = rng.random((num_nodes, num_attributes)) < 0.5, random_params(rng, 1, num_attributes, centre)
    population = bins.with_bins(params, make_population(attributes, np.arange(num_nodes) == 0))
    assert (population.fringe.bins is not None) == (num_nodes > bins.MAX_UNBINNED_PATTERNS)
    members, mask, overflow = jax.device_get(sample(KEY, params, population, 20_000, 128))
    assert not overflow.any()
    p = np.array([affinity(params.fringe_logits, attributes[0], row) for row in attributes[1:]])
    counts, is_common = np.bincount(members[mask], minlength=num_nodes)[1:], 20_000 * p > 5
    deviations = (counts - 20_000 * p) ** 2 / (20_000 * p * (1 - p))
    assert stats.chi2.sf(deviations[is_common].sum(), is_common.sum()) > 1e-5
    rare = 20_000 * p[~is_common].sum()
    assert counts[~is_common].sum() == pytest.approx(rare, abs=5 * np.sqrt(rare))


@pytest.mark.large
def test_float32_favours_no_node_of_a_huge_pattern():
    num_nodes = 3_000_000
    model = noah_jax.make_model(Hypergraph.from_edges([], np.zeros((num_nodes, 1))), theta_core=20 / num_nodes)
    generated = noah_jax.generate(KEY, model, 100_000)
    assert generated.sizes.mean() == pytest.approx(21, abs=0.07)
    assert generated.degrees.var() / generated.degrees.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", ["bernoulli", "poisson"])
def test_overflow_is_flagged_exactly(method):
    inputs = random_params(np.random.default_rng(3), 4, 2), make_population(ATTRIBUTES, CORE)
    short, whole = (sample(KEY, *inputs, 500, width, method=method) for width in (3, 7))
    np.testing.assert_array_equal(short.overflow, whole.mask.sum(1) > 3)
    np.testing.assert_array_equal(short.members, whole.members[:, :3])
    assert 0 < short.overflow.sum() < 500


def test_generate_grows_its_buffers_instead_of_truncating():
    model = noah_jax.make_model(Hypergraph.from_edges([], np.zeros((300, 1))), theta_core=1.0)
    assert (noah_jax.generate(KEY, model, 9001).sizes == 300).all()


def test_generate_gives_the_rows_of_sample_however_many_are_asked_for(example_model):
    members, mask, _ = jax.device_get(sample(KEY, *noah_jax.unpack(example_model), 9000, 64))
    expected = Edges.from_padded(members, mask.sum(1)).to_lists()
    for num_edges in (5, 9000):  # within a short chunk, and across long ones
        found = edges_of(noah_jax.generate(KEY, example_model, num_edges)).to_lists()
        assert sum(one != other for one, other in zip(found, expected, strict=False)) <= num_edges // 2000  # rounding


def test_the_example_is_a_sample_of_its_planted_model(example):
    planted = planted_model()
    kept, fresh = (noah_jax.score(KEY, planted, data) for data in (example, noah_jax.generate(KEY, planted, 9000)))
    assert stats.ks_2samp(kept, fresh).pvalue > 1e-3


def test_generate_depends_on_the_key_alone(example_model):
    first, again, raw, other = (
        noah_jax.generate(key, example_model).edge_list()
        for key in (KEY, KEY, jax.random.PRNGKey(0), jax.random.key(1))
    )
    assert first == again == raw != other


def test_a_larger_population_attaches_in_proportion(example, example_model):
    doubled = Hypergraph.from_edges([], np.tile(example.attributes, (2, 1)), attribute_names=example.attribute_names)
    before, after = (
        noah_jax.generate(KEY, example_model, 4000, nodes=nodes, keep_sizes=False) for nodes in (None, doubled)
    )
    assert after.num_nodes == 240
    assert (after.sizes.mean() - 1) / (before.sizes.mean() - 1) == pytest.approx(2, abs=0.2)
    assert noah_jax.generate(KEY, example_model, 4000, nodes=example).edge_list() == before.edge_list()


def test_mag_links_follow_the_affinities():
    logits = random_params(np.random.default_rng(4), 1, 2).core_logits
    links = jax.vmap(noah_jax.sample_mag, (0, None, None))(jax.random.split(KEY, 20_000), logits, ATTRIBUTES)
    expected = np.array([[affinity(logits, u, v) for v in ATTRIBUTES] for u in ATTRIBUTES]) * (1 - np.eye(7))
    np.testing.assert_allclose(links.mean(0), expected, atol=5 * np.sqrt(0.25 / 20_000))


@pytest.mark.parametrize(
    "arguments", [{"theta_core": 1.5}, {"theta_core": [0.1, 0.2]}, {"theta_core": 0.1, "core": [0] * 7}]
)
def test_written_down_parameters_are_checked(arguments):
    with pytest.raises(noah_jax.InputError):
        noah_jax.make_model(Hypergraph.from_edges([], ATTRIBUTES), **arguments)
