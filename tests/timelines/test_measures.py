"""The measures against figures worked out by hand, and the infection against enumeration."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import Hypergraph
from noah_jax.data.events import Events, groups_of
from noah_jax.data.hypergraph import events_of, with_events
from noah_jax.timelines.infection import curves_of, trials_for
from noah_jax.timelines.sample import period_of

KEY = jax.random.key(0)


def enumerated_reach(num_nodes, edges, times, chances):
    """Over every set of passes that could happen."""
    passes = [
        (time, *pair, p)
        for edge, time, p in zip(edges, times, chances, strict=True)
        for pair in itertools.permutations(edge, 2)
    ]
    total = 0.0
    for happens in itertools.product((False, True), repeat=len(passes)):
        weight = np.prod([p if does else 1 - p for does, (*_, p) in zip(happens, passes, strict=True)])
        for start in range(num_nodes):
            infected = {start}
            for now in sorted(set(times)):
                infected |= {
                    to for time, by, to, _ in itertools.compress(passes, happens) if time == now and by in infected
                }
            total += weight * len(infected) / num_nodes**2
    return total


def test_the_reach_is_that_of_an_enumeration():
    edges, times, weights = [[2, 3], [0, 1, 2], [1, 3], [3, 4]], [9, 1, 5, 5], [1, 1, 3, 0.5]
    hypergraph = Hypergraph.from_edges(edges, times=times, weights=weights)
    wanted = enumerated_reach(5, edges, times, 1 - 0.6 ** np.array(weights))
    curve = noah_jax.infection(KEY, hypergraph, 0.4, runs=6000)
    assert curve.infected[-1] == pytest.approx(wanted, abs=0.005)
    assert (curve.times[0], curve.times[-1]) == (1, 9) and (np.diff(curve.infected) >= 0).all()
    assert noah_jax.infection(KEY, hypergraph, 0).infected == pytest.approx(0.2)


def test_the_three_chances_reach_what_they_should(school):
    reaches = [curve.infected[-1] for curve in curves_of(school, trials_for(school))]
    assert reaches == pytest.approx([0.05, 0.3, 0.8], rel=0.3)


def test_each_distance_on_a_small_case():
    real = Hypergraph.from_edges([[0, 1]] * 4 + [[1, 2]], times=[0, 10, 20, 50, 60])
    sample = Hypergraph.from_edges([[0, 1], [0, 1], [0, 2], [1, 2], [1, 2]], times=[0, 20, 20, 50, 60])
    found = noah_jax.evaluate(real, sample)
    wanted = {
        "repeats": 0.5,  # 4, 1 against 2, 1, 2
        "durations": 1 / 3,  # 3, 1, 1 against 1, 1, 1, 2
        "pauses": 0.5,  # 30, 30 against 20, 20, 30, 30
        "activity": 1 / 3,  # 4, 5, 1 against 3, 4, 3
        "partners": 2 / 3,  # 1, 2, 1 against 2, 2, 2
        "clock": 0.2,
        "distinct": 0.5,
        "copied_events": 0.6,
    }
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)
    assert {noah_jax.evaluate(real, real)[name] for name in (*list(wanted)[:-1], "reach")} == {0}


def test_the_unit_of_the_clock_does_not_matter(school, school_model):
    sample = noah_jax.generate(KEY, school_model)
    names, found = ("durations", "pauses", "clock", "reach"), noah_jax.evaluate(school, sample)
    for change in (lambda times: times / 3600, lambda times: times.astype("datetime64[s]")):
        other = noah_jax.evaluate(*(dataclasses.replace(one, times=change(one.times)) for one in (school, sample)))
        assert [other[name] for name in names] == pytest.approx([found[name] for name in names], abs=1e-3)


def test_messages_have_no_durations():
    real = Hypergraph.from_edges([[0, 1]] * 6, times=[0, 1, 30, 95, 400, 1000])
    real = dataclasses.replace(real, times=real.times * 7)
    assert np.isnan(noah_jax.evaluate(real, real)["durations"])


def test_effects_count_weights_as_repeats(school):
    edges, _, counts = groups_of(events_of(school))
    of_repeats = noah_jax.associations(school)["class"]
    for unit in (1, 1e-6):
        weighted = with_events(school, Events(edges, None, unit * counts))
        assert noah_jax.associations(weighted)["class"] == pytest.approx(of_repeats)
    assert of_repeats.ratio > 3 * noah_jax.associations(with_events(school, Events(edges)))["class"].ratio


def test_a_ratio_that_lies_in_the_weights_alone_is_found():
    pairs, team = list(itertools.combinations(range(24), 2)), np.arange(24) % 2
    weights = [7.5 if team[one] == team[other] else 1.5 for one, other in pairs]
    real = Hypergraph.from_edges([*pairs, [0, 1, 2]], team[:, None], attribute_names=["team"], weights=[*weights, 0])
    assert noah_jax.associations(real)["team"].ratio == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize(
    ("times", "wanted"),
    [
        (np.arange(5, 50, 5), 45),
        (np.add.outer(86400 * np.arange(3), np.arange(0, 20000, 20)).ravel(), 3 * 86400),
        (np.add.outer(24 * np.arange(12), [9, 10, 11]).ravel(), 14 * 24),
        (np.array(["2024-03-01T09:00:00", "2024-03-02T17:00:00", "2024-03-02T17:00:01"], "M8[s]"), 2 * 86400),
    ],
)
def test_a_period_keeps_the_days_in_place(times, wanted):
    assert period_of(times) == wanted
