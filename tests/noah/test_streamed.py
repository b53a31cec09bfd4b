"""The core split and the fit that go through the hyperedges in pieces, against those that hold them all."""

import collections
import itertools

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import close_in_age, with_ratio
from noah_jax.compute import training
from noah_jax.models import streaming
from noah_jax.models.noah import core, penalties
from noah_jax.models.noah.data import BatchLoader, Plan, lay_out
from noah_jax.models.noah.params import make_population
from noah_jax.models.noah.step import loss_terms
from tests.miniature import afresh, shrink
from tests.oracles import assert_frequencies, random_hypergraph, shaken

KEY = jax.random.key(0)


def hitting_sets(hypergraph, seeds, recipe="paper"):
    for seed in seeds:
        marks = core.hitting_sets(seed, hypergraph, 32, recipe)
        yield from (frozenset(np.flatnonzero(marks >> number & 1).tolist()) for number in range(32))


def test_the_core_is_the_same_in_any_order_of_the_hyperedges_and_empty_without_any():
    edges = random_hypergraph(np.random.default_rng(0), 60, 50, 0).edge_list()
    one, other, none = (noah_jax.Hypergraph.from_edges(some, node_ids=range(60)) for some in (edges, edges[::-1], []))
    np.testing.assert_array_equal(*(noah_jax.split_core(KEY, each, rounds=2) for each in (one, other)))
    assert not noah_jax.split_core(KEY, none).any()


def test_every_round_is_a_minimal_hitting_set(as_if_large):
    edges = [{*edge} for edge in random_hypergraph(np.random.default_rng(0), 60, 600, 0).edge_list() if len(edge) > 1]
    edges += [{60, 61 + leaf} for leaf in range(100)]  # a hub, which is the last chance of more than a stage holds
    for chosen in hitting_sets(noah_jax.Hypergraph.from_edges(edges), [0]):
        assert all(edge & chosen for edge in edges)
        assert {node for edge in edges if len(edge & chosen) == 1 for node in edge & chosen} == chosen


@pytest.mark.parametrize("recipe", ["paper", "released"])
@pytest.mark.parametrize("in_stages", [False, True])
def test_the_hitting_sets_have_the_papers_distribution(recipe, in_stages, monkeypatch):
    if in_stages:
        shrink(monkeypatch)
    edges, exact = [{0, 1}, {1, 2, 3}, {3, 4}, {0, 2}, {1, 4}], collections.Counter()
    orders = [range(5)] if recipe == "released" else list(itertools.permutations(range(5)))
    for visits, order in itertools.product(itertools.permutations(edges), orders):
        exact[frozenset(noah_jax.reference.minimal_hitting_set(visits, order))] += 1 / 120 / len(orders)
    found = collections.Counter(hitting_sets(noah_jax.Hypergraph.from_edges(edges), range(30), recipe))
    assert_frequencies(found, exact)


@pytest.mark.parametrize("samples_patterns", [False, True])
def test_the_batches_of_a_loader_add_up_to_the_whole(samples_patterns, as_if_large, monkeypatch):
    monkeypatch.setattr("noah_jax.models.noah.data._MOST_HELD", 2)
    sorted_by_size = sorted(random_hypergraph(np.random.default_rng(0), 80, 403, 0).edge_list(), key=len)
    real = noah_jax.Hypergraph.from_edges([*sorted_by_size, range(80)], np.random.default_rng(0).random((80, 4)) < 0.5)
    population = make_population(real.attributes, noah_jax.split_core(KEY, real, rounds=1))
    whole, source = (
        lay_out(real, population),
        BatchLoader(0, real, population, Plan(6, 2, samples_patterns), "paper", None),
    )
    params = shaken(whole.initial_params)
    likelihood = jax.jit(lambda data, batch: loss_terms(params, data, 0, 0, batch).negative_log_likelihood)
    held = [source.holding([first, first + 1]) for first in (0, 2, 4)]
    estimates = [likelihood(data, slot) for data in held for slot in (0, 1)]
    assert np.mean(estimates) == pytest.approx(float(likelihood(whole, 0)), rel=1e-5)
    assert np.std(estimates) < 0.15 * np.mean(estimates)


def test_a_batch_that_outgrows_the_usual_shapes_gets_larger_ones(as_if_large):
    real = noah_jax.Hypergraph.from_edges([*[[0, 1]] * 99, range(500)])
    source = BatchLoader(0, real, make_population(real.attributes, np.arange(500) < 1), Plan(50, 1), "paper", None)
    held = [source.holding([batch]).blocks for batch in range(50)]
    assert sum(int((blocks.fringe_edge < blocks.edge_mask.size).sum()) for blocks in held) == 99 + 499
    assert len({blocks.fringe_edge.shape for blocks in held}) == 2


@pytest.mark.parametrize(
    ("make", "settings"),
    [(with_ratio, {}), pytest.param(close_in_age, {"model": "noah-cf", "affinity": "native"}, marks=pytest.mark.slow)],
)
def test_a_streamed_fit_agrees_with_a_held_one_and_resumes(make, settings, tmp_path, monkeypatch):
    real, settings = make(), {**settings, "batch_size": 100}
    held = noah_jax.fit(KEY, real, **settings)
    shrink(monkeypatch)
    monkeypatch.setattr("noah_jax.data.pieces.PIECE_MEMBERSHIPS", 4000)
    monkeypatch.setattr(training, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    large, path = afresh(real), tmp_path / "checkpoint.npz"
    unbroken = noah_jax.fit(KEY, large, **settings)
    scores = [noah_jax.score(KEY, model, real).mean() for model in (held, unbroken)]
    assert scores[1] == pytest.approx(scores[0], rel=0.005)

    def stop_after_a_while(self, batches, holding=BatchLoader.holding, calls=itertools.count()):  # noqa: B008
        if next(calls) == 3:
            raise KeyboardInterrupt
        return holding(self, batches)

    monkeypatch.setattr(BatchLoader, "holding", stop_after_a_while)
    with pytest.raises(KeyboardInterrupt):
        noah_jax.fit(KEY, large, checkpoint=path, **settings)
    resumed = noah_jax.fit(KEY, large, checkpoint=path, resume=True, **settings)
    np.testing.assert_equal(resumed.parameters, unbroken.parameters)


def test_the_degree_penalty_holds_beyond_32_bits_and_on_a_probe(monkeypatch):
    monkeypatch.setattr(penalties, "_PROBED", 200)
    real = (np.random.default_rng(0).pareto(2, 20_000) * 3e5).astype(int)
    expected, (places, repeats) = 1.2 * real, penalties.probe_of(real)
    assert real.sum() > 2**32 and repeats.sum() == len(real)
    found = jax.jit(penalties.sorted_error)(expected[places].astype("f"), repeats, penalties.sort_counts(real))
    assert found == pytest.approx(np.mean((expected - real) ** 2), rel=0.02)


def test_any_stretch_of_a_stream_has_the_same_hyperedges(monkeypatch):
    monkeypatch.setattr(streaming, "_EDGES_PER_KEY", 20)

    def draw(key, _, first, count, num_rows, max_size):
        numbers = first + np.arange(num_rows) + 100 * (jax.random.key_data(key)[1] % 100).astype(int)
        return numbers[:, None], np.ones(num_rows, np.int32)

    def stream(*wanted):
        chunks = streaming.in_compiled_chunks(draw, (), wanted, 8, 1, None)(KEY)
        return [edge for chunk in chunks for (edge,) in chunk.to_lists()]

    whole = stream(range(70))
    assert len(set(whole)) == 70
    assert stream(range(5, 45), range(50, 50), range(59, 61)) == whole[5:45] + whole[59:61]
