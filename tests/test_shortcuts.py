"""Both sides of the switches in `experiments/shortcuts.py` give the same result.

The switches that change which random numbers are used are tested beside their samplers, against the plain models.
"""

import jax
import numpy as np
import optax
import pytest

import noah_jax
from experiments.synthetic import close_in_age
from noah_jax.affinities import terms
from noah_jax.models.noah import core, factors
from tests.oracles import assert_same, random_hypergraph, shaken

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def typed():
    """Data with a number, and params for it."""
    real = close_in_age(400, 60)
    data = noah_jax.prepare(real, noah_jax.split_core(KEY, real, rounds=1), affinity="native")
    start = jax.jit(lambda: noah_jax.init(KEY, data, optax.sgd(1)))()
    return shaken(start.params, spread=0.1), data


def test_the_core_does_not_depend_on_settling_at_once(monkeypatch):
    hypergraph = random_hypergraph(np.random.default_rng(0), 2000, 3000, 0, max_size=4)
    usual = noah_jax.split_core(KEY, hypergraph, rounds=3)
    monkeypatch.setattr(core, "_FEW_ROWS", 10**9)
    np.testing.assert_array_equal(noah_jax.split_core(KEY, hypergraph, rounds=3), usual)


def test_a_term_gives_the_same_loss_by_rows_and_by_levels(typed, monkeypatch):
    results = []
    for is_by_rows in (False, True):
        monkeypatch.setattr(terms, "has_fewer_rows_than_levels", lambda _, answer=is_by_rows: answer)
        results.append(jax.jit(jax.value_and_grad(lambda params, data: noah_jax.loss(params, data)))(*typed))
    assert_same(*results)


@pytest.mark.parametrize("num_levels", [terms._MAX_LEVELS_BY_PRODUCT, terms._MAX_LEVELS_BY_PRODUCT + 1])
def test_levels_are_spread_by_a_product_and_by_gathers(num_levels):
    rng = np.random.default_rng(0)
    by_level, level = rng.normal(size=(4, 3, num_levels)).astype("f"), rng.integers(num_levels, size=(9, 3))
    expected = by_level[:, np.arange(3), level].sum(2)
    np.testing.assert_allclose(jax.jit(terms.spread)(by_level, level), expected, atol=1e-5)


def test_a_sample_is_the_same_without_tables_of_levels(typed, monkeypatch):
    params, data = typed

    def draw():
        return jax.jit(lambda: noah_jax.sample(KEY, params, data.population, 500, 40))()

    usual = draw()
    monkeypatch.setattr(factors, "_MAX_TABLE_LEVELS", 0)
    assert usual.mask.sum() > 700
    assert (draw().members != usual.members).any(1).sum() <= 1  # rounding
