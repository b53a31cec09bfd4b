"""The measures of mixing and of validation, against loops and planted values."""

import itertools

import numpy as np
import pytest

from experiments.synthetic import with_columns, with_ratio
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.ragged import Edges
from noah_jax.metrics import validation
from noah_jax.metrics.mixing import homophily, mixing_missed, rank_spreads
from noah_jax.metrics.overlaps import meetings
from noah_jax.report.columns import classes_of, closeness, over_chance
from tests.oracles import random_hypergraph

SMALL = Edges.from_lists([[0], [0, 1], [0, 1, 2], [2, 3]])


def test_homophily_and_spreads_by_hand():
    assert homophily(SMALL, np.array([0, 0, 1, 1])) == pytest.approx((1 + 1 / 3 + 1) / 3)
    spreads = rank_spreads(SMALL, np.array([0.1, 0.3, 0.8, np.nan]))
    np.testing.assert_allclose(spreads, [np.std([0.1, 0.3], ddof=1), np.std([0.1, 0.3, 0.8], ddof=1)])
    assert meetings(SMALL, np.array([0, 1, 0]), np.array([1, 2, 3])).tolist() == [2, 1, 0]


def test_mixing_missed_runs_from_the_data_to_a_shuffle():
    real = with_ratio()
    edges, rng = edges_of(real), np.random.default_rng(0)
    shuffled = Edges(edges.offsets, rng.permutation(edges.members))
    half = Edges.concatenate([edges, shuffled])
    np.testing.assert_allclose(
        mixing_missed(edges, [edges, half, shuffled], real.columns[:1])[:, 0], [0, 0.5, 1], atol=0.03
    )


def test_the_reports_ratios_are_the_planted_ones():
    rng = np.random.default_rng(1)
    age, pairs = rng.integers(20, 60, 400), rng.integers(400, size=(200_000, 2))
    pairs = pairs[
        (rng.random(len(pairs)) < np.exp(-abs(age[pairs[:, 0]] - age[pairs[:, 1]]) / 10)) & (pairs[:, 0] != pairs[:, 1])
    ]
    real = with_columns(
        Edges.from_lists(np.sort(pairs).tolist()), {"age": age, "half": np.where(age < 40, "young", "old")}
    )
    gaps, curves = closeness(real.columns[0], real, real, [])
    assert np.polyfit(gaps, np.log(curves["real"]), 1)[0] == pytest.approx(-0.1, abs=0.015)
    classes = classes_of(real.columns[1], real.degrees)
    young = age[pairs] < 40
    assert classes.labels == ["old", "young"]
    assert over_chance(edges_of(real), classes)[1, 1] == pytest.approx(young.all(1).mean() / young.mean() ** 2)


def test_features_are_those_of_a_loop():
    hypergraph = random_hypergraph(np.random.default_rng(2), 25, 60, 3)
    edges = validation.distinct_groups(edges_of(hypergraph))
    sets = list(map(set, edges.to_lists()))
    found = validation.describe_edges(np.random.default_rng(0), edges, hypergraph.attributes)
    for edge, row in zip(sets, found, strict=True):
        others = [other for other in sets if other != edge]
        degrees = np.log([1 + sum(node in other for other in others) for node in edge])
        counts = np.array([sum({u, v} <= other for other in others) for u, v in itertools.combinations(edge, 2)])
        overlap = max(len(edge & other) / len(edge | other) for other in others)
        expected = [
            degrees.mean() * 4,
            degrees.min() * 2,
            (counts > 0).mean() * 10,
            np.log1p(counts).mean() * 4,
            overlap * 10,
        ]
        np.testing.assert_allclose(row[1:6], expected, atol=0.501)
        assert (row[0], row[7]) == (len(edge), pytest.approx(hypergraph.attributes[list(edge)].mean(0).sum(), rel=1e-5))


def test_hits_are_those_of_a_dense_walk():
    rng = np.random.default_rng(3)
    known, unseen = (
        validation.distinct_groups(edges_of(with_ratio(20, 80, count, seed=0)).slice(start, count))
        for start, count in ((0, 300), (300, 400))
    )
    weights = np.zeros((80, 80))
    for edge in known.to_lists():
        weights[np.ix_(edge, edge)] += 1 / len(edge)
    np.fill_diagonal(weights, 0)
    walk = weights / np.maximum(weights.sum(1, keepdims=True), 1e-9)
    chances = []
    for edge in unseen.to_lists():
        ranks = []
        for hidden in edge:
            rest = [node for node in edge if node != hidden]
            scores = (walk + walk @ walk)[rest].sum(0)
            scores[rest] = -1
            ranks.append((scores > scores[hidden]).sum())
        chances.append(np.mean(np.array(ranks) < 10))
    assert np.mean([validation.hits(rng, known, unseen, 80) for _ in range(60)]) == pytest.approx(
        np.mean(chances), abs=0.025
    )


def test_detection_and_exposure_at_their_ends():
    real, rng = with_ratio(num_edges=3000), np.random.default_rng(4)
    edges = validation.distinct_groups(edges_of(real))
    one, other, third = map(edges.take, np.array_split(rng.permutation(edges.num_edges), 3))
    shuffled = validation.distinct_groups(Edges(one.offsets, rng.permutation(one.members)).as_sets())
    features = [validation.describe_edges(rng, own, real.attributes) for own in (one, other, shuffled)]
    assert validation.detection(rng, features[0], features[1]) == pytest.approx(0.5, abs=0.07)
    assert validation.detection(rng, features[0], features[2]) > 0.8
    assert validation.exposure(rng, one, other, one, 400) > 0.99
    assert validation.exposure(rng, one, other, third, 400) == pytest.approx(0.5, abs=0.04)
