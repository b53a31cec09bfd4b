import json

import numpy as np
import pytest
from scipy import stats

import noah_jax
from noah_jax import Hypergraph
from noah_jax.metrics import structure
from noah_jax.metrics.basics import BASICS
from noah_jax.metrics.distances import average_rank, kolmogorov_smirnov, wasserstein
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.structure import measure_structure, structure_distances
from tests.oracles import random_hypergraph


@pytest.mark.parametrize("name", ["contact_workspace", "reviews_bluesmusic", "cora_coauth"])
def test_distances_match_the_authors_program(shared, name):
    real = noah_jax.read(shared / "data" / name)
    measured = noah_jax.evaluate(real, noah_jax.read(shared / "golden" / name / "generated.txt", nodes=real))
    expected = json.loads((shared / "golden" / name / "values.json").read_text())["distances"]
    assert {key: measured[key] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_profile_of_a_case_worked_on_paper():
    # Node 3 is only in a singleton, and node 4 in nothing.
    profile = noah_jax.interplay_profile(Hypergraph.from_edges([[0, 1], [0, 2], [3]], [[1], [1], [0], [0], [0]]))
    np.testing.assert_allclose(profile.entropy, [[0, np.log(2)]], atol=1e-12)
    np.testing.assert_allclose(profile.homophily, [[0, 0.5, 1]])
    np.testing.assert_allclose(profile.affinity_ratios[2], [[[1 / (2 / 4), 0], [(1 / 3) / (3 / 4), (2 / 3) / (1 / 4)]]])


@pytest.mark.parametrize("lengths", [(12, 18), (12, 12), (70_001, 3)])
def test_wasserstein_is_scipys(lengths):
    rng = np.random.default_rng(0)
    first, second = (np.sort(rng.random((3, length))) for length in lengths)
    np.testing.assert_allclose(wasserstein(first, second), list(map(stats.wasserstein_distance, first, second)))


def test_a_sample_on_new_nodes_is_measured_by_its_own_attributes():
    real = random_hypergraph(np.random.default_rng(0), 40, 90, 3)
    order = np.random.default_rng(1).permutation(40)
    edges = [np.argsort(order)[list(edge)] for edge in real.edge_list()]
    renamed = Hypergraph.from_edges(edges, real.attributes[order], node_ids=range(100, 140))
    assert noah_jax.evaluate(real, renamed) == pytest.approx(dict.fromkeys((*INTERPLAY, *BASICS), 0), abs=1e-9)


def test_ranks_and_empty_distributions():
    assert average_rank(np.array([[1, 5], [1, 4], [2, np.nan]])).tolist() == [1.5, 1, 3]
    assert kolmogorov_smirnov(np.zeros(1), np.array([0, 3])) == 1


def test_copied_share_counts_hyperedges_of_three_or_more():
    real = Hypergraph.from_edges([[0, 1, 2], [2, 3], [1, 2, 3, 4]])
    generated = Hypergraph.from_edges([[2, 1, 0], [0, 1, 2], [2, 3], [1, 2, 3], [0, 1, 2, 4]])
    assert noah_jax.evaluate(real, generated)["copied"] == 0.5


def test_structure_of_a_small_case():
    found = measure_structure(Hypergraph.from_edges([[0, 1, 2], [1, 2, 3], [3, 4], [5, 6]], np.zeros((9, 0))))
    histograms = [np.trim_zeros(counts, "b").tolist() for counts in found[:4]]
    assert histograms == [[0, 4, 3], [0, 6, 1], [0, 0, 2, 2], [0, 1, 1]]
    assert found.singular_values == pytest.approx([0.516, 0.739, 0.939, 1], abs=5e-4)
    assert found.components == pytest.approx([5 / 7, 1])
    assert found[6:10] == pytest.approx((8 / 21, 4 / 7, 10 / 7, 1.85))


def test_structure_distances_of_a_small_case():
    pairs, triple = map(measure_structure, map(Hypergraph.from_edges, ([[0, 1], [2, 3]], [[0, 1, 2]])))
    expected = [0, 0, 1, 0, 0.5, 0.5, np.nan, 1 / 3, 0, 0.85 / 0.8 - 1]
    assert list(structure_distances(pairs, triple).values()) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("citeseer_cite", (151, 0.6989, 0.5596, 0.7401, 2.3683, 8.5918)),
        ("cora_coauth", (162, 0.7018, 0.7734, 0.4489, 1.92, 7.1268)),
    ],
)
def test_structure_of_real_data(shared, name, expected):
    found = measure_structure(noah_jax.read(shared / "data" / name))
    assert (len(found.components), found.components[0], *found[6:10]) == pytest.approx(expected, abs=6e-5)


def test_estimates_are_close_and_declared(monkeypatch):
    hypergraph = random_hypergraph(np.random.default_rng(1), 1500, 1200, 0)
    exact = measure_structure(hypergraph)
    monkeypatch.setattr(structure, "MAX_EXACT_NODES", 100)
    monkeypatch.setattr(structure, "MAX_EXACT_OVERLAPS", 15_000)
    monkeypatch.setattr(structure, "MAX_EXACT_RANK", 100)
    estimate = measure_structure(hypergraph)
    assert exact.estimated == ()
    assert estimate.estimated == (
        "pair_degree",
        "intersection_size",
        "singular_values",
        "clustering",
        "diameter",
    )
    assert 0 < max(structure_distances(exact, estimate).values()) < 0.03
    with pytest.warns(noah_jax.InputWarning, match="estimated"):
        noah_jax.evaluate(hypergraph, hypergraph, structure=True)
