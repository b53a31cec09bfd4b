"""The guarantee: what one hyperedge can move, the noise that hides it, and that nothing else gets out."""

import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest, norm

import noah_jax
from experiments import audit
from noah_jax import Hypergraph
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent import features
from noah_jax.models.maxent.features import Counter, choose_traits, make_design
from noah_jax.models.maxent.privacy.noise import Mechanism, Noisy
from noah_jax.models.maxent.privacy.posterior import bin_starts, centred, estimate_degrees, estimate_sizes, is_drowned
from noah_jax.models.maxent.privacy.release import budget, release

KEY = jax.random.key(0)


def seeded(mechanisms, seed):
    """The same deviations, with noise that repeats."""
    rng = np.random.default_rng(seed)
    return [
        Mechanism(
            lambda exact, one=one: exact + rng.normal(0, one.deviation * features.UNIT, len(exact)), one.deviation
        )
        for one in mechanisms
    ]


@given(
    seed=st.integers(0, 10**6),
    num_nodes=st.integers(1, 300),
    num_attributes=st.sampled_from([0, 1, 5, 32, 80]),
    size_share=st.floats(0, 1),
    usual_size=st.floats(1, 50),
    noise=st.sampled_from([0.001, 5]),
    is_pure=st.booleans(),
)
def test_one_hyperedge_of_any_size_moves_each_sum_by_at_most_one(
    seed, num_nodes, num_attributes, size_share, usual_size, noise, is_pure
):
    rng = np.random.default_rng(seed)
    attributes = rng.random((num_nodes, num_attributes)) < rng.random((1, num_attributes)) ** 4
    added = np.sort(rng.permutation(num_nodes)[: max(round(num_nodes**size_share), 1)])
    if is_pure:
        attributes[added] = True
    others = [sorted(set(rng.integers(num_nodes, size=rng.integers(1, 9)))) for _ in range(rng.integers(30))]
    nodes = Hypergraph.from_edges([], attributes)
    traits = choose_traits(nodes)
    design = make_design(nodes, traits, rng.integers(1, 20, 200), noise)

    def released(rows):
        edges = Edges.from_lists(rows)
        return (
            features.counts_in(edges.sizes, bin_starts(num_nodes)),
            features.weighted_degrees(edges, num_nodes, usual_size),
            features.feature_sums(edges, Counter(nodes, traits), design),
        )

    at = rng.integers(len(others) + 1)
    for without, including, alone in zip(
        *map(released, (others, [*others[:at], added, *others[at:]], [added])), strict=True
    ):
        assert including.dtype == np.int64 and (including - without == alone).all()
        assert sum(int(change) ** 2 for change in alone) <= features.UNIT**2


def test_the_bounds_are_reached():
    nodes = Hypergraph.from_edges([], np.arange(50)[:, None] < 9)
    traits, edge = choose_traits(nodes), Edges.from_lists([range(9)])
    moved = (
        features.counts_in(edge.sizes, bin_starts(50)),
        features.weighted_degrees(edge, 50, 3),
        features.feature_sums(edge, Counter(nodes, traits), make_design(nodes, traits, edge.sizes, 1)),
    )
    assert [np.linalg.norm(one) / features.UNIT for one in moved] == pytest.approx([1, 1, 1], abs=1e-5)


@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 1e-9), (1.0, 1e-5), (8.0, 1e-3)])
@pytest.mark.parametrize("width", [0, 4, 40])
def test_the_noise_is_enough_by_the_exact_formula_and_not_much_more(epsilon, delta, width):
    """Gaussian mechanisms compose to one, whose δ for each ε is known (Balle and Wang, 2018)."""
    nodes = Hypergraph.from_edges([], np.eye(50, width))
    shift = np.linalg.norm([1 / one.deviation for one in budget(Guarantee(epsilon, delta), choose_traits(nodes))])

    def exact_delta(shift):
        return norm.cdf(shift / 2 - epsilon / shift) - np.exp(epsilon) * norm.cdf(-shift / 2 - epsilon / shift)

    assert exact_delta(shift) <= delta < exact_delta(1.15 * shift)


def test_the_noise_is_gaussian_with_the_stated_deviation_and_never_repeats(example):
    for mechanism in budget(Guarantee(1.0, 1e-5), choose_traits(example)):
        first, second = (mechanism(np.full(5000, 7 * features.UNIT)) for _ in range(2))
        assert kstest(first.values, norm(7, first.deviation).cdf).pvalue > 1e-9  # its draws take no seed
        assert abs(np.corrcoef(first.values, second.values)[0, 1]) < 0.1


@pytest.mark.large
def test_two_datasets_with_the_same_noisy_sums_give_the_same_file(example, tmp_path, monkeypatch):
    nodes, traits = with_edges(example, Edges.from_lists([])), choose_traits(example)
    mechanisms = budget(Guarantee(2.0, 1e-5), traits)
    noisy = release(edges_of(example), nodes, traits, seeded(mechanisms, 0))[:3]
    replay = [Mechanism(lambda _, one=one: one.values * features.UNIT, one.deviation) for one in noisy]
    other = dataclasses.replace(with_edges(example, Edges.from_lists([range(100), [3], [3]])), notes=("a note",))

    def file_of(real, mechanisms):
        monkeypatch.setattr("noah_jax.models.maxent.model.budget", lambda *_: mechanisms)
        model = noah_jax.fit(
            KEY, real, "maxent", epsilon=2, protect="hyperedges", checkpoint=tmp_path / "checkpoint.npz"
        )
        noah_jax.save_model(model, tmp_path / "model.npz")
        return (tmp_path / "model.npz").read_bytes()

    first = file_of(example, replay)
    assert file_of(other, replay) == first
    assert sorted(path.name for path in tmp_path.iterdir()) == [".model.npz.noah", "model.npz"]
    replay[1] = seeded(mechanisms, 1)[1]
    assert file_of(example, replay) != first


@pytest.mark.slow
def test_the_audit_finds_the_canary_only_without_the_noise(example):
    guarantee = Guarantee(1.0, 1e-5)
    assert audit.audit(example, guarantee, 150)["measured_epsilon"] < 1
    broken = audit.audit(example, guarantee, 150, share_of_noise=0)
    assert broken["measured_epsilon"] > 3 and broken["accuracy"] == 1


def test_the_audits_bound_is_that_of_clopper_and_pearson():
    certain = 0.025 ** (1 / 100)
    assert audit.epsilon_shown(np.ones(100, bool), np.zeros(100, bool), 0) == pytest.approx(
        np.log(certain / (1 - certain))
    )


def test_noise_makes_up_no_huge_hyperedges_and_a_faint_hump_is_kept():
    rng, starts = np.random.default_rng(0), bin_starts(5000)
    for _ in range(200):
        noise = rng.normal(0, 10, len(starts))
        sizes = estimate_sizes(Noisy(np.where(starts == 2, 500, 0) + noise, 10), 5000)
        assert sizes.max() < 12 and abs((sizes == 2).sum() - 500) < 45
        hump = estimate_sizes(Noisy(np.where((starts > 40) & (starts < 300), 40, 0) + noise, 10), 5000)
        assert 60 < np.median(hump) < 220
        assert is_drowned(Noisy(noise, 10)) and len(estimate_sizes(Noisy(noise, 10), 5000)) >= 1


@pytest.mark.parametrize("noise", [0.05, 8.0])
def test_estimated_degrees_have_the_planted_spread_and_the_planted_effect(noise):
    rng = np.random.default_rng(0)
    is_busy = rng.random((4000, 1)) < 0.3
    planted = rng.lognormal(2, 0.6, 4000) * (1 + is_busy[:, 0])
    found = estimate_degrees(rng, Noisy(planted + rng.normal(0, noise, 4000), noise), planted.mean(), centred(is_busy))
    assert np.quantile(found, [0.1, 0.5, 0.9]) == pytest.approx(np.quantile(planted, [0.1, 0.5, 0.9]), rel=0.1)
    assert found[is_busy[:, 0]].mean() / found[~is_busy[:, 0]].mean() == pytest.approx(2, rel=0.1)
    assert np.corrcoef(found, planted)[0, 1] > (0.999 if noise < 1 else 0.75)
