"""Degree matching: the compiled process against the plain one, and what its calibration achieves."""

import dataclasses
import functools
from collections import Counter

import jax
import numpy as np
import optax
import pytest
from scipy import sparse, stats

import noah_jax
from experiments.synthetic import committees, with_columns
from noah_jax import Hypergraph, noah_plus, reference
from noah_jax.affinities.choice import as_text
from noah_jax.affinities.terms import as_arrays
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.noah_plus import sum_trees
from noah_jax.models.noah_plus.data import choose_plus_design
from noah_jax.models.noah_plus.matching import layout, process, record
from tests.oracles import NEAR, assert_frequencies, awkward_hypergraphs, sets_of, shaken

KEY = jax.random.key(0)
COLUMNS = {"age": np.array([2.0, 3.1, 3.1, 4.5, 5.2, 6.0]), "team": np.array(list("abacbb"))}
COMMUNITIES, DEGREES = np.array([0, 0, 0, 0, 1, 1]), np.array([3, 2, 1, 2, 1, 1])


@pytest.fixture(scope="module")
def fitted(example):
    return noah_jax.fit(KEY, example, "noah-plus", steps=60)


def tiny_model(affinity, sizes, first_communities, parents=None, shared=None):
    """Six nodes, with every parameter and every calibrated term at a random value."""
    nodes = with_columns(Edges.from_lists([range(6), [0, 1]]), COLUMNS)
    data, terms = (
        noah_plus.prepare(nodes, COMMUNITIES, affinity=affinity),
        choose_plus_design(nodes, *as_text(affinity)).terms,
    )
    params = shaken(jax.jit(lambda: noah_plus.init(KEY, data, optax.sgd(1)).params)(), 0.3)
    counts = {
        "degrees": DEGREES,
        "sizes": np.array(sizes),
        "size_counts": np.bincount(sizes),
        "first_communities": np.array(first_communities),
        "parents": np.array(parents or range(len(sizes))),
        "shared": np.array(shared or [0] * len(sizes)),
        "communities": COMMUNITIES,
    }
    model = noah_jax.Model("noah-plus", as_arrays(params) | counts, {}, nodes, len(sizes), np.zeros(0), terms=terms)
    calibration = shaken(noah_plus.prepare_matching(model).calibration)
    calibration.blur[:] = 0.25
    return dataclasses.replace(model, parameters=model.parameters | calibration._asdict())


def fast_runs(model, count, num_slots=None):
    """Each run as a list of its hyperedges, in the order of joining."""
    params, matching = noah_plus.unpack(model)[0], noah_plus.prepare_matching(model)
    matching = dataclasses.replace(matching, num_slots=num_slots or matching.num_slots)
    draw = jax.jit(jax.vmap(lambda key: noah_plus.match_degrees(key, params, matching).members))
    return [[[v for v in row if v >= 0] for row in run] for run in draw(jax.random.split(KEY, count)).tolist()]


@pytest.fixture
def one_at_a_time(monkeypatch):
    monkeypatch.setattr(process, "block_size", jax.numpy.ones_like)
    monkeypatch.setattr(process, "run", functools.partial(process.run))  # which JAX has not traced yet


def plain_runs(model, count):
    plain = reference.plus.from_model(model)
    return [reference.plus.match_degrees(key, plain) for key in jax.random.split(jax.random.key(1), count)]


@pytest.mark.parametrize(
    ("affinity", "is_wide"),
    [
        ("binary", False),
        ("native", True),
        *(pytest.param(form, False, marks=pytest.mark.slow) for form in ("bilinear", "neural", {"age": NEAR})),
    ],
    ids=lambda form: str(form)[:8],
)
def test_one_hyperedge_has_the_plain_chances(affinity, is_wide, monkeypatch, one_at_a_time):
    """Of six nodes, the sum trees often offer members, so the pass over all nodes is used too."""
    monkeypatch.setattr(sum_trees, "MOST_EMPTY_STRATA", 0 if is_wide else 10**6)
    monkeypatch.setattr(process, "_MOST_MISSES", 1)
    monkeypatch.setattr(layout, "next_multiple", lambda count, step: 1 if step == layout.RUN_LENGTH else count)
    model = tiny_model(affinity, [4], [-1])
    matching = noah_plus.prepare_matching(model)
    assert (matching.strata.pattern is not None, matching.num_draws) == (is_wide, 1)
    plain, chances = reference.plus.from_model(model), {(): 1.0}

    def next_chances(group):
        weights = (
            (DEGREES + 0.5) * np.exp(plain.params.node) * reference.plus.attraction(plain, np.isin(range(6), group), 4)
        )
        return (weights / weights.sum()).tolist()

    for _ in range(4):
        chances = {
            (*group, v): chance * p
            for group, chance in chances.items()
            for v, p in enumerate(next_chances(group))
            if v not in group
        }
    assert_frequencies(Counter(tuple(run[0]) for run in fast_runs(model, 30_000)), chances)


@pytest.fixture
def remembered_chances(monkeypatch):
    """The plain process of one tiny model meets the same few states again and again."""
    compute, known = reference.plus.attraction, {}

    def attraction(model, group, size):
        if (state := (group.tobytes(), size)) not in known:
            known[state] = np.array(compute(model, group, size))
        return known[state]

    monkeypatch.setattr(reference.plus, "attraction", attraction)


@pytest.mark.slow
def test_one_slot_has_the_law_of_the_plain_process(remembered_chances):
    """Spent degrees, first communities, inheriting and refusals all matter here. The model's blocks have one member.

    A run counts by its sets, size by size.
    """
    model = tiny_model("binary", [3, 2, 3, 2], [1, 0, -1, 0], parents=[0, 0, 0, 3], shared=[0, 2, 2, 0])
    fast, plain = fast_runs(model, 60_000, num_slots=1), plain_runs(model, 4000)

    def of_size(size):
        return lambda run: tuple(sorted(tuple(sorted(edge)) for edge in run if len(edge) == size))

    def degrees_and_nesting(run):
        nested = sum(set(small) <= set(large) for small in run for large in run)
        return nested, np.abs(np.bincount(np.concatenate(run), minlength=6) - DEGREES).sum()

    for view in (of_size(2), of_size(3), degrees_and_nesting):
        counts = [Counter(map(view, runs)) for runs in (fast, plain)]
        common = [outcome for outcome, count in (counts[0] + counts[1]).items() if count > 100]
        table = np.array([[*(own[outcome] for outcome in common), own.total()] for own in counts])
        table[:, -1] -= table[:, :-1].sum(1)  # the rare outcomes together
        assert stats.chi2_contingency(table[:, table.any(0)]).pvalue > 1e-4


def meeting_again(hypergraph):
    shared = (incidence := noah_jax.convert.to_incidence(hypergraph)) @ incidence.T
    counts = sparse.triu(shared, 1).data
    return counts[counts > 1].sum() / counts.sum()


@pytest.mark.slow
@pytest.mark.parametrize("has_large_groups", [False, True])
def test_many_slots_and_blocks_give_the_statistics_of_the_plain_process(example, fitted, has_large_groups):
    if has_large_groups:
        example = committees(num_edges=160)
        fitted = noah_jax.fit(KEY, example, "noah-plus", steps=60)

    def statistics(run):
        made = with_edges(example, Edges.from_lists(run).as_sets())
        shares = np.add.reduceat(made.attributes[made.members].astype(float), made.offsets[:-1]) / made.sizes[:, None]
        missed = np.abs(made.degrees - example.degrees).sum() / example.num_memberships
        return [(shares * (1 - shares)).mean(), meeting_again(made), len(sets_of(made)), missed]

    assert noah_plus.prepare_matching(fitted).num_slots >= 10
    fast, plain = (
        np.array([statistics(run) for run in runs]) for runs in (fast_runs(fitted, 60), plain_runs(fitted, 12))
    )
    noise, by_blocks = 4 * fast.std(0) * np.sqrt(1 / 60 + 1 / 12), np.array([0.002, 0.005, 0.1, 0.01])
    assert (np.abs(fast.mean(0) - plain.mean(0)) < noise + by_blocks).all()


def test_a_callers_jit_and_vmap_give_what_generate_gives(fitted):
    params, matching = noah_plus.unpack(fitted)[0], noah_plus.prepare_matching(fitted)
    keys = jax.numpy.stack([KEY, *(jax.random.fold_in(KEY, index) for index in (1, 2, 3))])
    many = jax.device_get(jax.jit(jax.vmap(noah_plus.match_degrees, (0, None, None)))(keys, params, matching))
    expected = Edges.from_padded(np.vstack(many.members), many.mask.sum(2).ravel()).to_lists()
    assert edges_of(noah_jax.generate(KEY, fitted)).to_lists() == expected[:600]
    short = jax.jit(noah_plus.match_degrees, static_argnums=3)(KEY, params, matching, 3)
    np.testing.assert_array_equal(short.members, many.members[0, :, :3])
    np.testing.assert_array_equal(short.overflow, many.mask[0].sum(1) > 3)
    assert edges_of(noah_jax.generate(KEY, fitted, 2000)).to_lists() == expected[:2000]


@pytest.mark.parametrize(
    "name",
    [
        *("crowded", "one core node", "singletons only", "no attributes"),
        *(pytest.param(name, marks=pytest.mark.large) for name in ("3703 attributes", "5000 nodes among pairs")),
    ],
)
@pytest.mark.slow
def test_degree_matching_ends_without_repeats(name):
    crowded = Hypergraph.from_edges([range(12)] * 9 + [[0, 1]] * 30, np.eye(14)[:, :3])
    hypergraph = awkward_hypergraphs().get(name, crowded)
    model = noah_jax.fit(KEY, hypergraph, "noah-plus", steps=10, learning_rate=1.0, batch_size=64, timelines=False)
    generated = noah_jax.generate(KEY, model)
    assert Counter(len(set(edge)) for edge in generated.edge_list()) == Counter(hypergraph.sizes.tolist())
    assert not generated.degrees[hypergraph.degrees == 0].any()


def test_matching_keeps_degrees_much_closer_than_independent_draws(example, fitted):
    matched, free = (noah_jax.generate(KEY, fitted, independent=flag).degrees for flag in (False, True))
    assert np.abs(matched - example.degrees).mean() < np.abs(free - example.degrees).mean() / 4


def test_hashed_membership_tables_repeat_no_member_and_pass_over_no_node_for_good(example, fitted, monkeypatch):
    monkeypatch.setattr(record, "LEAST_PLACES", 64)
    monkeypatch.setattr(record, "_PLACES_PER_MEMBER", 1)
    matching = noah_plus.prepare_matching(fitted)
    assert record.empty_record(matching).membership.shape[1] < len(matching.nodes)
    edges = [edge for run in fast_runs(fitted, 10) for edge in run]
    assert all(len(set(edge)) == len(edge) for edge in edges)
    np.testing.assert_allclose(np.bincount(np.concatenate(edges)) / 10, example.degrees, rtol=0.2, atol=1.5)


def test_no_turn_hashes_the_nodes_into_few_places(fitted):
    """A hyperedge with more members than places could never be finished."""
    matching = noah_plus.prepare_matching(fitted)
    empty = record.empty_record(matching)._replace(membership=np.zeros((1, 64)))
    places = np.sort(record._membership_place(empty, 0, np.arange(100_000)[:, None], np.arange(120)[None]), axis=1)
    assert (np.diff(places) > 0).sum(1).min() > 32


def test_listed_attributes_give_the_run_of_the_dense_product():
    rng = np.random.default_rng(0)
    real = Hypergraph.from_edges([rng.choice(80, 5, replace=False) for _ in range(100)], rng.random((80, 400)) < 0.02)
    model = noah_jax.fit(KEY, real, "noah-plus", steps=20, calibrate=False)
    params, listed = noah_plus.unpack(model)[0], noah_plus.prepare_matching(model)
    dense = dataclasses.replace(listed, patterns=listed.patterns._replace(listed=None))
    assert listed.patterns.listed is not None
    np.testing.assert_array_equal(*(noah_plus.match_degrees(KEY, params, one).members for one in (listed, dense)))


def test_a_run_ends_even_if_the_params_are_not_numbers():
    model = tiny_model("binary", [6, 5, 5], [-1, -1, -1], parents=[0, 1, 1], shared=[0, 0, 2])
    model.parameters["node"][:] = model.parameters["attribute_by_size"][:] = np.nan
    assert sorted(len(set(edge)) for edge in fast_runs(model, 1)[0]) == [5, 5, 6]


def test_families_bring_back_meetings_and_repeats_are_refused():
    """Groups are drawn from cliques of six, which are too small to be communities."""
    rng = np.random.default_rng(4)
    cliques = [rng.choice(300, 6, replace=False) for _ in range(120)]
    real = Hypergraph.from_edges(
        {frozenset(rng.choice(cliques[i % 120], 3, replace=False).tolist()) for i in range(700)}
    )
    model = noah_jax.fit(KEY, real, "noah-plus", steps=40)
    plain, tuned = (noah_jax.generate(KEY, model, independent=flag) for flag in (True, False))
    assert meeting_again(tuned) > 2 * meeting_again(plain)
    assert len(sets_of(tuned)) >= 0.99 * real.num_edges


@pytest.mark.slow
def test_calibration_keeps_the_degrees_of_data_that_is_mostly_repeats(shared):
    """One pupil there has a single contact, and unbounded terms would put them in half of all hyperedges."""
    real = noah_jax.read(shared / "data/shapes/contact_highschool_repeats")
    generated = noah_jax.generate(KEY, noah_jax.fit(KEY, real, "noah-plus", timelines=False))
    assert np.abs(generated.degrees - real.degrees).sum() < 0.1 * real.num_memberships
