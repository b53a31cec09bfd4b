"""Further periods, absences and friends, against planted ones."""

import dataclasses
import datetime
import itertools
import zoneinfo

import jax
import numpy as np
import pandas
import pytest

import noah_jax
from experiments.timed import away_share, returning_after
from noah_jax import Hypergraph, InputError
from noah_jax.data.hypergraph import edges_of, events_of, with_events
from noah_jax.timelines.calendar import day_starts, later_times
from noah_jax.timelines.presence import Presence
from noah_jax.timelines.record import split

KEY, KEYS = jax.random.key(0), jax.random.split(jax.random.key(1), 3)
DAY, WEEK = 86400, 7 * 86400
MONDAY = 1_709_510_400  # 4 March 2024, in Unix time


def office(num_days, friendly=0.7, seed=0):
    """120 people in four teams, each away on a quarter of the days. A meeting is with one of two friends, or anyone."""
    rng, edges, times = np.random.default_rng(seed), [], []
    for day in range(num_days):
        is_there = rng.random(120) > 0.25
        for one in rng.choice(np.flatnonzero(is_there), 500):
            other = one // 3 * 3 + rng.integers(3) if rng.random() < friendly else rng.integers(120)
            if other != one and is_there[other]:
                start, length = (
                    MONDAY + WEEK * (day // 5) + DAY * (day % 5) + 32400 + 60 * rng.integers(480),
                    rng.geometric(0.4),
                )
                edges += [[one, other]] * length
                times += range(start, start + 60 * length, 60)
    return Hypergraph.from_edges(edges, np.eye(4)[np.arange(120) // 30], times=times)


@pytest.fixture(scope="module")
def week():
    return office(5)


@pytest.fixture(scope="module")
def model(week):
    return noah_jax.fit(KEY, week, "noah-plus", affinity="binary")


def presence_table(hypergraph):
    table = np.zeros((hypergraph.num_nodes, 5), bool)
    table[hypergraph.members, (hypergraph.times[edges_of(hypergraph).owners] - MONDAY) // DAY] = True
    return table


@pytest.mark.parametrize(
    ("times", "length", "shift"),
    [
        (np.array(["2024-03-04T09:00", "2024-03-08T17:00"], "M8[s]"), None, WEEK),
        (np.array(["2024-03-04T09:00", "2024-03-04T17:00"], "M8[ms]"), None, 1000 * WEEK),
        (np.array(["2024-03-24", "2024-03-31"], "M8[D]"), None, 14),
        (np.array(["2024-03-04T09:00", "2024-03-04T17:00"], "M8[s]"), 1, DAY),
        (np.array(["2024-03-04T09:00", "2024-03-04T17:00"], "M8[s]"), datetime.timedelta(hours=12), DAY // 2),
        (np.array([MONDAY, MONDAY + 11 * DAY]), None, 2 * WEEK),
        (np.array([MONDAY + 0.5, MONDAY + DAY]), None, WEEK),
        (np.array([MONDAY, MONDAY + DAY]) * 1000, None, 1000 * WEEK),
        (np.array([5, 45]), 50, 50),
        (np.array([0.25, 1.0]), 1.5, 1.5),
    ],
)
def test_dates_and_unix_times_go_on_by_weeks_and_others_as_told(times, length, shift):
    second, third = later_times(times, 3, length, None)
    assert second.dtype == times.dtype and (second == times + shift).all() and (third == times + 2 * shift).all()


@pytest.mark.parametrize(
    ("times", "changes", "message"),
    [
        ([0, 4 * DAY], {}, "say with --period_length .* they span 345600"),
        ([20240330, 20240331], {}, "no dates or Unix times"),
        ([0, 100], {"period_length": 100}, "the times span 100; give more"),
        ([0, 100], {"period_length": -1}, "give a positive number"),
        ([0, 100], {"period_length": 1e30}, "later than the clock can count"),
        ([0, 100], {"period_length": 200, "time_zone": "Europe/Paris"}, "needs dates or Unix times"),
        ([MONDAY, MONDAY + 1], {"time_zone": "Europe/Atlantis"}, "there is no time zone"),
        (None, {}, "needs a model with times"),
    ],
)
def test_periods_that_cannot_be_known_are_refused(times, changes, message):
    model = noah_jax.fit(KEY, Hypergraph.from_edges([[0, 1], [1, 2]], times=times), "hypercl")
    with pytest.raises(InputError, match=message):
        noah_jax.generate(KEY, model, periods=2, **changes)


@pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
@pytest.mark.parametrize("source", ["parquet", "parts", "text", "contacts", "python", "unix"])
def test_local_hours_stay_across_the_change_to_summer_time(source, tmp_path, noah):
    zone = zoneinfo.ZoneInfo("Europe/Berlin")
    moments = [datetime.datetime(2024, 3, day, hour, tzinfo=zone) for day in range(25, 30) for hour in (9, 16)]
    edges = list(itertools.combinations("abcde", 2))
    rows = [(edge, moments[edge], node) for edge in range(10) for node in edges[edge]]
    table, path, flags = pandas.DataFrame(rows, columns=["edge", "time", "node"]), tmp_path / "events.csv", []
    if source == "parts":
        (path := tmp_path / "parts").mkdir()
        (path / "nodes.csv").write_text("node\na\nb\nc\nd\ne\n")
        table.to_parquet(path / "part-0.parquet")
    elif source == "parquet":
        table.to_parquet(path := tmp_path / "events.parquet")
    elif source == "contacts":
        path.write_text("".join(f"{t:%Y-%m-%d %H:%M %Z},{u},{v}\n" for t, (u, v) in zip(moments, edges, strict=True)))
    else:
        table.assign(
            time=table.time.map(lambda t: int(t.timestamp()) if source == "unix" else f"{t:%Y-%m-%d %H:%M %Z}")
        ).to_csv(path, index=False)
        flags = ["--time_zone=Europe/Berlin"] * (source == "unix")
    real = noah_jax.read(path, format="contacts" if source == "contacts" else None)
    real = Hypergraph.from_edges(edges, times=moments) if source == "python" else real
    noah_jax.save_model(noah_jax.fit(KEY, real, "hypercl"), tmp_path / "model.npz")
    assert noah("sample", tmp_path / "model.npz", "--periods=3", *flags, f"--out={tmp_path}/long.csv")[0] == 0
    written = pandas.read_csv(tmp_path / "long.csv").time
    local = pandas.to_datetime(written, utc=True, unit="s" if source == "unix" else None).dt.tz_convert(zone)
    assert (
        set(local.dt.hour) == {9, 16} and local.dt.weekday.max() <= 4 and local.max().date() > datetime.date(2024, 4, 7)
    )


@pytest.mark.parametrize("unit", [1, 60, 1 / 1000])
def test_days_are_found_on_a_clock_that_counts_from_a_noon(week, unit):
    times = week.times[week.times >= MONDAY + DAY // 2]
    wanted = [times[times >= MONDAY + day * DAY].min() - times.min() for day in range(5)]
    assert (day_starts((times - times.min()) / unit) * unit).tolist() == pytest.approx(wanted)
    assert len(day_starts(np.arange(0, 10**6, 120))) == 1


def test_nodes_are_away_as_often_as_the_real_ones_but_on_the_days_of_others(week, model):
    samples, real = [noah_jax.generate(key, model) for key in jax.random.split(KEY, 12)], presence_table(week)
    assert away_share(week) == pytest.approx(0.25, abs=0.03)
    assert np.mean(list(map(away_share, samples))) == pytest.approx(away_share(week), abs=0.025)
    by_day = np.mean([presence_table(sample).sum(0) for sample in samples], 0)
    assert by_day / by_day.mean() == pytest.approx(real.sum(0) / real.sum(0).mean(), abs=0.03)
    for sample in samples:
        assert set(sample.times) <= set(week.times)
        assert presence_table(sample)[~real].mean() > 0.45  # a sample does not say who really was away


def test_the_model_does_not_say_whose_an_absence_was():
    """Two like people exchange their Monday and Tuesday, and so their absences."""
    edges = list(itertools.combinations(range(6), 2))

    def stored(first, second):
        rows = [(edge, day) for day in range(5) for edge in edges if (first, second, -1, -1, -1)[day] not in edge]
        real = Hypergraph.from_edges([edge for edge, _ in rows], times=[MONDAY + DAY * day for _, day in rows])
        return split(real)[1].presence

    one, other = stored(0, 2), stored(2, 0)
    assert len(one.changes) == 4 and all(map(np.array_equal, one, other))


@pytest.mark.parametrize("num_days", [5, 64, 200])
def test_the_bits_of_the_days_are_those_of_the_table(num_days):
    rng = np.random.default_rng(0)
    is_away = np.cumsum(rng.random((30, num_days)) < 0.2, 1) % 2 == 1
    changes = np.flatnonzero(np.diff(np.pad(is_away, ((0, 0), (1, 1)))))
    presence = Presence(np.arange(num_days), changes, np.zeros(30, int), np.arange(30))
    assert np.array_equal(presence.is_away(*np.indices(is_away.shape)), is_away)
    is_there = np.logical_or.reduceat(~is_away, np.unique(np.arange(64) * num_days // 64), axis=1)
    assert presence.days_there().tolist() == [sum(int(bit) << at for at, bit in enumerate(row)) for row in is_there]


@pytest.mark.parametrize("friendly", [0.4, 0.85])
def test_friends_return_as_in_the_weeks_that_were_not_seen(friendly):
    real = office(10, friendly)
    first = with_events(real, events_of(real).take(np.flatnonzero(real.times < MONDAY + WEEK)))
    model = noah_jax.fit(KEY, first, "noah-plus", affinity="binary")
    samples = [noah_jax.generate(key, model, periods=2) for key in KEYS]
    found = np.mean([returning_after(sample, MONDAY + WEEK) for sample in samples])
    assert found == pytest.approx(returning_after(real, MONDAY + WEEK), abs=0.07)


@pytest.mark.parametrize("changes", [{"num_nodes": 360, "coupling": 0.5}, {"num_edges": 1500}], ids=["copies", "few"])
def test_friends_return_in_other_requests_too(model, changes):
    sample = noah_jax.generate(KEY, model, periods=2, **changes)
    assert returning_after(sample, MONDAY + WEEK) > 0.6 * model.timelines.returning
    assert away_share(sample) > 0.2


def test_each_period_has_the_week_and_events_of_its_own(week, model):
    first, sample = noah_jax.generate(KEY, model), noah_jax.generate(KEY, model, periods=3)
    period, in_period = np.divmod(sample.times - MONDAY, WEEK)
    assert set(in_period + MONDAY) <= set(week.times) and (np.diff(sample.times) >= 0).all()
    assert (
        np.bincount(period) == pytest.approx([week.num_edges] * 3, rel=0.05) and (period == 0).sum() == first.num_edges
    )
    stamps = edges_of(sample).fingerprints() + in_period.astype(np.uint64)
    for one, other in ((0, 1), (1, 2)):
        assert np.isin(stamps[period == one], stamps[period == other]).mean() < 0.1
    partners = [len(np.unique(edges_of(sample).fingerprints()[period == own])) for own in range(3)]
    assert partners == pytest.approx([model.num_edges] * 3, rel=0.03)


def test_the_null_model_keeps_its_degrees_in_every_period(week):
    model = noah_jax.fit(KEY, week, "maxent", use_attributes=False, sweeps=6)
    assert np.array_equal(noah_jax.generate(KEY, model, periods=2).degrees, 2 * week.degrees)


def test_times_without_days_have_friends_and_no_absences(week):
    ranks = np.unique(week.times, return_inverse=True)[1]
    model = noah_jax.fit(KEY, dataclasses.replace(week, times=120 * ranks), "noah-plus", affinity="binary")
    sample = noah_jax.generate(KEY, model, periods=2, period_length=10**6)
    wanted = returning_after(office(10), MONDAY + WEEK)
    assert model.timelines.presence is None and returning_after(sample, 10**6) == pytest.approx(wanted, abs=0.07)
