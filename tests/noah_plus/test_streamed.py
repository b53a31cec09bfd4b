"""NoAH-plus on data that is streamed, under limits that make a few thousand hyperedges large."""

import dataclasses

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import committees, with_ratio
from noah_jax import Hypergraph, noah_plus
from noah_jax.compute.processes import Processes
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import Division
from noah_jax.metrics.basics import has_near_duplicate
from noah_jax.models.generator import Request
from noah_jax.models.noah_plus import communities
from noah_jax.models.noah_plus.matching import families, quotas
from noah_jax.models.noah_plus.matching.layout import lay_out_matching
from noah_jax.models.table import make_sampler
from tests.miniature import afresh, shrink

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def streamed():
    with pytest.MonkeyPatch.context() as patch:
        shrink(patch)
        real = with_ratio(num_edges=6001)
        yield real, noah_jax.fit(KEY, real, "noah-plus", steps=100)


def test_the_runs_share_out_the_exact_sizes_and_degrees(streamed):
    real, model = streamed
    nodes, counts = np.flatnonzero(real.degrees), quotas.edges_by_run(model.parameters)
    own = [quotas.quota_of_run(model.parameters, nodes, run) for run in range(len(counts))]
    assert len(model.parameters["sizes"]) < real.num_edges / 3
    assert len(counts) > 3 and len(set(counts)) == 2
    assert all(quota.shapes.are_sound() for quota in own)
    np.testing.assert_array_equal(sum(quota.degrees for quota in own), real.degrees[nodes])
    np.testing.assert_array_equal(np.bincount(np.ravel([q.shapes.sizes for q in own]))[1:], real.overall.of_size[1:])


def test_a_sample_has_the_sizes_the_degrees_and_the_effect(streamed, tmp_path):
    real, model = streamed
    noah_jax.save_model(model, tmp_path / "model.npz")
    sample = noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "model.npz"))
    np.testing.assert_array_equal(sample.overall.of_size, real.overall.of_size)
    assert np.abs(sample.degrees - real.degrees).sum() < 0.08 * real.num_memberships
    wanted, found = (noah_jax.associations(one)["team"].ratio for one in (real, sample))
    assert found == pytest.approx(wanted, rel=0.15)


@pytest.mark.parametrize("independent", [False, True])
def test_the_parts_of_two_processes_are_the_sample_of_one(streamed, independent):
    def drawn(division):
        return Edges.concatenate(
            make_sampler(streamed[1], Request(14_000, independent, None, division))(KEY)
        ).to_lists()

    whole = drawn(Division())
    for place in range(2):
        division = Division(5, Processes(place, 2))
        assert drawn(division) == [whole[row] for part in division.own_parts(14_000).values() for row in part]


def test_a_trial_on_a_sample_has_the_features_of_the_whole(streamed):
    _, model = streamed
    whole, degrees = noah_plus.prepare_matching(model), model.parameters["degrees"]
    some = {**model.parameters, "degrees": degrees * (degrees > np.median(degrees))}
    part = lay_out_matching(noah_plus.unpack(model)[1], some)
    assert len(part.nodes) < 0.6 * len(whole.nodes)
    np.testing.assert_array_equal(part.patterns.features, whole.patterns.features)


def test_the_pure_function_gives_the_first_run(streamed):
    _, model = streamed
    members, mask, _ = noah_plus.match_degrees(KEY, noah_plus.unpack(model)[0], noah_plus.prepare_matching(model))
    first = Edges.from_padded(np.array(members), np.array(mask.sum(1))).to_lists()
    assert edges_of(noah_jax.generate(KEY, model, len(first))).to_lists() == first


@pytest.mark.slow
def test_a_streamed_model_moves_to_other_nodes(streamed):
    real, model = streamed
    sample = noah_jax.generate(KEY, model, num_nodes=real.num_nodes * 3 // 2)
    assert sample.num_edges == pytest.approx(1.5 * real.num_edges, abs=1)
    assert sample.sizes.mean() == pytest.approx(real.sizes.mean(), rel=0.03)


@pytest.mark.parametrize("num_nodes", [600, 20_000])
def test_a_sample_of_families_keeps_more_near_duplicates_than_a_random_one(num_nodes, monkeypatch):
    """Among few nodes all are hubs."""
    monkeypatch.setattr(families, "_MOST_OF_SAMPLE", 0.1)
    real = committees(num_nodes, 4000)
    sample = families.sample_of_families(np.random.default_rng(0), real, real.num_memberships // 20)
    assert sample.num_edges == pytest.approx(200, rel=0.5)
    assert has_near_duplicate(sample).mean() > 0.35  # a random twentieth has 0.08


def test_a_few_groups_that_repeat_still_give_a_sample():
    real = Hypergraph.from_edges([[0, 1, 2], [3, 4]] * 2000)
    assert families.sample_of_families(np.random.default_rng(0), real, 1000).num_edges == pytest.approx(400, rel=0.1)


def test_the_nodes_that_leiden_does_not_see_join_their_communities(monkeypatch):
    rng = np.random.default_rng(0)
    real = Hypergraph.from_edges([rng.choice(60, 3, replace=False) + 60 * (number % 5) for number in range(3000)])
    monkeypatch.setattr(communities, "_MOST_SEARCHED", 100)
    np.testing.assert_array_equal(noah_plus.find_communities(KEY, real, 1.0), np.arange(300) // 60)


def test_samples_borrow_from_a_sample_of_the_timelines(streamed):
    """Each group meets on three days running, with a weight of its size."""
    groups, rng = streamed[0], np.random.default_rng(0)
    rows = np.repeat(np.unique(edges_of(groups).fingerprints(), return_index=True)[1], 3)
    edges, times = (
        edges_of(groups).take(rows),
        np.repeat(rng.integers(1000, size=len(rows) // 3), 3) + np.arange(len(rows)) % 3,
    )
    real = afresh(dataclasses.replace(groups, offsets=edges.offsets, members=edges.members))
    model = noah_jax.fit(KEY, dataclasses.replace(real, times=times, weights=edges.sizes), "noah-plus", steps=20)
    sample = noah_jax.generate(KEY, model)
    assert model.timelines.offsets[-1] <= 1005
    assert sample.num_edges == real.num_edges
    assert (np.diff(sample.times) >= 0).all()
    assert np.mean(sample.weights == sample.sizes) > 0.98
    assert sample.times.mean() == pytest.approx(times.mean(), rel=0.1)
    assert np.mean(np.unique(edges_of(sample).fingerprints(), return_counts=True)[1] == 3) > 0.95


def test_an_interrupted_fit_resumes_to_the_same_model(streamed, tmp_path):
    def interrupt(step, *_):
        if step >= 5:
            raise KeyboardInterrupt

    (real, model), options = streamed, {"steps": 100, "checkpoint": tmp_path / "fit.npz"}
    with pytest.raises(KeyboardInterrupt):
        noah_jax.fit(KEY, real, "noah-plus", progress=interrupt, **options)
    steps = []
    resumed = noah_jax.fit(KEY, real, "noah-plus", resume=True, progress=lambda step, *_: steps.append(step), **options)
    assert not steps or steps[0] > 5
    np.testing.assert_equal(resumed.parameters, model.parameters)
