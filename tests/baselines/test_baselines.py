import itertools
from collections import Counter
from math import comb

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.jobs.compare import measure_generator
from noah_jax.metrics.structure import STRUCTURE, measure_structure
from noah_jax.models.baselines import draws, hycosbm, hyper_dk, hypercl, hyperff, hyperlap, hyperpa, hyrec, thera
from noah_jax.models.table import GENERATORS
from tests.oracles import assert_frequencies, random_hypergraph

KEY = jax.random.key(0)
DATA = random_hypergraph(np.random.default_rng(0), 130, 90, 3)


def frequencies(edges):
    return Counter(map(tuple, edges.to_lists()))


@pytest.mark.parametrize("name", GENERATORS)
def test_every_generator_fits_saves_and_gives_any_number(name, example, tmp_path):
    model = noah_jax.fit(KEY, example, name, **({"steps": 60} if "steps" in GENERATORS[name].defaults else {}))
    noah_jax.save_model(model, tmp_path / "model.npz")
    loaded = noah_jax.load_model(tmp_path / "model.npz")
    first = noah_jax.generate(KEY, model, 1500)
    assert (first.num_edges, first.node_ids, loaded.settings) == (1500, example.node_ids, model.settings)
    assert first.sizes.min() >= 1
    assert first.edge_list() == noah_jax.generate(KEY, loaded, 1500).edge_list()
    assert first.edge_list() != noah_jax.generate(jax.random.key(1), loaded, 1500).edge_list()


@pytest.mark.parametrize("rounds", [12, 1], ids=["rejection", "race"])
@pytest.mark.parametrize("sampler", [hypercl.sample, lambda *given: hyperlap.sample(*given, 1)], ids=["cl", "lap1"])
def test_hypercl_and_one_level_hyperlap_are_successive_sampling(sampler, rounds, monkeypatch):
    monkeypatch.setattr(draws, "_REJECTION_ROUNDS", rounds)
    degrees, expected = np.array([6, 0, 3, 2, 1]), Counter()
    for order in itertools.permutations([0, 2, 3, 4], 3):
        weights = degrees[list(order)]
        expected[tuple(sorted(order))] += np.prod(weights / (12 - np.cumsum(weights) + weights))
    assert_frequencies(frequencies(sampler(KEY, degrees, np.full(5000, 3))), expected)


@pytest.mark.parametrize(
    "settings", [{"model": "hypercl"}, {"model": "hyperlap"}, {"model": "hyperlap", "fit_levels": False}]
)
def test_sizes_are_kept_and_isolated_nodes_stay_out(settings):
    generated = noah_jax.generate(KEY, noah_jax.fit(KEY, DATA, **settings))
    assert sorted(generated.sizes) == sorted(DATA.sizes)
    assert (DATA.degrees == 0).any() and not generated.degrees[DATA.degrees == 0].any()


def test_hypercl_has_its_published_fingerprint(shared):
    mean = measure_generator(
        KEY, noah_jax.read(shared / "data/citeseer_cite", columns=[]), "hypercl", [{}], 4, structure=True
    ).mean
    published = [0.195, 0.183, 0, 0.220, 0.038, 0.286, 0.120, 0.289, 0.289, 0.555]
    assert [mean[name] for name in STRUCTURE] == pytest.approx(published, abs=0.03)
    assert mean["density"] == pytest.approx(mean["overlapness"])


def test_hyperlap_keeps_each_hyperedge_in_one_group_of_its_level():
    group = np.repeat(range(4), [6, 6, 5, 5])
    edges = hyperlap.draw_in_groups(np.random.default_rng(0), np.ones(22), np.tile([3, 6], 200), np.full(400, 2))
    used = {size: {tuple(set(group[edge])) for edge in edges.to_lists() if len(edge) == size} for size in (3, 6)}
    assert used == {3: {(0,), (1,), (2,), (3,)}, 6: {(0,), (1,)}}


def test_hyperlap_plus_goes_deep_only_for_overlapping_input():
    assert hyperlap.homogeneity(Edges.from_lists([[0, 1, 2], [0, 1], [3]])) == pytest.approx([4 / 3, 2, 0])
    rng = np.random.default_rng(0)
    local = Hypergraph.from_edges([8 * (i % 16) + rng.choice(8, 3, replace=False) for i in range(400)])
    assert hyperlap.fit_levels(KEY, edges_of(local), local.degrees).mean() > 3
    assert hyperlap.fit_levels(KEY, edges_of(DATA), DATA.degrees).mean() < 2


def test_hyperpa_draws_groups_by_their_degree():
    edges, rng = [[0, 1], [0, 1, 2], [1, 2, 3], [0, 1, 2, 4]], np.random.default_rng(0)
    by_size = {size: [edge for edge in edges if len(edge) == size] for size in (2, 3, 4)}
    degrees = Counter(pair for edge in edges for pair in itertools.combinations(edge, 2))
    drawn = Counter(tuple(sorted(hyperpa.draw_group(rng, by_size, 2, 5))) for _ in range(5000))
    assert_frequencies(drawn, {pair: degree / degrees.total() for pair, degree in degrees.items()})


def test_hyperpa_adds_its_creator_to_a_part_of_an_older_hyperedge():
    assert hyperpa.edges_brought(Edges.from_lists([[2, 3], [0, 2], [2, 3], [3]]), 4).tolist() == [1, 0, 0, 3]
    edges = hyperpa.sample(KEY, np.full(40, 2), np.array([1, 2, 3, 4])).to_lists()
    assert edges[:2] == [[0, 1], [2, 3]]
    assert [edge[-1] for edge in edges[2:]] == np.repeat(range(4, 40), 2).tolist()
    for *group, creator in edges[2:]:
        hosts = [set(edge) for edge in edges if edge[-1] < creator and len(edge) >= len(group)]
        assert not hosts or any(host.issuperset(group) for host in hosts)


def test_hyperff_invariants():
    edges = hyperff.sample(KEY, 130, 0.45, 0.2)
    found = measure_structure(with_edges(DATA, edges))
    assert len(set(edges.members)) == 130 and len(found.components) == 1
    assert edges.sizes.min() >= 2 and edges.num_edges > 129
    assert set(hyperff.sample(KEY, 130, 0.45, 0).sizes) == {2}
    assert hyperff.sample(KEY, 130, 0, 0.3).num_edges == 129
    assert hyperff.sample(KEY, 130, 0, 0).sizes.tolist() == [2] * 129


def test_a_fire_spreads_geometrically():
    rng, star = np.random.default_rng(0), [[1, 2, 3], [0], [0], [0]]
    burned = Counter(len(hyperff.fire(rng, star, 0, 0.4)) - 1 for _ in range(5000))
    assert_frequencies(burned, {0: 0.6, 1: 0.24, 2: 0.096, 3: 0.064})


def test_hyper_dk_invariants():
    total = DATA.num_memberships
    np.testing.assert_array_equal(
        np.bincount(hyper_dk.stubs(KEY, DATA.degrees, total, True), minlength=130), DATA.degrees
    )
    assert_frequencies(
        Counter(hyper_dk.stubs(KEY, np.array([9, 1, 0]), 3000, False).tolist()),
        dict.fromkeys(range(3), 1 / 3),
    )
    both = with_edges(DATA, hyper_dk.sample(KEY, DATA.degrees, DATA.sizes, True, True))
    assert both.num_edges == 90 and (both.sizes <= DATA.sizes).all() and (both.degrees <= DATA.degrees).all()
    np.testing.assert_array_equal(both.degrees > 0, DATA.degrees > 0)
    neither = hyper_dk.sample(KEY, DATA.degrees, DATA.sizes, False, False)
    assert neither.num_edges <= 90 and neither.sizes.min() >= 1


def test_thera_invariants():
    assert thera.level_ends(130, 8) == [1, 33, 105, 233]
    assert thera.sample(KEY, 130, np.full(300, 3), 8, 0.5, 2.0, True).num_edges == 300
    edges = thera.sample(KEY, 130, DATA.sizes, 8, 0.5, 2.0, True).to_lists()
    assert len(edges) == 129 == len(set(map(tuple, edges)))
    for creator, edge in enumerate(edges, 1):
        assert creator in edge and max(edge) < min(end for end in (33, 105, 233) if end > creator)
    inside = thera.sample(KEY, 129, np.array([2, 5, 7]), 8, 1.0, 2.0, False).to_lists()
    assert all(len({(node - 1) // 8 for node in edge}) == 1 for edge in inside)


def test_hycosbm_updates():
    with jax.enable_x64():
        data = hycosbm.prepare(DATA)
        u, w, beta = map(np.asarray, hycosbm.fit(KEY, data, 4, 0.5, 7))
        assert u.min() >= 0 and u.max() <= 1
        np.testing.assert_allclose(w, w.T)
        np.testing.assert_allclose(beta.sum(0), 1)
        blind = [
            hycosbm.fit(KEY, data._replace(attributes=x), 4, 0.0, 7).u for x in (data.attributes, 1 - data.attributes)
        ]
        np.testing.assert_allclose(*blind)
        u, w, _ = map(np.asarray, jax.jit(hycosbm.update_affinities)(hycosbm.Params(u, w, beta), data, 0.0))
    assert np.triu(u @ w @ u.T, 1).sum() == pytest.approx((DATA.sizes > 1).sum())


def test_hycosbm_sampler_has_the_models_rates():
    u, w = np.random.default_rng(0).random((5, 2)), np.array([[3000.0, 200], [200, 1500]])
    rates = {
        edge: sum(u[i] @ w @ u[j] for i, j in itertools.combinations(edge, 2)) / (comb(size, 2) * comb(3, size - 2))
        for size in (2, 3, 4)
        for edge in itertools.combinations(range(5), size)
    }
    counts, total = frequencies(hycosbm.sample(KEY, u, w, 4, merge=False)), sum(rates.values())
    assert counts.total() == pytest.approx(total, abs=5 * total**0.5)
    assert_frequencies(counts, {edge: rate / total for edge, rate in rates.items()})


def test_hyrec_invariants():
    shapes = {
        (1458, 1079): (12, 11, 3),
        (2388, 1072): (7, 6, 4),
        (5010, 5684): (18, 18, 3),
        (4458, 4669): (17, 17, 3),
    }
    assert {counts: hyrec.choose_shape(*counts) for counts in shapes} == shapes
    theta = np.random.default_rng(0).random((3, 4)).astype("f")
    assert np.linalg.norm(hyrec.initiator(theta, 3, 200)) ** 6 == pytest.approx(200, rel=1e-4)
    units = [np.asarray(unit, "f") for unit in hyrec.sample_units(KEY, theta, 3, 200)]
    whole, statistics = np.kron(*units), jax.jit(hyrec.product_statistics)(*units)
    assert hyrec.sample(KEY, theta, 3, 200).to_lists() == [np.flatnonzero(c).tolist() for c in whole.T if c.any()]
    np.testing.assert_allclose(statistics.singular_values, np.linalg.svd(whole, compute_uv=False), atol=1e-3)
    np.testing.assert_array_equal(statistics.degrees, np.sort(whole.sum(1))[::-1])
    np.testing.assert_array_equal(statistics.sizes, np.sort(whole.sum(0))[::-1])
