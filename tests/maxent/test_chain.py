"""The chain against enumeration, and the fast sums against the plain ones."""

import dataclasses
import itertools
from collections import Counter

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import noah_jax
from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edges_of
from noah_jax.models.maxent import chain, features, reference, summary
from noah_jax.models.maxent.features import UNIT, Traits, choose_traits, feature_sums, make_design, no_traits
from noah_jax.models.maxent.sampler import Control, Orders, step
from noah_jax.models.maxent.summary import Goal, Margins, exact_summary
from tests.oracles import assert_frequencies
from tests.test_transforms import assert_lowers_for_cuda

TINY = Hypergraph.from_edges(
    [[0, 1], [0, 2], [1, 3], [0, 1, 4], [0, 2, 3, 4]],
    [[1, 0, 1, 0], [1, 1, 0, 1], [0, 1, 1, 1], [0, 0, 0, 1], [1, 1, 0, 0]],
)
TRAITS = Traits(np.array([0, 1], np.int32), np.array([[False, False, True, True]]))
DESIGN = make_design(TINY, TRAITS, TINY.sizes)
THETA = np.random.default_rng(0).normal(0, 0.5, features.num_sums(DESIGN)).astype(np.float32)


def unordered(edges):
    return tuple(sorted(tuple(sorted(edge)) for edge in edges))


def incidence_matrices(degrees, sizes):
    choices = (itertools.combinations(range(len(degrees)), size) for size in sizes)
    for edges in itertools.product(*choices):
        if np.bincount(list(itertools.chain(*edges)), minlength=len(degrees)).tolist() == list(degrees):
            yield edges


def law(theta):
    weights = Counter()
    for edges in incidence_matrices(TINY.degrees, TINY.sizes):
        weights[unordered(edges)] += np.exp(reference.log_weight(edges, theta, TINY.attributes, TRAITS, DESIGN))
    return {edges: weight / sum(weights.values()) for edges, weight in weights.items()}


def chain_of(real, own_traits, design, theta, num_sweeps, distinct=False):
    """At a fixed θ: the hypergraph after each step, and what was measured."""
    rng, zeros, edges = np.random.default_rng(0), np.zeros_like(theta), edges_of(real)
    state = chain.to_blocks(rng, edges, features.Counter(real, own_traits), real.num_nodes)
    fixed = (
        Goal(design, zeros, np.float32(0)),
        chain.node_bits(real, own_traits),
        Orders(num_sweeps, 0.0, 0.0, zeros),
    )
    start, *fixed = jax.device_put((Control(theta, zeros, zeros), *fixed))
    while True:
        state, _, info = step(rng.integers(2**32, size=2, dtype=np.uint32), state, start, *fixed, distinct=distinct)
        yield chain.to_edges(state, real.num_nodes), info


def test_the_configuration_model_is_uniform_over_incidence_matrices():
    model = noah_jax.fit(jax.random.key(0), TINY, "maxent", use_attributes=False, steps=1)
    model = dataclasses.replace(model, parameters={**model.parameters, "distinct": np.array(False)})
    drawn = noah_jax.generate(jax.random.key(1), model, 5 * 1500).edge_list()
    assert_frequencies(Counter(unordered(drawn[at : at + 5]) for at in range(0, len(drawn), 5)), law(0 * THETA))


@pytest.mark.parametrize(("num_blocks", "thinning"), [(2, 1), (4, 12)])
def test_the_chain_has_the_weighted_law(num_blocks, thinning, monkeypatch):
    if num_blocks > 2:
        monkeypatch.setattr(chain, "_arrangement", lambda sizes: (2, 1, 2))
    states = itertools.islice(chain_of(TINY, TRAITS, DESIGN, THETA, 150 // thinning), 0, 1200 * thinning, thinning)
    counts = Counter(unordered(edges.to_lists()) for edges, _ in states)
    assert_frequencies(counts, law(THETA))
    with pytest.raises(AssertionError):
        assert_frequencies(counts, law(THETA / 2))


def test_the_plain_chain_has_the_weighted_law_too():
    rng, edges, counts = np.random.default_rng(0), list(map(frozenset, edges_of(TINY).to_lists())), Counter()
    for turn in range(30_000):
        edges = reference.trade(rng, edges, THETA / 2, TINY.attributes, TRAITS, DESIGN)
        counts[unordered(edges)] += turn % 75 == 0
    assert_frequencies(counts, law(THETA / 2))


def test_the_fast_sums_are_the_plain_ones_on_a_wide_table(monkeypatch):
    monkeypatch.setattr(chain, "_arrangement", lambda sizes: (2, 3, 2))
    rng = np.random.default_rng(1)
    attributes = np.hstack(
        [rng.random((60, 70)) < rng.uniform(0, 0.5, (1, 70)), np.eye(20, dtype=bool)[np.arange(60) % 20]]
    )
    names = [*(f"word {index}" for index in range(70)), *(f"town={index}" for index in range(20))]
    sizes = [1, 1, 40, 17, *rng.integers(2, 7, 40)]
    real = Hypergraph.from_edges(
        [rng.choice(60, size, replace=False) for size in sizes], attributes, attribute_names=names
    )
    _, own_traits, (design, _, _), _ = exact_summary(real, choose_traits(real))
    design = design._replace(radius=np.float32(1))
    assert (len(own_traits.singles), len(own_traits.pools)) == (16, 2)

    theta = rng.normal(0, 0.3, features.num_sums(design)).astype(np.float32)
    edges, info = next(itertools.islice(chain_of(real, own_traits, design, theta, 30), 2, None))
    assert unordered(edges.to_lists()) != unordered(edges_of(real).to_lists())
    assert (np.bincount(edges.members, minlength=60) == real.degrees).all() and sorted(edges.sizes) == sorted(sizes)
    plain = reference.sums(edges.to_lists(), attributes, own_traits, design)
    assert np.asarray(info.sums) == pytest.approx(plain, abs=1e-4)
    on_host = feature_sums(edges, features.Counter(real, own_traits), design) / UNIT
    assert on_host == pytest.approx(plain, abs=1e-4)


def test_a_step_lowers_for_cuda_and_keeps_its_types_under_64_bits():
    state = chain.to_blocks(np.random.default_rng(0), edges_of(TINY), features.Counter(TINY, TRAITS), TINY.num_nodes)
    goal, orders = Goal(DESIGN, THETA, np.float32(1)), Orders(3, 0.1, 0.1, THETA)
    arguments = (
        np.zeros(2, np.uint32),
        state,
        Control(THETA, THETA, THETA),
        goal,
        chain.node_bits(TINY, TRAITS),
        orders,
    )
    assert_lowers_for_cuda(lambda *arguments: step.__wrapped__(*arguments, distinct=True), *arguments)
    with jax.enable_x64():
        assert jax.eval_shape(step.__wrapped__, *arguments)[1].theta.dtype == np.float32


def test_memory_follows_the_memberships_beside_one_huge_hyperedge():
    rng = np.random.default_rng(0)
    real = Hypergraph.from_edges([range(20_000), *rng.integers(20_000, size=(30_000, 2))])
    laid_out = chain.to_blocks(rng, edges_of(real), features.Counter(real, no_traits(real)), real.num_nodes)
    assert laid_out.tiles.size < 4 * real.num_memberships


@given(st.lists(st.integers(0, 4), min_size=1, max_size=4), st.lists(st.integers(1, 4), min_size=1, max_size=4))
def test_margins_are_possible_exactly_if_enumeration_finds_a_hypergraph(degrees, sizes):
    sizes[-1] = max(sizes[-1] + sum(degrees) - sum(sizes), 1)
    assert summary.are_possible(Margins(np.array(degrees), np.array(sizes))) == any(incidence_matrices(degrees, sizes))


@given(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=12), st.lists(st.integers(1, 15), min_size=1, max_size=12))
def test_any_weights_and_sizes_give_a_hypergraph(weights, sizes):
    rng = np.random.default_rng(0)
    found = summary.margins_near(rng, np.array(weights), np.array(sizes))
    edges = summary.shuffled(rng, found).as_sets()
    assert edges.sizes.tolist() == np.minimum(sizes, len(weights)).tolist()
    assert (np.bincount(edges.members, minlength=len(weights)) == found.degrees).all()


def test_margins_with_only_one_hypergraph_give_it():
    staircase = Margins(np.arange(150, 0, -1), np.arange(1, 151))
    assert summary.shuffled(np.random.default_rng(0), staircase).to_lists() == [
        list(range(size)) for size in range(1, 151)
    ]
