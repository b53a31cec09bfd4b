"""What users get from a fit without privacy."""

import dataclasses

import jax
import numpy as np
import pytest

import noah_jax
from experiments import synthetic
from noah_jax import Hypergraph, InputError, InputWarning
from noah_jax.data.hypergraph import edge_by_node, edges_of, with_edges
from noah_jax.models.maxent import sampler

pytestmark = [pytest.mark.large, pytest.mark.filterwarnings("error::noah_jax.InputWarning")]
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def model(example):
    return noah_jax.fit(KEY, example, "maxent")


def share_alike(hypergraph, stem=""):
    """Of the pairs in hyperedges, on a column with one attribute for each value."""
    own = hypergraph.attributes[:, [name.startswith(stem) for name in hypergraph.attribute_names]]
    holders, sizes = edge_by_node(edges_of(hypergraph), hypergraph.num_nodes) @ own, hypergraph.sizes
    return (holders * (holders - 1)).sum() / (sizes * (sizes - 1)).sum()


def test_a_sample_has_the_real_degrees_sizes_and_homophily(example, model):
    sample = noah_jax.generate(KEY, model)
    assert (sample.degrees == example.degrees).all() and sorted(sample.sizes) == sorted(example.sizes)
    assert share_alike(sample, "dept=") == pytest.approx(share_alike(example, "dept="), abs=0.03)
    assert noah_jax.evaluate(example, sample)["copied"] < 0.05
    assert (noah_jax.generate(KEY, model, 1200).degrees == 2 * example.degrees).all()


def test_without_attributes_it_keeps_the_margins_and_nothing_else(example):
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, example, "maxent", use_attributes=False))
    assert (sample.degrees == example.degrees).all()
    assert share_alike(sample, "dept=") < 0.33 < 0.6 < share_alike(example, "dept=")
    bare = Hypergraph.from_edges(edges_of(example).to_lists())
    assert noah_jax.generate(KEY, noah_jax.fit(KEY, bare, "maxent")).edge_list() == edges_of(sample).to_lists()


def test_the_order_of_the_input_leaves_no_trace(example, model):
    reordered = noah_jax.fit(KEY, with_edges(example, edges_of(example).take(np.arange(600)[::-1])), "maxent")
    assert all(np.array_equal(array, reordered.parameters[name]) for name, array in model.parameters.items())


def test_homophily_on_a_column_of_many_values_is_kept():
    def mean_share(hypergraph):
        """Each hyperedge counts once, as it does in the targets."""
        edges = edges_of(hypergraph)
        rows = np.flatnonzero(edges.sizes > 1)
        return np.mean([share_alike(with_edges(hypergraph, edges.take(row[None]))) for row in rows])

    real = synthetic.one_hot(1500, 1000, num_classes=60)
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real, "maxent"))
    assert mean_share(real) > 0.4 and mean_share(sample) == pytest.approx(mean_share(real), abs=0.03)


def test_several_batches_meet_the_targets_and_a_part_of_them_stands_trial(monkeypatch):
    monkeypatch.setattr("noah_jax.models.maxent.chain.BLOCK_EDGES", 128)
    monkeypatch.setattr(sampler, "_MOST_TRIAL_EDGES", 4000)
    real = synthetic.one_hot(2000, 4100, num_classes=4)
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real, "maxent", sweeps=600))
    assert (sample.degrees == real.degrees).all()
    assert share_alike(sample) == pytest.approx(share_alike(real), abs=0.02)


def test_a_fit_that_is_too_short_says_so(example):
    with pytest.warns(InputWarning, match="has not met its targets with --steps=2 and --sweeps=4"):
        noah_jax.fit(KEY, example, "maxent", steps=2, sweeps=4)
    with pytest.warns(InputWarning, match="1 sweeps may not mix"):
        noah_jax.fit(KEY, example, "maxent", use_attributes=False, sweeps=1)


def test_large_hyperedges_that_miss_their_targets_are_noticed_too(shared):
    with pytest.warns(InputWarning):
        real = noah_jax.read(shared / "data/shapes/movielens_ratings")
    with pytest.warns(InputWarning, match="has not met its targets"):
        noah_jax.fit(KEY, real, "maxent", sweeps=60)


@pytest.mark.parametrize("num_nodes", [360, pytest.param(300, marks=pytest.mark.slow)])
def test_more_nodes_keep_the_homophily_and_the_mean_degree(example, model, num_nodes):
    sample = noah_jax.generate(KEY, model, num_nodes=num_nodes)
    assert (sample.num_nodes, sample.num_edges) == (num_nodes, 5 * num_nodes)
    assert sample.degrees.mean() == pytest.approx(example.degrees.mean(), rel=0.02)
    assert share_alike(sample, "dept=") == pytest.approx(share_alike(example, "dept="), abs=0.06)


def test_its_effects_cannot_be_steered(model):
    with pytest.raises(InputError, match=r"cannot be steered; use one of noah, noah-cf, noah-plus$"):
        noah_jax.generate(KEY, model, homophily={"dept": 0.5})


@pytest.mark.slow
@pytest.mark.parametrize("edges", [[[0]], [[0, 1, 2]] * 3, [[0], [1], [0]]], ids=["one", "full", "singletons"])
def test_data_with_no_freedom_comes_back(edges):
    real = Hypergraph.from_edges(edges, [[1, 1], [0, 1], [1, 1]])
    assert sorted(noah_jax.generate(KEY, noah_jax.fit(KEY, real, "maxent")).edge_list()) == sorted(edges)


@pytest.mark.parametrize(
    "damage",
    [
        lambda arrays: {"degrees": np.append(arrays["degrees"].sum(), 0 * arrays["degrees"][1:])},
        lambda arrays: {"singles": arrays["singles"] + 1},
        lambda arrays: {"targets": arrays["targets"][1:]},
        lambda arrays: {"bucket_ends": arrays["bucket_ends"][::-1]},
        lambda arrays: {"radius": 0 * arrays["radius"]},
    ],
)
def test_a_damaged_model_file_is_refused(model, damage, tmp_path):
    noah_jax.save_model(
        dataclasses.replace(model, parameters={**model.parameters, **damage(model.parameters)}), tmp_path / "m.npz"
    )
    with pytest.raises(InputError, match=r"damaged|not a"):
        noah_jax.load_model(tmp_path / "m.npz")
