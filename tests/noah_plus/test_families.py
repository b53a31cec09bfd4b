"""Families: the forest against all pairs, what samples inherit, and the measure of near-duplicates."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy.sparse import csgraph

import noah_jax
from experiments.synthetic import committees
from noah_jax import Hypergraph, noah_plus
from noah_jax.data.hypergraph import edges_of
from noah_jax.metrics.basics import has_near_duplicate
from noah_jax.models.noah_plus.matching import families, process
from noah_jax.models.noah_plus.matching.families import Shapes
from tests.oracles import random_hypergraph

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def real():
    return committees()


@pytest.fixture(scope="module")
def model(real):
    return noah_jax.fit(KEY, real, "noah-plus", steps=60)


def jaccard_table(hypergraph):
    incidence = noah_jax.convert.to_incidence(hypergraph).toarray().astype(int)
    shared, sizes = incidence.T @ incidence, hypergraph.sizes
    return shared / (sizes[:, None] + sizes[None] - shared) - np.eye(len(sizes))


def shapes_of(hypergraph):
    return families.find_shapes(np.random.default_rng(0), edges_of(hypergraph), np.zeros(hypergraph.num_nodes, int))


def links(shapes):
    sizes, _, parents, shared = shapes
    return (shared / (sizes + sizes[parents] - shared))[shapes.are_children]


def test_the_strong_links_are_those_of_the_forest_over_all_pairs(real):
    plain, found = -csgraph.minimum_spanning_tree(-jaccard_table(real)).data, links(shapes_of(real))
    assert np.count_nonzero(plain >= 0.5) == 320
    assert found[found >= 0.5].sum() == pytest.approx(plain[plain >= 0.5].sum(), rel=0.05)


def test_a_long_line_is_cut_and_parents_come_first():
    shapes = shapes_of(Hypergraph.from_edges([range(start, start + 20) for start in range(100)]))
    generations = np.zeros(100, int)
    for child in np.flatnonzero(shapes.are_children):
        generations[child] = generations[shapes.parents[child]] + 1
    assert shapes.are_sound()
    assert (generations.max(), shapes.are_children.sum()) == (31, 96)


def test_each_child_shares_with_its_parent_what_the_real_one_does(model):
    matching = noah_plus.prepare_matching(model)
    members, offsets = (
        np.array(jax.jit(process.run)(KEY, noah_plus.unpack(model)[0], matching).members),
        matching.quota.offsets,
    )
    sets, shapes = [set(members[start:stop]) for start, stop in itertools.pairwise(offsets)], matching.quota.shapes
    children = np.flatnonzero(shapes.are_children)
    assert len(children) >= 300
    assert [len(sets[child] & sets[shapes.parents[child]]) for child in children] == shapes.shared[children].tolist()


@pytest.mark.parametrize("num_nodes", [None, 300, 1000])
def test_samples_of_any_size_have_the_families_and_no_real_group(real, model, num_nodes):
    sample = noah_jax.generate(KEY, model, num_nodes=num_nodes)
    assert has_near_duplicate(sample).mean() > (0.7 if num_nodes == 300 else 0.9)
    if num_nodes is None:
        measures = noah_jax.evaluate(real, sample)
        assert measures["copied"] == 0
        assert measures["partners"] < 0.12


def test_the_verdict_sees_a_sample_without_families(real, model):
    assert noah_jax.evaluate(real, noah_jax.generate(KEY, model, independent=True))["near_duplicates"] > 0.9


def test_near_duplicates_are_those_of_all_pairs():
    hypergraph = random_hypergraph(np.random.default_rng(1), 40, 150, 0)
    table, sizes = jaccard_table(hypergraph), hypergraph.sizes
    is_first = ~np.tril(table == 1).any(1)
    expected = ((table >= 0.5) & (table < 1)).any(1)[is_first & (sizes >= 3)]
    assert 0.1 < expected.mean() < 0.9
    assert sorted(has_near_duplicate(hypergraph)) == sorted(expected)


def test_listed_repeats_come_back_as_repeats():
    rng = np.random.default_rng(0)
    groups = [rng.choice(200, 4, replace=False) for _ in range(150)]
    real = Hypergraph.from_edges(groups + groups[:50] * 3)
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real, "noah-plus", steps=20, timelines=False))
    assert noah_jax.evaluate(real, sample)["repeats"] == 0


def test_expected_uses_of_a_small_family():
    shapes = Shapes(*np.array([[4, 4, 2, 4], [0, 0, 0, 0], [0, 0, 0, 1], [0, 2, 2, 3]]))
    assert families.expected_uses(shapes).tolist() == [1 + 0.5 * 1.75 + 0.5, 1.75, 1, 1]


def test_copies_of_a_family_stay_apart_and_a_missing_parent_has_a_stand_in():
    shapes = Shapes(*np.array([[5, 5, 4, 3], [0, 0, 0, 0], [0, 1, 1, 2], [0, 0, 3, 2]]))
    doubled = families.like_shapes(shapes, rows := np.repeat([1, 2, 3], 2), shapes.sizes[rows])
    assert doubled.parents.tolist() == [0, 1, 0, 1, 2, 3]
    thinned = families.like_shapes(shapes, rows := np.array([0, 2, 3]), shapes.sizes[rows])
    assert (thinned.parents.tolist(), thinned.shared.tolist()) == ([0, 0, 1], [0, 3, 2])


@pytest.mark.parametrize(("name", "value"), [("parents", 399), ("shared", 99), ("size_counts", 1)])
def test_a_file_with_unsound_families_is_refused(model, name, value, tmp_path):
    changed = model.parameters[name].copy()
    changed[0] = value
    noah_jax.save_model(dataclasses.replace(model, parameters={**model.parameters, name: changed}), tmp_path / "m.npz")
    with pytest.raises(noah_jax.InputError, match=r"families|sizes"):
        noah_jax.load_model(tmp_path / "m.npz")
