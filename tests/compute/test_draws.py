"""The random numbers, and the searches that turn them into choices."""

import jax
import numpy as np
import pytest
from scipy import stats

from noah_jax.compute import keys
from noah_jax.compute.numerics import RUN_LENGTH, first_above, pick_category, pick_in_each_row
from tests.oracles import assert_frequencies


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg"])
def test_streams_are_uniform_and_share_no_numbers(kind):
    streams = [stream for seed in range(3) for stream in keys.streams(jax.random.key(seed, impl=kind), 3)]
    numbers = np.array([keys.uniform(s, np.arange(100)[:, None], np.arange(100)[None]).ravel() for s in streams])
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(numbers) - np.eye(len(streams))).max() < 0.05


@pytest.mark.parametrize("length", [1, 2, 16, 17, 257, 1000])
def test_search_agrees_with_numpy(length):
    rng = np.random.default_rng(length)
    table = rng.integers(3, size=(4, length)).cumsum(1).astype(np.float32)  # with ties
    row, value = rng.integers(4, size=300), rng.integers(-1, table.max() + 2, 300).astype(np.float32)
    expected = [np.searchsorted(table[r], v, "right") for r, v in zip(row, value, strict=True)]
    np.testing.assert_array_equal(jax.jit(first_above)(table, row, value), np.minimum(expected, length - 1))


def some_weights(length):
    return np.random.default_rng(2).random(length) * (np.arange(length) % 7 > 0)


def assert_in_proportion(picks, weights):
    counts = np.bincount(picks, minlength=len(weights))
    assert counts[weights == 0].sum() == 0
    assert_frequencies({i: counts[i] for i in np.flatnonzero(weights)}, dict(enumerate(weights / weights.sum())))


def test_a_category_of_many_is_picked_in_two_levels():
    weights, chances = some_weights(5000), np.random.default_rng(3).random((2, 400_000), np.float32)
    with np.errstate(divide="ignore"):
        assert_in_proportion(jax.jit(pick_category)(np.log(weights), chances), weights)


@pytest.mark.parametrize("length", [8, 99])
def test_a_pick_in_each_row_lands_on_no_zero_even_at_the_ends(length):
    weights, chances = some_weights(length), np.append(np.random.default_rng(4).random(30_000), [0, 1])
    assert_in_proportion(jax.jit(pick_in_each_row)(np.tile(weights, (len(chances), 1)), chances), weights)


@pytest.mark.parametrize("length", [RUN_LENGTH, RUN_LENGTH + 1, 200])
def test_a_pick_inverts_the_running_sum(length):
    rng = np.random.default_rng(0)
    weights = rng.integers(0, 4, (300, length))
    ticket = rng.integers(weights.sum(1))
    expected = (weights.cumsum(1) <= ticket[:, None]).sum(1)
    found = jax.jit(pick_in_each_row)(weights.astype("f"), (ticket + 0.5) / weights.sum(1))
    np.testing.assert_array_equal(found, expected)
