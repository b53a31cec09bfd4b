"""For every affinity: the plain model against enumeration, and each fast path against the plain model."""

import dataclasses
import itertools
import warnings
from collections import Counter

import jax
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree

import noah_jax
from experiments.dense_baseline import dense_loss, prepare_dense
from experiments.synthetic import with_columns
from noah_jax import Hypergraph, reference
from noah_jax.affinities.choice import as_text, choose_design
from noah_jax.data.ragged import Edges
from noah_jax.models.noah import bins
from noah_jax.models.noah.bins import with_bins
from noah_jax.models.noah.params import make_population
from noah_jax.models.noah.stream import stream
from tests.oracles import (
    ATTRIBUTES,
    CORE,
    NEAR,
    assert_frequencies,
    assert_same,
    drawn_sets,
    edge_probability,
    random_params,
    shaken,
    subsets,
)

KEY = jax.random.key(0)
EDGES = [edge for edge in subsets(range(7)) if CORE[list(edge)].any()]
ROWS = np.array([np.isin(np.arange(7), edge) for edge in EDGES])
COLUMNS = {
    "age": np.array([20, 31, 31, 45, "", 60, 22]),
    "pay": np.array([1.5, 9.0, 2.0, 2.0, 7.0, 3.0, 4.0]),
    "team": np.array(["a", "b", "a", "c", "b", "b", ""]),
    "remote": np.array([1, 0, 0, 1, 1, 0, 0]),
}
AFFINITIES = {name: name for name in ("native", "categorical", "bilinear", "neural", "latent")} | {"own": {"pay": NEAR}}


sample = jax.jit(noah_jax.sample, static_argnums=(3, 4), static_argnames="method")


def streamed_sets(params, population, count):
    chunks = stream(jax.device_get(params), population, count)(KEY)
    return Counter(tuple(edge) for chunk in chunks for edge in chunk.to_lists())


def typed_case(affinity):
    hypergraph = with_columns(Edges.from_lists(EDGES), COLUMNS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the missing age
        data = noah_jax.prepare(hypergraph, CORE, affinity=affinity)
    params = shaken(jax.jit(lambda: noah_jax.init(KEY, data, optax.sgd(1)))().params, 0.4)
    return params._replace(fringe_logits=params.fringe_logits - 2), data  # so that no chance reaches 1


def plain_probabilities(params, population):
    scores = jax.jit(lambda: jax.vmap(reference.log_prob, (None, 0))(reference.from_params(params, population), ROWS))
    return np.exp(np.asarray(scores(), float))


def test_binary_reference_is_the_papers_equations():
    params, population = random_params(np.random.default_rng(0), 4, 2), make_population(ATTRIBUTES, CORE)
    expected = {edge: edge_probability(params, ATTRIBUTES, CORE, edge) for edge in EDGES}
    np.testing.assert_allclose(plain_probabilities(params, population), list(expected.values()), rtol=1e-4)
    model = reference.from_params(params, population)
    drawn = jax.jit(jax.vmap(lambda key: reference.sample(key, model)))(jax.random.split(KEY, 50_000))
    assert_frequencies(Counter(tuple(np.flatnonzero(row).tolist()) for row in np.asarray(drawn)), expected)
    assert_frequencies(streamed_sets(params, population, 100_000), expected)
    hypergraph = Hypergraph.from_edges(EDGES, ATTRIBUTES)
    yardstick = jax.jit(dense_loss)(params, prepare_dense(hypergraph, CORE))
    assert jax.jit(lambda: reference.loss(model, ROWS))() == pytest.approx(float(yardstick), rel=1e-4)


@pytest.mark.parametrize("name", ["binary", *AFFINITIES])
def test_loss_and_gradient_are_the_plain_ones(name):
    start, data = typed_case(AFFINITIES.get(name, name))
    population = jax.device_get(data.population)
    fast = jax.jit(jax.value_and_grad(lambda params: noah_jax.loss(params, data, w_degree=0.1)))
    plain = jax.jit(jax.value_and_grad(lambda p: reference.loss(reference.from_params(p, population), ROWS, 0.1)))

    @settings(max_examples=15)
    @given(st.integers(0, 2**31))
    def agree(seed):
        params = shaken(start, 0.2, seed)
        (value, grads), (expected, expected_grads) = fast(params), plain(params)
        assert value == pytest.approx(float(expected), rel=1e-4)
        assert_same(ravel_pytree(grads)[0], ravel_pytree(expected_grads)[0], 1e-3)

    agree()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "native" else pytest.mark.slow) for name in AFFINITIES]
)
def test_likelihood_and_samplers_match_enumeration(name, monkeypatch):
    params, data = typed_case(AFFINITIES[name])
    population = jax.device_get(data.population)
    probabilities = plain_probabilities(params, population)
    assert probabilities.sum() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(np.exp(jax.jit(noah_jax.log_prob)(params, data)), probabilities, rtol=1e-3, atol=1e-8)
    members = np.random.default_rng(0).permuted(np.where(ROWS, np.arange(7)[None], -1), axis=1)
    padded = jax.jit(noah_jax.log_prob_padded)(params, population, members, members >= 0)
    np.testing.assert_allclose(np.exp(padded), probabilities, rtol=1e-3, atol=1e-8)

    expected = dict(zip(EDGES, probabilities + 1e-12, strict=True))
    assert_frequencies(streamed_sets(params, population, 60_000), expected)
    if name == "native":
        assert_frequencies(drawn_sets(sample(KEY, params, population, 40_000, 7, method="bernoulli")), expected)
    if name in ("native", "neural", "latent"):  # with two bins, the bounds are loose and thinning has work to do
        monkeypatch.setattr("noah_jax.models.noah.bins.MAX_UNBINNED_PATTERNS", 0)
        monkeypatch.setattr("noah_jax.models.noah.bins._CANDIDATE_COST", 0)
        monkeypatch.setattr(bins, "NUM_BINS", 2)
        binned = with_bins(jax.device_get(params), population)
        assert [len(part.bins.counts) for part in binned] == [2, 2]
        assert_frequencies(streamed_sets(params, binned, 60_000), expected)


@pytest.mark.parametrize("name", ["latent-x", "latent-x+"])
def test_drawn_latent_bits_give_the_mixture_of_binary_models(name):
    core, edges = np.array([1, 1, 1, 0], bool), [edge for edge in subsets(range(4)) if edge != (3,)]
    terms = choose_design(Hypergraph.from_edges(edges), *as_text(name), latent_size=1).terms
    rng, chance = np.random.default_rng(1), np.array([0.2, 0.5, 0.9, 0.6])
    seed_logits, tables = rng.normal(size=3).astype("f"), np.array([[2.0, -2.0, 1.0], [-1.0, -3.0, 2.0]], "f")
    certain = np.full((1, 2, 2), 30, "f")
    params = noah_jax.Params(
        seed_logits,
        certain,
        certain,
        (tables[:1],),
        (tables[1:],),
        (np.log(chance / (1 - chance))[None].astype("f"),),
    )
    binary = noah_jax.Params(seed_logits, *tables[:, [0, 1, 1, 2]].reshape(2, 1, 2, 2))
    expected = Counter()
    for bits in map(np.array, itertools.product([False, True], repeat=4)):
        for edge in edges:
            expected[edge] += np.where(bits, chance, 1 - chance).prod() * edge_probability(
                binary, bits[:, None], core, edge
            )
    population = make_population(np.zeros((4, 0), bool), core, terms)
    if name == "latent-x+":
        assert_frequencies(streamed_sets(params, population, 50_000), expected)
    else:  # one key draws the bits for all its hyperedges
        first = jax.jit(jax.vmap(lambda key: jax.tree.map(lambda rows: rows[0], sample(key, params, population, 1, 4))))
        assert_frequencies(drawn_sets(first(jax.random.split(KEY, 20_000))), expected)


def test_padded_rows_are_scored_inside_a_callers_program(example_model):
    params, population = noah_jax.unpack(example_model)

    def draw_and_score(key):
        members, mask, _ = noah_jax.sample(key, params, population, 20, 40)
        return members, mask, noah_jax.log_prob_padded(params, population, members, mask)

    members, mask, scores = jax.device_get(jax.jit(jax.vmap(draw_and_score))(jax.random.split(KEY, 2)))
    edges = Edges.from_padded(members[1], mask[1].sum(1))
    drawn = dataclasses.replace(example_model.nodes, offsets=edges.offsets, members=edges.members)
    np.testing.assert_allclose(scores[1], noah_jax.score(KEY, example_model, drawn), rtol=1e-3)
    outsider = np.flatnonzero(~example_model.parameters["core"])[None, :1]
    assert jax.jit(noah_jax.log_prob_padded)(params, population, outsider, outsider >= 0)[0] == -np.inf


def test_gradients_reach_learnt_attributes():
    hypergraph, params = Hypergraph.from_edges(EDGES, ATTRIBUTES), random_params(np.random.default_rng(2), 4, 2)
    fixed, free = noah_jax.prepare(hypergraph, CORE), noah_jax.prepare(hypergraph, CORE, learnt_attributes=2)
    loss_at = jax.jit(lambda x: noah_jax.loss(params, free.with_attributes(x)))
    assert loss_at(ATTRIBUTES.astype("f")) == pytest.approx(float(jax.jit(noah_jax.loss)(params, fixed)), rel=1e-5)
    x, direction = np.random.default_rng(3).uniform(0.2, 0.8, (2, 7, 2)).astype("f")
    slope = (loss_at(x + 0.01 * direction) - loss_at(x - 0.01 * direction)) / 0.02
    assert (jax.jit(jax.grad(loss_at))(x) * direction).sum() == pytest.approx(float(slope), rel=0.01)
    with pytest.raises(noah_jax.InputError, match="learnt_attributes"):
        fixed.with_attributes(x)
