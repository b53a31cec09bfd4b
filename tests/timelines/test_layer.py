"""Samples with timelines, from any generator."""

import dataclasses
import json
import zipfile

import jax
import numpy as np
import pandas
import pytest

import noah_jax
from noah_jax import InputError, InputWarning
from noah_jax.data.events import Events, groups_of
from noah_jax.data.hypergraph import edges_of, events_of, with_events
from noah_jax.data.ragged import Edges
from noah_jax.jobs.evaluate import evaluate_many, summarize
from noah_jax.metrics.mixing import homophily
from noah_jax.timelines.dealing import deal
from noah_jax.timelines.record import split
from noah_jax.timelines.ties import Ties, habits_of, with_habits
from tests.oracles import random_hypergraph

KEY, KEYS = jax.random.key(0), jax.random.split(jax.random.key(1), 5)
SIX = ("repeats", "durations", "pauses", "activity", "partners", "clock")


def timelines_of(hypergraph):
    found = {}
    for members, time in zip(hypergraph.edge_list(), hypergraph.times.tolist(), strict=True):
        found.setdefault(tuple(members), []).append(time)
    return {members: tuple(sorted(times)) for members, times in found.items()}


def test_an_infection_gets_as_far_as_on_the_real_events(school, school_model):
    means = summarize(evaluate_many(school, [noah_jax.generate(key, school_model) for key in KEYS]).measures)[0]
    assert means["reach"] < 0.3 and means["distinct"] < 0.05 and means["copied_events"] < 0.05
    # The planted pupils are nearly equally busy, so a small error in their activity is a large distance.
    assert max(means[name] for name in SIX if name != "activity") < 0.12 and means["activity"] < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hospital", "enron_mail"])
def test_real_contacts_and_mail(shared, name):
    real = noah_jax.read(shared / "data/timed" / name)
    model = noah_jax.fit(KEY, real, "noah-plus")
    samples = [noah_jax.generate(key, model) for key in KEYS]
    means = summarize(evaluate_many(real, samples).measures)[0]
    assert means["distinct"] < 0.05 and means["copied_events"] < 0.05
    assert np.nanmax([means[name] for name in SIX]) < 0.12
    for chance in (0.005, 0.02):
        theirs, *ours = (noah_jax.infection(KEY, one, chance).infected[-1] for one in (real, *samples))
        assert np.mean(ours) == pytest.approx(theirs, rel=0.3)


def test_groups_borrow_whole_timelines_in_the_order_of_time(school, school_model):
    sample, real = noah_jax.generate(KEY, school_model), set(timelines_of(school).values())
    assert np.mean([times in real for times in timelines_of(sample).values()]) > 0.97
    assert (np.diff(sample.times) >= 0).all() and sample.weights is None


def test_a_timeline_does_not_go_back_to_its_own_group(school):
    """Not even if the generator copies every real group."""
    groups, timelines = split(school)
    real = [timelines_of(school)[tuple(members)] for members in groups.edge_list()]
    lenders = deal(np.random.default_rng(0), timelines, edges_of(groups))
    borrowed = [tuple(timelines.times[timelines.offsets[at] : timelines.offsets[at + 1]]) for at in lenders]
    # Chance alone gives one back in each size, and a few single times are those of two groups.
    assert sum(ours == theirs for ours, theirs in zip(borrowed, real, strict=True)) <= 2


def test_the_model_file_says_what_it_holds_and_gives_the_same_samples(school_model, tmp_path):
    noah_jax.save_model(school_model, path := tmp_path / "model.npz")
    with np.load(path) as arrays:
        assert "real number, times and weights" in json.loads(arrays["header"].tobytes())["timelines"]
        kept = dict(arrays)
    first, again, other = (
        noah_jax.generate(key, model)
        for key, model in ((KEY, school_model), (KEY, noah_jax.load_model(path)), (KEYS[0], school_model))
    )
    assert timelines_of(first) == timelines_of(again) != timelines_of(other)
    for name in ("offsets", "times", "kind", "attendance"):
        np.savez(path, **{**kept, f"timelines/{name}": kept[f"timelines/{name}"][1:]})
        assert zipfile.is_zipfile(path)
        with pytest.raises(InputError, match="damaged"):
            noah_jax.load_model(path)


def test_no_stored_key_names_a_real_group(school):
    """With a value of its own for each node, the members' kinds would."""
    unique = dataclasses.replace(school, attributes=np.eye(60, dtype=bool), attribute_names=tuple(map(str, range(60))))
    for keys in split(unique)[1].guide.pools:
        assert np.unique(keys[keys > 0], return_counts=True)[1].min(initial=6) >= 6


def test_the_order_of_the_rows_does_not_matter(school):
    shuffled = with_events(school, events_of(school).take(np.random.default_rng(0).permutation(school.num_edges)))
    samples = [noah_jax.generate(KEY, noah_jax.fit(KEY, one, "hypercl")) for one in (school, shuffled)]
    assert samples[0].edge_list() == samples[1].edge_list() and np.array_equal(samples[0].times, samples[1].times)


@pytest.mark.parametrize("name", ["hyperlap", "hyperpa", "thera", "noah"])
def test_any_generator_takes_the_layer(school, name):
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, school, name, affinity="binary"))
    assert set(sample.times) <= set(school.times) and 0.3 < sample.num_edges / school.num_edges < 2


def test_repeats_in_a_plain_file_count_as_weights(school):
    plain = dataclasses.replace(school, times=None)
    with pytest.warns(InputWarning, match="repeats count as weights; --notimelines"):
        model = noah_jax.fit(KEY, plain, "hypercl")
    sample = noah_jax.generate(KEY, model)
    assert model.num_edges == len(timelines_of(school)) and sample.times is None and sample.weights is None
    scattered = noah_jax.generate(KEY, noah_jax.fit(KEY, plain, "hypercl", timelines=False))
    assert noah_jax.evaluate(plain, sample)["distinct"] < 0.1 and noah_jax.evaluate(plain, scattered)["distinct"] > 1
    assert noah_jax.fit(KEY, noah_jax.example(), "hypercl").timelines is None


def test_weights_come_out_in_their_own_unit(school):
    edges, _, counts = groups_of(events_of(school))
    samples = [
        noah_jax.generate(KEY, noah_jax.fit(KEY, with_events(school, Events(edges, None, unit * counts)), "hypercl"))
        for unit in (1.0, 0.125)
    ]
    assert samples[0].num_edges == edges.num_edges and set(samples[0].weights) <= set(counts)
    assert np.array_equal(samples[0].weights, 8 * samples[1].weights)


def test_the_null_model_keeps_its_exact_degrees(school):
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, school, "maxent", use_attributes=False, sweeps=6))
    assert np.array_equal(sample.degrees, school.degrees)
    assert sorted(zip(sample.sizes, sample.times, strict=True)) == sorted(zip(school.sizes, school.times, strict=True))
    assert noah_jax.fit(KEY, dataclasses.replace(school, times=None), "maxent", use_attributes=False).timelines is None


@pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
@pytest.mark.parametrize("protect", ["nodes", "hyperedges"])
def test_a_private_fit_drops_them_and_says_so(school, protect, tmp_path):
    settings = {"epsilon": 3, "protect": protect, "use_attributes": False}
    with pytest.warns(InputWarning, match="the times are dropped, since a private fit"):
        noah_jax.save_model(noah_jax.fit(KEY, school, "maxent", **settings), tmp_path / "model.npz")
    assert not [name for name in np.load(tmp_path / "model.npz") if "timelines" in name]
    with pytest.raises(InputError, match="drop --timelines"):
        noah_jax.fit(KEY, school, "maxent", timelines=True, **settings)


@pytest.mark.parametrize("count", [1, 500, 20_000])
def test_num_edges_counts_events(school_model, count):
    assert noah_jax.generate(KEY, school_model, count).num_edges == count


def test_a_homophily_holds_for_the_events_too(school, school_model):
    level = school.columns[0].codes
    assert homophily(edges_of(school), level) > 0.9
    samples = [noah_jax.generate(key, school_model, homophily={"class": 0.4}) for key in KEYS[:3]]
    assert np.mean([homophily(edges_of(sample), level) for sample in samples]) == pytest.approx(0.4, abs=0.02)


def test_a_homophily_holds_for_the_events_when_another_column_says_the_same(school_folder, tmp_path):
    rows = "".join(f"p{node},c{node // 15},room {node // 15}\n" for node in range(60))
    (tmp_path / "nodes.csv").write_text("node,class,room\n" + rows)
    real = noah_jax.read(school_folder / "events.csv", attributes=tmp_path / "nodes.csv")
    model = noah_jax.fit(KEY, real, "noah-plus", affinity="binary")
    for column in real.columns:
        samples = [noah_jax.generate(key, model, homophily={column.name: 0.4}) for key in KEYS[:3]]
        assert np.mean([homophily(edges_of(sample), column.codes) for sample in samples]) == pytest.approx(
            0.4, abs=0.03
        )


def crossing_share(sample):
    together = (incidence := noah_jax.convert.to_incidence(sample)) @ incidence.T
    together.setdiag(0)
    ties = together.tocoo()
    return ties.data @ (sample.copies[ties.row] != sample.copies[ties.col]) / ties.data.sum()


@pytest.mark.parametrize(("num_nodes", "coupling"), [(300, None), (300, 0), (300, 0.4), (300, 0.8), (170, 0.2)])
def test_the_coupling_is_the_share_of_the_ties_between_copies(school, school_model, num_nodes, coupling):
    sample, *others = (noah_jax.generate(key, school_model, num_nodes=num_nodes, coupling=coupling) for key in KEYS)
    wanted = 0.05 if coupling is None else coupling
    assert np.mean(list(map(crossing_share, (sample, *others)))) == pytest.approx(wanted, rel=0.1)
    assert np.bincount(sample.copies).min() == 60 and (np.diff(sample.times) >= 0).all()
    assert np.mean([one.num_edges for one in (sample, *others)]) / num_nodes == pytest.approx(
        school.num_edges / 60, rel=0.1
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [({}, "add that"), ({"num_nodes": 100}, "at least 120 nodes"), ({"num_nodes": 120}, "ask for 0 to 0.5,")],
)
def test_a_coupling_out_of_reach_is_refused(school_model, changes, message):
    with pytest.raises(InputError, match=message):
        noah_jax.generate(KEY, school_model, coupling=0.6, **changes)


def test_replacing_members_keeps_sizes_and_kinds_and_closes_the_gap(school):
    groups, rng = split(school)[0], np.random.default_rng(0)
    kind, real = school.columns[0].codes, habits_of(edges_of(groups), 60)
    kin = np.argsort(kind, kind="stable").reshape(4, 15)
    drawn = (rng.permuted(kin, axis=1)[kind[edge], range(len(edge))] for edge in edges_of(groups).to_lists())
    before = Edges.from_lists(list(drawn)).as_sets()
    after = with_habits(rng, before, kind, real, 32, np.ones(60, np.uint64))
    assert [sorted(kind[edge]) for edge in after.to_lists()] == [sorted(kind[edge]) for edge in before.to_lists()]
    gaps = [abs(habits_of(edges, 60).partners - real.partners).mean() for edges in (before, after)]
    assert gaps[1] < gaps[0] / 3


def test_embeddedness_is_its_formula(monkeypatch):
    monkeypatch.setattr("noah_jax.timelines.ties._STRONGEST_TIES", 25)  # all of them
    hypergraph = random_hypergraph(np.random.default_rng(0), 25, 60, 2)
    edges, num_nodes = edges_of(hypergraph), hypergraph.num_nodes
    amounts, incidence = np.arange(1.0, edges.num_edges + 1), noah_jax.convert.to_incidence(hypergraph).toarray()
    strength = incidence * amounts @ incidence.T * (1 - np.eye(num_nodes))
    busyness = np.log1p(strength.sum(1))
    by_tie = np.log1p(np.sqrt(strength) @ np.sqrt(strength)) - 0.75 * np.add.outer(busyness, busyness)
    wanted = [
        np.mean([np.log1p(strength[u, v] - own) + by_tie[u, v] for u in edge for v in edge if u < v] or [0])
        for edge, own in zip(edges.to_lists(), amounts, strict=True)
    ]
    assert Ties(edges, num_nodes).embeddedness(amounts) == pytest.approx(wanted)


def test_the_commands(noah, school_folder, tmp_path):
    status, printed, _ = noah("run", school_folder, "--model=noah-plus", "--affinity=binary", f"--out={tmp_path}/out")
    assert (
        status == 0 and "Timelines are in use" in printed and "an infection that reaches" in " ".join(printed.split())
    )
    assert "Time, real against generated" in (tmp_path / "out/report.html").read_text()
    assert list(pandas.read_csv(tmp_path / "out/generated/events.csv")) == ["edge", "time", "node"]
    stored = json.loads((tmp_path / "out/metrics.json").read_text())
    found = json.loads(noah("evaluate", school_folder, tmp_path / "out/generated", "--json")[1])
    assert [found[name] for name in (*SIX, "reach")] == [stored[name] for name in (*SIX, "reach")]

    model = tmp_path / "out/model.npz"
    for out in ("town", "town.json", "town.parquet"):
        changes = ("--num_nodes=180", "--periods=2", "--period_length=604800", "--coupling=0.1")
        printed = noah("sample", model, *changes, f"--out={tmp_path / out}")[1]
        assert "3 linked copies" in printed and "About 10%" in " ".join(printed.split())
        assert "pauses" in json.loads(noah("evaluate", school_folder, tmp_path / out, "--json")[1])
    assert pandas.read_csv(tmp_path / "town/nodes.csv")["copy"].value_counts().tolist() == [60] * 3
    assert noah_jax.read(tmp_path / "town.json").attribute_names == noah_jax.read(school_folder).attribute_names
    assert noah("sample", model, "--parts=2", f"--out={tmp_path}/parts")[0] == 0
    assert noah_jax.read(tmp_path / "parts").times is not None


def test_the_verdict_names_what_a_sample_lacks(noah, school_folder, tmp_path):
    _, printed, warned = noah("run", school_folder, "--model=hypercl", "--notimelines", f"--out={tmp_path}/plain")
    assert "the times are dropped" in warned and "it has no times" in " ".join(printed.split())
    printed = noah(
        "run", school_folder, "--model=maxent", "--nouse_attributes", "--sweeps=4", f"--out={tmp_path}/null"
    )[1]
    verdict = " ".join(printed.split()).partition("can mislead")[2]
    assert "the lengths of its meetings" in verdict and "an infection that reaches" in verdict
