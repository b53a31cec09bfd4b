"""Where the input has no repeats, the samples have none, and their law is that of enumeration."""

import itertools
from collections import Counter

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edges_of
from noah_jax.metrics.basics import count_repeats
from noah_jax.models.maxent import reference
from noah_jax.models.table import generate_many
from tests.maxent.test_chain import DESIGN, THETA, TINY, TRAITS, chain_of, law, unordered
from tests.oracles import assert_frequencies

KEY = jax.random.key(0)


def without_repeats(chances):
    kept = {edges: chance for edges, chance in chances.items() if len(set(edges)) == len(edges)}
    assert sum(kept.values()) < 0.99
    return {edges: chance / sum(kept.values()) for edges, chance in kept.items()}


def test_the_configuration_model_is_uniform_over_the_hypergraphs_without_repeats():
    model, keys = noah_jax.fit(KEY, TINY, "maxent", use_attributes=False, steps=4), jax.random.split(KEY, 1500)
    samples = generate_many(list(keys), model)
    assert_frequencies(Counter(unordered(sample.edge_list()) for sample in samples), without_repeats(law(0 * THETA)))


@pytest.mark.parametrize(("shape", "thinning"), [((1, 1, 2), 1), ((2, 1, 2), 12), ((1, 2, 2), 12)])
def test_the_chain_has_the_weighted_law_across_batches_and_pairs(shape, thinning, monkeypatch):
    monkeypatch.setattr("noah_jax.models.maxent.chain._arrangement", lambda sizes: shape)
    chain = chain_of(TINY, TRAITS, DESIGN, THETA, 200 // thinning, distinct=True)
    counts = Counter(unordered(edges.to_lists()) for edges, _ in itertools.islice(chain, 0, 1200 * thinning, thinning))
    assert_frequencies(counts, without_repeats(law(THETA)))
    with pytest.raises(AssertionError):
        assert_frequencies(counts, without_repeats(law(THETA / 2)))


def test_the_plain_chain_has_that_law_too():
    rng, edges, counts = np.random.default_rng(0), list(map(frozenset, edges_of(TINY).to_lists())), Counter()
    for turn in range(30_000):
        edges = reference.trade(rng, edges, THETA / 2, TINY.attributes, TRAITS, DESIGN, distinct=True)
        counts[unordered(edges)] += turn % 75 == 0
    assert_frequencies(counts, without_repeats(law(THETA / 2)))


def dense_pairs(seed=0):
    rng = np.random.default_rng(seed)
    busy = rng.lognormal(0, 0.7, 40)
    return Hypergraph.from_edges(
        [pair for pair in itertools.combinations(range(40), 2) if rng.random() < 0.25 * busy[list(pair)].prod()]
    )


@pytest.mark.parametrize("real", [dense_pairs(), Hypergraph.from_edges(list(itertools.combinations(range(12), 2)))])
def test_dense_data_keeps_its_degrees_and_gets_no_repeats(real, tmp_path):
    noah_jax.save_model(noah_jax.fit(KEY, real, "maxent"), tmp_path / "model.npz")
    sample = noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "model.npz"))
    assert count_repeats(edges_of(sample)) == 0 and (sample.degrees == real.degrees).all()


def test_more_hyperedges_have_no_repeats_either_if_there_is_room():
    real = Hypergraph.from_edges([(node, (node + step) % 30) for node in range(30) for step in (1, 2)])
    model = noah_jax.fit(KEY, real, "maxent")
    longer, larger = noah_jax.generate(KEY, model, 180), noah_jax.generate(KEY, model, num_nodes=90)
    for sample in (longer, larger):
        assert sample.num_edges == 180 and count_repeats(edges_of(sample)) == 0
    assert np.ptp(longer.degrees) == 0
    with pytest.warns(noah_jax.InputWarning, match="480 such hyperedges cannot all differ"):
        assert count_repeats(edges_of(noah_jax.generate(KEY, model, 480)).slice(60, 120)) == 0


def test_shuffled_data_is_no_outlier_among_the_samples_of_the_command(noah, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noah_jax.write(real := dense_pairs(), "pairs.txt")
    noah("fit", "pairs.txt", "--format=lines", "--model=maxent", "--out=null.npz")
    assert noah("sample", "null.npz", "--samples=40", "--out=null.txt")[1].startswith(
        "Wrote null-01.txt to null-40.txt"
    )
    noah("sample", "null.npz", "--out=one.txt")
    assert (tmp_path / "one.txt").read_text() == (tmp_path / "null-01.txt").read_text()

    def triangles(hypergraph):
        incidence = noah_jax.convert.to_incidence(hypergraph)
        meets = (incidence @ incidence.T).toarray() * ~np.eye(hypergraph.num_nodes, dtype=bool) > 0
        return np.linalg.matrix_power(1 * meets, 3).trace()

    null = [triangles(noah_jax.read(path, format="lines")) for path in tmp_path.glob("null-*.txt")]
    assert len(set(null)) > 10 and abs(triangles(real) - np.mean(null)) < 3.5 * np.std(null)
