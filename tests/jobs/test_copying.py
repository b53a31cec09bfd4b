"""Disjoint teams within sites are easy to copy. No default sample does, and one that does is never kept or praised."""

import jax
import numpy as np
import pandas
import pytest

import noah_jax
from noah_jax.jobs.run import assess
from noah_jax.report.verdict import verdict_on

KEY = jax.random.key(0)


def teams(**columns):
    node = np.arange(750)
    table = pandas.DataFrame({"site": [f"s{n // 15}" for n in node], **columns})
    return noah_jax.convert.from_frames(pandas.DataFrame({"edge": node // 5, "node": node}), table)


def share_within_a_site(sample):
    return np.mean([len({node // 15 for node in edge}) == 1 for edge in sample.edge_list()])


@pytest.fixture(scope="module")
def real():
    return teams(shift=np.random.default_rng(0).choice(["early", "late", "night"], 750))


def test_the_communities_give_way_and_the_sites_stay(real):
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real, "noah-plus"))
    assert noah_jax.evaluate(real, sample)["copied"] < 0.1 and share_within_a_site(sample) > 0.8


def test_attributes_that_single_out_each_team_are_weakened():
    real = teams(shift=np.array(["early", "late", "night"])[np.arange(750) // 5 % 3])
    with pytest.warns(noah_jax.InputWarning, match="weakens all effects"):
        model = noah_jax.fit(KEY, real, "noah-plus")
    assert noah_jax.evaluate(real, noah_jax.generate(KEY, model))["copied"] < 0.1


def test_a_sample_that_copies_never_wins_and_is_never_praised(real):
    copier, blind = noah_jax.fit(KEY, real, "noah-plus", calibrate=False), noah_jax.fit(KEY, real, "hypercl")
    alone, beside = (
        assess([KEY], real, [(model, [noah_jax.generate(KEY, model)]) for model in models])
        for models in ([copier], [blind, copier])
    )
    assert alone.measures[0]["copied"] > 0.2 and beside.ranks["noah-plus"] < beside.ranks["hypercl"]
    assert beside.model is blind and "NoAH-plus copy real hyperedges" in verdict_on(beside).sentences[0]
    verdict = verdict_on(alone)
    assert not verdict.is_good and [sentence[:10] for sentence in verdict.sentences] == ["Do not use"]
