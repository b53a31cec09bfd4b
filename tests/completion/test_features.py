"""The sparse features are those of dense matrices and of sets."""

import numpy as np
import pytest

from noah_jax import Hypergraph
from noah_jax.completion import evidence as evidence_module
from noah_jax.completion.evidence import gather_evidence, traits_of
from noah_jax.completion.features import describe
from noah_jax.data.hypergraph import edge_by_node, edges_of
from noah_jax.data.ragged import Edges
from tests.oracles import random_hypergraph

REAL = random_hypergraph(np.random.default_rng(0), 24, 60, 5)
COUNTS = np.random.default_rng(1).integers(0, 4, 60)
GROUPS = [[3], [0, 7], *(edge[1:] for edge in REAL.edge_list() if len(edge) > 2)]


@pytest.fixture(scope="module")
def described():
    evidence = gather_evidence(traits_of(REAL), edges_of(REAL), COUNTS)
    return describe(evidence, Edges.from_lists(GROUPS), np.ones(len(GROUPS), bool), 24)


def test_every_other_node_is_a_candidate_once(described):
    for group, nodes in zip(GROUPS, described[0], strict=True):
        assert sorted([*group, *nodes[nodes >= 0]]) == list(range(24))


def test_walks_and_meetings_are_those_of_dense_matrices(described):
    incidence = edge_by_node(edges_of(REAL), 24).toarray()
    met, others = incidence.T @ (COUNTS[:, None] * incidence), 1 - np.eye(24)
    step = others * (incidence.T @ ((COUNTS / REAL.sizes)[:, None] * incidence)) / np.diag(met).clip(1)[:, None]
    nodes, features = described
    for row, group in enumerate(GROUPS):
        own = nodes[row, : 24 - len(group)]
        found = {name: np.broadcast_to(table, nodes.shape)[row, : len(own)] for name, table in features.items()}
        np.testing.assert_allclose(np.exp(found["walk"]), (step + step @ step)[group].mean(0)[own], atol=0.002)
        np.testing.assert_allclose(found["has_met"], (met[group] > 0).mean(0)[own], atol=1e-5)
        np.testing.assert_allclose(found["meetings"], np.log1p(met[group]).mean(0)[own], atol=1e-5)


def test_hyperedges_and_attributes_are_compared_as_sets(described):
    seen = [set(edge) for edge, count in zip(REAL.edge_list(), COUNTS, strict=True) for _ in range(count)]
    profiles = REAL.attributes * np.log1p(1 / REAL.attributes.mean(0))[None]
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True).clip(1e-9)
    nodes, features = described
    for row, group in enumerate(GROUPS):
        own, mean = nodes[row, : 24 - len(group)], profiles[group].mean(0)
        exact, holding = ([sum(map(test, seen)) for test in tests] for tests in _tests_of(group, own))
        np.testing.assert_allclose(np.expm1(features["exact"][row, : len(own)]), exact, atol=1e-4)
        np.testing.assert_allclose(np.exp(features["hold_group"][row, : len(own)]) - 0.3, holding, atol=1e-4)
        cosines = profiles[own] @ mean / max(np.linalg.norm(mean), 1e-9)
        np.testing.assert_allclose(features["node_like_group"][row, : len(own)], cosines, atol=1e-5)
    assert features["exact"].any()


def _tests_of(group, nodes):
    return [{*group, node}.__eq__ for node in nodes], [{*group, node}.issubset for node in nodes]


def test_a_node_keeps_only_its_strongest_partners(monkeypatch):
    monkeypatch.setattr(evidence_module, "_PARTNERS", 3)
    real = Hypergraph.from_edges([range(50), [0, 10], [0, 20, 30]])
    steps = gather_evidence(traits_of(real), edges_of(real), np.ones(3, int)).steps
    assert steps.nnz == 150 and sorted(steps[[0]].indices) == [10, 20, 30]
