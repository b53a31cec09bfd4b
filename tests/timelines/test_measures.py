"""The measures against figures worked out by hand, and the infection against enumeration."""

import dataclasses
import datetime
import itertools

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax import Hypergraph
from noah_jax.data.events import Events, groups_of
from noah_jax.data.hypergraph import events_of, with_events
from noah_jax.timelines.infection import curves_of, trials_for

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


def simulated_reach(rng, edges, times, chance, recovery, immune):
    """One outbreak on five nodes, event by event."""
    since = {rng.choice(sorted(set(range(5)) - set(immune))): -1e-9}
    lasting = rng.exponential(recovery, 5)
    for time, edge in sorted(zip(times, edges, strict=True)):
        for giver, taker in itertools.permutations(edge, 2):
            is_infectious = 0 < time - since.get(giver, np.inf) <= lasting[giver]
            if is_infectious and taker not in immune and rng.random() < chance:
                since.setdefault(taker, time)
    return len(since) / 5


@pytest.mark.parametrize("immune", [[], [1]])
def test_recovery_and_immunity_are_those_of_a_plain_simulation(immune):
    edges, times = [[0, 1, 2], [1, 3], [3, 4], [2, 3], [0, 4], [1, 2, 4], [0, 3]], [0, 2, 2, 3, 7, 8, 12]
    rng, hypergraph = np.random.default_rng(0), Hypergraph.from_edges(edges, times=times)
    wanted = np.mean([simulated_reach(rng, edges, times, 0.6, 4, immune) for _ in range(20_000)])
    found = noah_jax.infection(KEY, hypergraph, 0.6, recovery=4, immune=immune, runs=5000).infected
    assert found[-1] == pytest.approx(wanted, abs=0.008) and (np.diff(found) >= 0).all()


def test_a_pass_after_a_wait_has_the_chance_of_an_exponential_time():
    """Node c only sets the first time. On dates the recovery is in days."""
    times = np.array(["2024-03-01T08:00", "2024-03-04T08:00"], "M8[m]")
    late = Hypergraph.from_edges([["c"], ["a", "b"]], times=times)
    for recovery in (2, datetime.timedelta(days=2), np.timedelta64(48, "h")):
        curve = noah_jax.infection(KEY, late, 1, recovery=recovery, immune=["c"], runs=2000)
        assert curve.infected[-1] == pytest.approx((1 + np.exp(-1.5)) / 3, abs=0.008)
    assert not noah_jax.infection(KEY, late, 1, immune=late.node_ids).infected.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recovery": 0}, "give a positive number"),
        ({"recovery": datetime.timedelta(days=2)}, "in the unit of the times"),
        ({"immune": ["p1", "nobody"]}, "immune: node 'nobody' is not among"),
    ],
)
def test_a_bad_recovery_or_immune_node_is_refused(school, options, message):
    with pytest.raises(noah_jax.InputError, match=message):
        noah_jax.infection(KEY, school, 0.1, **options)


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
