"""Measures that are added up over pieces, or counted in bins, against those of one piece."""

import numpy as np
import pytest

import noah_jax
from experiments.synthetic import one_hot, with_ratio
from noah_jax.compute.processes import ALONE
from noah_jax.data.hypergraph import edge_by_node, edges_of, with_edges
from noah_jax.data.shares import thinned
from noah_jax.metrics import gram, interplay
from noah_jax.metrics.interplay import NUM_BINS, Tally
from noah_jax.metrics.mixing import mixing_table
from tests.miniature import afresh, shrink
from tests.oracles import random_hypergraph


def test_pieces_give_the_same_distances_and_copies(monkeypatch):
    real, other = (random_hypergraph(np.random.default_rng(seed), 25, 500, 3) for seed in (0, 1))
    whole = noah_jax.evaluate(real, other, mixing=True)
    shrink(monkeypatch)
    assert whole["copied"] > 0
    assert noah_jax.evaluate(afresh(real), afresh(other), mixing=True) == pytest.approx(whole, rel=1e-12)


def test_pieces_give_the_same_effects(example, monkeypatch):
    whole = noah_jax.associations(example)
    shrink(monkeypatch)
    in_pieces = noah_jax.associations(afresh(example))
    assert list(in_pieces) == list(whole)
    np.testing.assert_allclose(list(in_pieces.values()), list(whole.values()), rtol=1e-8)


@pytest.mark.parametrize("many_nodes", [gram.MANY_NODES, 0], ids=["in bins", "and in 32 bits"])
def test_rough_distances_keep_their_stated_error(many_nodes, monkeypatch):
    real, other = with_ratio(num_edges=3000), with_ratio(3, num_edges=2000)
    exact = interplay.measure_interplay(real, [other]).distances
    monkeypatch.setattr(interplay, "MANY_ROWS", 0)
    monkeypatch.setattr(gram, "MANY_NODES", many_nodes)
    rough = interplay.measure_interplay(real, [other]).distances
    np.testing.assert_allclose(rough[:, :3], exact[:, :3], rtol=1e-12)
    assert 0 < abs(rough - exact)[:, 3:].max() < 2**-15


def test_an_excerpt_keeps_the_mixing_within_its_stated_error():
    real = with_ratio(num_edges=20_000)
    excerpt, level = thinned(real, 8000), real.columns[0].codes
    errors = (mixing_table(edges_of(excerpt), level) - mixing_table(edges_of(real), level)).toarray()
    assert excerpt.num_memberships == pytest.approx(8000, rel=0.05)
    assert 0 < np.sqrt(np.mean(errors**2)) < 0.5 / np.sqrt(excerpt.num_edges)


def test_bins_keep_a_planted_distribution():
    tally, values = Tally(2, is_binned=True), np.column_stack([np.full(9000, 0.3), np.arange(9000) % 3 / 2])
    for piece in np.array_split(values, 3):
        tally.add(np.asarray, piece)
    constant, thirds = tally.sorted_rows(ALONE)
    assert abs(constant - 0.3).max() < 0.51 / NUM_BINS
    assert np.unique(thirds.round(4), return_counts=True)[1] == pytest.approx([NUM_BINS / 3] * 3, abs=1)


def test_the_compiled_product_is_the_sparse_one(monkeypatch):
    for name, value in (("MANY_NODES", 0), ("_TILE", 16), ("_PIECE", 60), ("_MOST_TERMS", 10)):
        monkeypatch.setattr(gram, name, value)
    real = one_hot(64, 300)
    real = with_edges(real, edges_of(noah_jax.Hypergraph.from_edges([*real.edge_list(), range(64), *[[3]] * 70])))
    values, incidence = np.random.default_rng(0).normal(size=(64, 3)), edge_by_node(edges_of(real), 64)
    found = gram.Gram(real, may_round=True).times(values.astype(np.float32))
    np.testing.assert_allclose(found, incidence.T @ (incidence @ values), atol=1e-3)
