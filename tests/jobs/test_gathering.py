import dataclasses

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax.jobs.gathering import strongest_gatherings

KEY = jax.random.key(0)
PLANTED = 0.9 * 0.85 / 0.2**2  # the example's departments


@pytest.mark.parametrize("name", ["noah", "noah-plus"])
def test_the_planted_ratio_of_a_one_hot_column(example, name):
    found = strongest_gatherings(noah_jax.fit(KEY, example, name), example)[0]
    assert (found.column, found.ratio) == ("dept", pytest.approx(PLANTED, rel=0.2))


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_nothing_is_said_of_random_flags(example, share):
    flags = np.random.default_rng(0).random(example.attributes.shape) < share
    noise = dataclasses.replace(example, attributes=flags, attribute_names=tuple("abcdef"))
    assert strongest_gatherings(noah_jax.fit(KEY, noise), noise) == []
