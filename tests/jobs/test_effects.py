import warnings

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import PLANTED, with_columns, with_random_columns, with_ratio
from noah_jax.data.hypergraph import edges_of

KEY = jax.random.key(0)
DEPARTMENTS = 0.9 * 0.85 / 0.2**2  # in the example


def test_the_planted_factor_of_a_one_hot_column(example, example_model):
    with warnings.catch_warnings(action="error"):
        name, found = next(iter(noah_jax.effects(KEY, example_model, example).items()))
    assert (name, found.ratio) == ("dept", pytest.approx(DEPARTMENTS, rel=0.2))
    assert found.p_value < 0.01
    assert list(noah_jax.effects(KEY, example_model, example, most=1)) == ["dept"]


@pytest.mark.parametrize("name", ["noah-plus", "hypercl"])
def test_every_other_model_gives_the_datas_figure(example, name):
    model = noah_jax.fit(KEY, example, name, **({"steps": 1} if name == "noah-plus" else {}))
    assert noah_jax.effects(KEY, model, example) == noah_jax.associations(example)


@pytest.mark.parametrize(("ratio", "affinity"), [(12, "binary"), (12, "native"), (0.4, "binary")])
@pytest.mark.slow
def test_a_planted_factor_lies_in_a_narrow_interval(ratio, affinity):
    real = with_ratio(ratio)
    found = noah_jax.effects(KEY, noah_jax.fit(KEY, real, affinity=affinity), real)
    assert found["team"].ratio == pytest.approx(ratio, rel=0.1)
    assert ratio / 1.4 < found["team"].low < ratio < found["team"].high < ratio * 1.4
    assert found["site"].low < 1 < found["site"].high


@pytest.mark.slow
def test_intervals_cover_the_planted_factors_and_agree_with_their_p_values():
    covered = []
    for planted in PLANTED.values():
        for seed in range(3):
            real = planted.draw(600, seed)
            for name, found in noah_jax.effects(KEY, noah_jax.fit(KEY, real), real).items():
                covered.append(found.low < getattr(planted, name) < found.high)
                assert (found.p_value < 0.05) == (found.low > 1 or found.high < 1)
    assert np.mean(covered) >= 0.9


def test_a_column_that_only_goes_with_another_does_not_matter():
    real, rng = with_ratio(), np.random.default_rng(0)
    team = real.columns[0].values.astype(str)
    floor = np.where(rng.random(400) < 0.7, team, rng.permutation(team))
    real = with_columns(edges_of(real), {"team": team, "floor": floor})
    found = noah_jax.effects(KEY, noah_jax.fit(KEY, real), real)["floor"]
    assert found.p_value > 0.01 and found.low < 1 < found.high


@pytest.mark.slow
def test_random_columns_seldom_get_a_small_p_value(example):
    real = with_random_columns(example, 60, np.random.default_rng(0))
    found = noah_jax.effects(KEY, noah_jax.fit(KEY, real), real)
    assert np.mean([effect.p_value < 0.05 for name, effect in found.items() if name.startswith("random")]) <= 0.07


def test_a_model_that_misses_a_columns_mixing_says_so(example):
    theta = np.full((6, 2, 2), 0.6)
    theta[4] = [[0.7, 0.25], [0.25, 0.7]]  # it knows that remote workers gather, but not that departments do
    with pytest.warns(noah_jax.InputWarning, match="misses the real mixing by 'dept', so"):
        found = noah_jax.effects(KEY, noah_jax.make_model(example, theta_core=theta), example)
    assert (found["dept"].ratio, found["remote"].ratio) == pytest.approx((1, 2.8))
