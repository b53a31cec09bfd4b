import dataclasses
import itertools
import json

import jax
import numpy as np
import optax
import pytest
from scipy.special import expit, logit, softmax

import noah_jax
from experiments.dense_baseline import dense_loss, prepare_dense
from experiments.synthetic import close_in_age
from noah_jax import Hypergraph, Params
from noah_jax.affinities.choice import choose_design
from noah_jax.compute.numerics import log1mexp
from noah_jax.compute.training import Runtime
from noah_jax.models.noah.data import BatchLoader, lay_out, make_plan
from noah_jax.models.noah.model import NOAH, fit_with_core
from noah_jax.models.noah.params import make_population
from noah_jax.models.noah.penalties import sort_counts, sorted_error
from noah_jax.models.noah.step import loss_terms
from tests.oracles import (
    ATTRIBUTES,
    CORE,
    assert_same,
    awkward_hypergraphs,
    edge_probability,
    random_hypergraph,
    random_params,
    shaken,
    subsets,
)

KEY = jax.random.key(0)
value_and_grad = jax.jit(jax.value_and_grad(noah_jax.loss))


@pytest.mark.parametrize("core", [CORE, np.ones(7, bool), np.arange(7) == 3], ids=["split", "no fringe", "one core"])
def test_enumeration_gives_log_prob_and_sums_to_one(core):
    params = random_params(np.random.default_rng(0), core.sum(), 2)
    edges = [edge for edge in subsets(range(7)) if core[list(edge)].any()]
    data = noah_jax.prepare(Hypergraph.from_edges(edges, ATTRIBUTES), core, batch_size=50)
    probabilities = np.exp(jax.jit(noah_jax.log_prob)(params, data))
    np.testing.assert_allclose(probabilities, [edge_probability(params, ATTRIBUTES, core, e) for e in edges], rtol=1e-4)
    assert probabilities.sum() == pytest.approx(1, abs=1e-5)


def test_footnote_divides_by_the_seed_mass():
    params, edges = (
        random_params(np.random.default_rng(1), 4, 2),
        [(0, 1, 2), (3, 4), (0, 5, 6), (1, 3, 4, 5)],
    )
    data = noah_jax.prepare(Hypergraph.from_edges(edges, ATTRIBUTES), CORE, recipe="footnote")
    expected = -sum(np.log(edge_probability(params, ATTRIBUTES, CORE, edge, footnote=True)) for edge in edges)
    assert jax.jit(lambda p: noah_jax.loss(p, data, w_degree=0, w_size=0))(params) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("form", "num_attributes", "density", "block_entries"),
    [
        ("few patterns", 3, 0.5, 2**23),
        ("many patterns", 9, 0.5, 2**23),
        ("sparse", 300, 0.03, 2**23),
        ("sparse", 300, 0.03, 9000),
    ],
)
def test_every_fast_form_agrees_with_the_dense_one(form, num_attributes, density, block_entries, monkeypatch):
    monkeypatch.setattr("noah_jax.models.noah.data.BLOCK_ENTRIES", block_entries)
    rng = np.random.default_rng(2)
    hypergraph = random_hypergraph(rng, 200, 301, num_attributes, density, max_size=4)
    core = noah_jax.split_core(KEY, hypergraph, rounds=2)
    data = noah_jax.prepare(hypergraph, core)
    assert (data.blocks.seeds.match_index.size > 0) == (form == "sparse")
    assert (data.blocks.edge_mask.shape[1] > 1) == (block_entries == 9000)
    params = jax.tree.map(lambda leaf: leaf + rng.normal(0, 0.3, leaf.shape).astype("f"), data.initial_params)
    dense = jax.jit(jax.value_and_grad(dense_loss))(params, prepare_dense(hypergraph, core))
    assert_same(value_and_grad(params, data), dense)


def test_minibatch_likelihoods_average_to_the_whole():
    hypergraph = random_hypergraph(np.random.default_rng(3), 30, 101, 3)
    whole, batched = (noah_jax.prepare(hypergraph, batch_size=size) for size in (0, 25))
    unpenalised = jax.jit(jax.value_and_grad(lambda p, data: noah_jax.loss(p, data, w_degree=0, w_size=0)))
    params = random_params(np.random.default_rng(3), 30, 3, centre=0)
    assert batched.num_batches == 5
    assert_same(unpenalised(params, batched), unpenalised(params, whole))


@pytest.mark.parametrize("length", [7, 600])
def test_sorted_error_is_that_of_the_repeated_values(length):
    rng = np.random.default_rng(4)
    values, repeats = rng.choice(rng.random(length // 2) * 9, length).astype("f"), rng.integers(0, 4, length)
    real = rng.poisson(4, repeats.sum())
    expected = np.mean((np.sort(np.repeat(values, repeats)) - np.sort(real)) ** 2)
    assert jax.jit(sorted_error)(values, repeats, sort_counts(real)) == pytest.approx(expected, rel=1e-4)


def test_log1mexp_is_accurate_at_both_ends():
    log_p = -np.logspace(-6, 1.8, 500, dtype="f")
    exact = np.where(log_p > -1, np.log(-np.expm1(log_p.astype(float))), np.log1p(-np.exp(log_p.astype(float))))
    np.testing.assert_allclose(jax.jit(log1mexp)(log_p), exact, rtol=5e-6)


def test_released_pruning_gives_the_papers_core_size(shared):
    cora = noah_jax.read(shared / "data/cora_coauth")
    assert noah_jax.split_core(KEY, cora, rounds=50, recipe="released").sum() == pytest.approx(841, abs=25)


@pytest.mark.parametrize("name", ["contact_workspace", "reviews_bluesmusic"])
@pytest.mark.slow
def test_released_recipe_matches_the_authors_program(shared, name):
    golden = json.loads((shared / "golden" / name / "values.json").read_text())
    hypergraph = noah_jax.read(shared / "data" / name)
    core = np.isin(np.arange(hypergraph.num_nodes), golden["core_nodes"])
    tables = [np.array(golden[f"theta_{part}"])[:, [0, 1, 1, 2]].reshape(-1, 2, 2) for part in ("core", "fringe")]
    params = Params(np.log(golden["seed_probability"]).astype("f"), *logit(tables).astype("f"))
    data = noah_jax.prepare(hypergraph, core, recipe="released")
    for case in golden["loss_at_these_parameters"]:
        info = jax.jit(loss_terms)(params, data, float(case["w_degree"]), float(case["w_size"]), 0)
        assert (info.core_loss, info.fringe_loss) == pytest.approx((case["core"], case["fringe"]), rel=1e-4)

    fitted = fit_with_core(
        KEY, hypergraph, core, {**NOAH.defaults, "recipe": "released", "affinity": "binary"}, Runtime()
    )[0].parameters
    np.testing.assert_allclose(expit([fitted["core_logits"], fitted["fringe_logits"]]), tables, atol=0.005)
    np.testing.assert_allclose(softmax(fitted["seed_logits"]), golden["seed_probability"], atol=0.001)


@pytest.mark.parametrize("batch_size", [None, 5000])
@pytest.mark.slow
def test_the_default_fit_recovers_planted_probabilities_within_their_sampling_error(batch_size):
    rng = np.random.default_rng(5)
    patterns = np.array(list(itertools.product([0, 1], repeat=2)))
    nodes, core = Hypergraph.from_edges([], np.tile(patterns, (10, 1))), np.arange(40) < 20
    theta = rng.uniform(0.15, 0.6, (2, 2, 2, 2))
    planted = noah_jax.make_model(nodes, theta_core=theta[0], theta_fringe=theta[1], core=core)
    settings = {**NOAH.defaults, "batch_size": batch_size}
    (fitted,) = fit_with_core(KEY, noah_jax.generate(KEY, planted, 20_000), core, settings, Runtime())
    assert not fitted.warning

    def attachment(tables):
        return np.prod([table[patterns[:, None, i], patterns[None, :, i]] for i, table in enumerate(tables)], axis=0)

    for part, tables in zip(("core", "fringe"), theta, strict=True):
        # A pair of patterns has 25,000 trials. The unseen seed costs about three quarters of their information.
        p = attachment(tables)
        assert (abs(attachment(expit(fitted.parameters[f"{part}_logits"])) - p) < 3 * np.sqrt(p * (1 - p) / 6250)).all()


def test_a_fit_says_when_its_steps_ran_out(example):
    with pytest.warns(noah_jax.InputWarning, match="not converged when its 12 steps ran out"):
        short = noah_jax.fit(KEY, example, steps=12)
    settled, long = (noah_jax.fit(KEY, example, patience=patience) for patience in (None, 0))
    assert len(settled.loss_history) < 300 and len(long.loss_history) == 1000
    assert (settled.loss - long.loss) / 600 < 0.05 < (short.loss - long.loss) / 600


@pytest.mark.slow
def test_sampled_patterns_estimate_the_loss_without_bias(monkeypatch):
    monkeypatch.setattr("noah_jax.models.noah.data._MAX_EXACT_PATTERNS", 100)
    monkeypatch.setattr("noah_jax.models.noah.data._MEMBERSHIPS_WITH_SAMPLED_PATTERNS", 100)
    hypergraph = close_in_age(3000, 150)
    coins = np.random.default_rng(0).random((3000, 12)) < 0.5
    terms, core = choose_design(hypergraph, "native").terms, np.arange(3000) % 2 == 0
    core[hypergraph.members[hypergraph.offsets[:-1]]] = True
    population = make_population(coins, core, terms)
    chosen = make_plan(hypergraph.overall, population, None, may_estimate=True)
    estimated = BatchLoader(None, hypergraph, population, chosen, "paper", None).holding(range(chosen.num_batches))
    exact = lay_out(hypergraph, population)
    assert estimated.blocks.sampled_patterns[1].pattern.shape[-1] < len(population.fringe.counts) / 1.5
    params = shaken(noah_jax.init(KEY, exact, optax.sgd(1)).params, 0.2)
    unpenalised = jax.jit(lambda data: noah_jax.loss(params, data, w_degree=0, w_size=0))
    assert unpenalised(estimated) == pytest.approx(float(unpenalised(exact)), rel=0.003)


def test_the_core_of_highest_degree(example):
    hitting, by_degree = (noah_jax.fit(KEY, example, core=name, rounds=1) for name in ("hitting", "degree"))
    core = by_degree.parameters["core"]
    assert core.sum() == hitting.parameters["core"].sum()
    assert example.degrees[core].min() >= example.degrees[~core].max()
    assert noah_jax.generate(KEY, by_degree).num_edges == example.num_edges


@pytest.mark.parametrize("name", awkward_hypergraphs())
@pytest.mark.slow
def test_awkward_input_fits_and_generates_without_nan(name):
    hypergraph = awkward_hypergraphs()[name]
    model = noah_jax.fit(KEY, hypergraph, steps=15, timelines=False)
    assert np.isfinite(model.loss_history).all()
    # These two start at their optimum.
    assert model.loss < model.loss_history[0] * (1.001 if name in ("singletons only", "one core node") else 1)
    generated = noah_jax.generate(KEY, model)
    assert generated.num_edges == hypergraph.num_edges
    assert np.isfinite(list(noah_jax.evaluate(hypergraph, generated, structure=False).values())).all()
    if name in ("empty fringe", "one core node"):
        assert model.parameters["core"].sum() == (4 if name == "empty fringe" else 1)
    released = noah_jax.prepare(hypergraph, model.parameters["core"], recipe="released")
    results = value_and_grad(released.initial_params, released)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))


def test_a_hyperedge_without_core_is_refused_by_prepare_and_marked_by_score(example, example_model):
    outsider = int(np.flatnonzero(~example_model.parameters["core"])[0])
    odd = dataclasses.replace(
        example,
        offsets=[0, 1, 1 + example.sizes[0]],
        members=[outsider, *example.members[: example.sizes[0]]],
    )
    with pytest.raises(noah_jax.InputError, match="no core member"):
        noah_jax.prepare(odd, example_model.parameters["core"])
    params, core = noah_jax.unpack(example_model)[0], example_model.parameters["core"]
    expected = np.log(edge_probability(params, example.attributes, core, odd.members[1:].tolist()))
    assert noah_jax.score(KEY, example_model, odd) == pytest.approx([-np.inf, expected], rel=1e-4)
