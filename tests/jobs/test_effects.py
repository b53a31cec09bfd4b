import dataclasses

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import with_columns, with_ratio
from noah_jax.data.hypergraph import edges_of

KEY = jax.random.key(0)
PLANTED = 0.9 * 0.85 / 0.2**2  # the example's departments


@pytest.mark.parametrize("name", ["noah", "noah-plus"])
def test_the_planted_ratio_of_a_one_hot_column(example, name):
    name, found = next(iter(noah_jax.effects(KEY, noah_jax.fit(KEY, example, name), example).items()))
    assert (name, found.ratio) == ("dept", pytest.approx(PLANTED, rel=0.2))
    assert found.p_value < 0.01


@pytest.mark.parametrize(("ratio", "affinity"), [(12, "binary"), (12, "native"), (0.4, "binary")])
def test_a_planted_ratio_lies_in_a_narrow_interval(ratio, affinity):
    real = with_ratio(ratio)
    found = noah_jax.effects(KEY, noah_jax.fit(KEY, real, affinity=affinity), real)
    assert found["team"].ratio == pytest.approx(ratio, rel=0.1)
    assert ratio / 1.4 < found["team"].low < ratio < found["team"].high < ratio * 1.4
    assert found["site"].low < 1 < found["site"].high


def test_a_column_that_only_goes_with_another_does_not_matter():
    real, rng = with_ratio(), np.random.default_rng(0)
    team = real.columns[0].values.astype(str)
    floor = np.where(rng.random(400) < 0.7, team, rng.permutation(team))
    real = with_columns(edges_of(real), {"team": team, "floor": floor})
    found = noah_jax.effects(KEY, noah_jax.fit(KEY, real), real)["floor"]
    assert found.p_value > 0.01 and found.low < 1 < found.high


def test_random_flags_get_even_p_values_among_hubs(example):
    flags = np.random.default_rng(0).random((120, 200)) < np.linspace(0.03, 0.5, 200)[None]
    noise = dataclasses.replace(example, attributes=flags, attribute_names=tuple(f"flag {i}" for i in range(200)))
    found = noah_jax.effects(KEY, noah_jax.make_model(noise, theta_core=0.98), noise)
    p_values = np.array([effect.p_value for effect in found.values()])
    assert (p_values < 0.05).mean() <= 0.09 and 0.4 < p_values.mean() < 0.6
