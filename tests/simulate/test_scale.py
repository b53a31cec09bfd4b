"""Other sizes, synthetic nodes, and steered columns."""

import json
import re
from collections import Counter

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

import noah_jax
from experiments.synthetic import close_in_age, with_columns
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.sources import source_columns
from noah_jax.metrics.mixing import homophily
from noah_jax.simulate.nodes import synthetic_nodes

KEY = jax.random.key(0)


@pytest.fixture(params=["noah", "noah-plus"])
def model(request):
    return request.getfixturevalue("example_model" if request.param == "noah" else "example_plus_model")


def dept_homophily(hypergraph):
    dept = hypergraph.attributes[:, :4].argmax(1)
    shares = [
        np.mean([dept[u] == dept[v] for u in e for v in e if u != v])
        for e in edges_of(hypergraph).to_lists()
        if len(e) > 1
    ]
    return np.mean(shares)


def mean_companions(model, num_nodes):
    """Over several samples, since one varies by 4% with its bridges."""
    samples = (noah_jax.generate(jax.random.key(seed), model, num_nodes=num_nodes) for seed in range(8))
    return np.mean([(incidence @ incidence.T > 0).sum(1) for incidence in map(noah_jax.convert.to_incidence, samples)])


@pytest.mark.parametrize("num_nodes", [70, 1200, 1290])
def test_sizes_degrees_and_mixing_hold_at_any_size(model, num_nodes):
    own, scaled = noah_jax.generate(KEY, model), noah_jax.generate(KEY, model, num_nodes=num_nodes)
    assert (scaled.num_nodes, scaled.num_edges) == (num_nodes, 5 * num_nodes)
    assert scaled.sizes.mean() == pytest.approx(own.sizes.mean(), rel=0.1)
    assert not set(scaled.node_ids) & set(own.node_ids)
    assert (scaled.attributes[:, :4].sum(1) == 1).all()
    incidence = noah_jax.convert.to_incidence(scaled)
    assert np.bincount(connected_components(incidence @ incidence.T)[1]).max() > 0.98 * (scaled.degrees > 0).sum()
    if num_nodes > 1000:
        assert stats.ks_2samp(own.degrees, scaled.degrees).statistic < 0.12
        assert dept_homophily(scaled) == pytest.approx(dept_homophily(own), abs=0.04)
        senior = [h.degrees[h.attributes[:, 5]].mean() / h.degrees.mean() for h in (own, scaled)]
        assert senior[1] == pytest.approx(senior[0], rel=0.1)
    assert noah_jax.generate(KEY, model, 333, num_nodes=num_nodes).num_edges == 333


@pytest.mark.slow
@pytest.mark.parametrize("num_nodes", [1200, 1290])
def test_nodes_keep_to_about_as_many_companions_so_communities_do_not_swell(model, num_nodes):
    assert mean_companions(model, num_nodes) < 1.3 * mean_companions(model, None)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.25, 0.9])
def test_homophily_is_set_while_sizes_hold(model, example, share):
    steered = noah_jax.generate(KEY, model, num_nodes=1200, homophily={"dept": share})
    assert dept_homophily(steered) == pytest.approx(share, abs=0.025)
    assert steered.sizes.mean() == pytest.approx(noah_jax.generate(KEY, model, 6000).sizes.mean(), rel=0.05)


@pytest.mark.slow
def test_a_share_out_of_reach_is_refused_with_the_range(model):
    """Two values cannot keep apart in hyperedges of five."""
    with pytest.raises(noah_jax.InputError, match="cannot be reached") as refusal:
        noah_jax.generate(KEY, model, homophily={"remote": 0.05})
    low, high = map(float, re.findall(r"([\d.]+) to ([\d.]+)", str(refusal.value))[0])
    assert 0.25 < low < 0.55 and high > 0.8


@pytest.mark.parametrize(("name", "affinity"), [("noah", "binary"), ("noah", "native"), ("noah-plus", "native")])
@pytest.mark.slow
def test_an_effect_of_0_makes_a_column_as_good_as_shuffled(name, affinity):
    real = close_in_age(300, 1200)
    model = noah_jax.fit(KEY, real, name, affinity=affinity, steps=120)
    samples = [noah_jax.generate(KEY, model, effect={"age": factor}) for factor in (0, 0.3, 1)]
    none, some, whole = (noah_jax.evaluate(real, sample, mixing=True)["mixing_missed:age"] for sample in samples)
    assert none == pytest.approx(1, abs=0.15) and whole < some < none
    assert samples[0].sizes.mean() == pytest.approx(samples[2].sizes.mean(), rel=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("effect", [{"dept": 10}, {"dept": 2}, {"dept": 6, "remote": 0}])
def test_an_effect_keeps_the_sizes_or_is_refused_with_a_range_that_does(model, example, effect):
    try:
        sample = noah_jax.generate(KEY, model, 3000, effect=effect)
    except noah_jax.InputError as refusal:
        ranges = [tuple(map(float, ends)) for ends in re.findall(r"([\d.]+) to ([\d.]+)", str(refusal))]
        assert ranges[0][0] <= 1 < ranges[0][1] < effect["dept"]
        nearest = {name: float(np.clip(effect[name], *ends)) for name, ends in zip(effect, ranges, strict=False)}
        sample = noah_jax.generate(KEY, model, 3000, effect=nearest)
    assert sample.sizes.mean() == pytest.approx(example.sizes.mean(), rel=0.08)
    assert dept_homophily(sample) > dept_homophily(example) + 0.05


@pytest.mark.slow
def test_an_effect_of_0_leaves_a_ratio_of_1_beside_the_other_columns(model):
    found = noah_jax.associations(noah_jax.generate(KEY, model, 12_000, effect={"remote": 0}))
    assert found["remote"].ratio == pytest.approx(1, abs=0.05) and found["dept"].ratio > 8


def test_rare_rows_are_composed_and_exclusions_hold():
    rng = np.random.default_rng(0)
    city = rng.integers(12, size=300)
    columns = {
        "city": np.char.add("c", city.astype(str)),
        "country": np.char.add("k", (city // 4).astype(str)),
        "team": rng.choice(list("abcde"), 300),
        "pay": (1000 * (city // 4) + rng.lognormal(6, 0.5, 300)).round(2),
    }
    real, donors = with_columns(edges_of(close_in_age(300, 5)), columns), np.arange(3000) % 300
    nodes = synthetic_nodes(rng, real, donors, lambda: edges_of(real))
    rows, known = (list(zip(*(column.values for column in h.columns), strict=True)) for h in (nodes, real))
    assert np.mean([row in set(known) for row in rows]) < 0.01
    assert {row[:2] for row in rows} == {row[:2] for row in known}
    assert np.corrcoef([row[3] for row in rows], columns["pay"][donors])[0, 1] > 0.8
    assert all(
        float(cell) == number for cell, number in zip(nodes.columns[3].cells, nodes.columns[3].numbers, strict=True)
    )

    del columns["pay"]
    real = with_columns(edges_of(real), columns)
    rows, known = (
        list(zip(*(c.values for c in h.columns), strict=True))
        for h in (synthetic_nodes(rng, real, donors, lambda: edges_of(real)), real)
    )
    kept = np.array([row == known[donor] for row, donor in zip(rows, donors, strict=True)])
    sharing = np.array([known.count(row) for row in known])[donors]
    assert kept[sharing >= 5].all() and kept[sharing < 5].mean() < 0.15
    assert Counter(row[2] for row in rows) == pytest.approx(
        {k: 10 * v for k, v in Counter(r[2] for r in known).items()}, rel=0.03
    )


def test_trades_keep_the_memberships_of_attributes_that_busy_nodes_have():
    """The more attributes a node has, the busier it is, so blind trades would take memberships from all of them."""
    rng = np.random.default_rng(0)
    attributes = rng.random((300, 10)) < rng.beta(1, 4, (300, 1))
    chances = (1.0 + attributes.sum(1)) ** 2
    edges = [rng.choice(300, 3, replace=False, p=chances / chances.sum()) for _ in range(3000)]
    real, donors = noah_jax.Hypergraph.from_edges(edges, attributes), np.arange(3000) % 300

    def memberships_kept(sample):
        nodes = synthetic_nodes(rng, real, donors, lambda: sample)
        return real.degrees[donors] @ nodes.attributes / (10 * real.degrees @ attributes)

    assert memberships_kept(edges_of(real).slice(0, 1)).mean() < 0.95
    np.testing.assert_allclose(memberships_kept(edges_of(real)), 1, atol=0.02)


@pytest.mark.slow
def test_several_homophilies_hold_together(example_model):
    shares = {"dept": 0.5, "senior": 0.7}
    sample = noah_jax.generate(KEY, example_model, 6000, homophily=shares)
    found = {column.name: homophily(edges_of(sample), column.codes) for column, _ in source_columns(sample)}
    assert {name: found[name] for name in shares} == pytest.approx(shares, abs=0.02)


def test_a_larger_population_keeps_the_sizes(example, example_model):
    larger = noah_jax.Hypergraph.from_edges(
        [], np.tile(example.attributes, (4, 1)), attribute_names=example.attribute_names
    )
    kept = noah_jax.generate(KEY, example_model, 3000, nodes=larger)
    assert kept.sizes.mean() == pytest.approx(example.sizes.mean(), rel=0.06)


def test_the_command_writes_the_node_table_and_refuses_at_once(noah, example, example_model, tmp_path):
    noah_jax.save_model(example_model, path := tmp_path / "model.npz")
    status, _, _ = noah("sample", path, "--num_nodes=500", "--homophily=dept:0.5", f"--out={tmp_path / 'big.txt'}")
    assert status == 0
    again = noah_jax.read(tmp_path / "big.txt", attributes=tmp_path / "big.nodes.csv")
    assert again.attribute_names == example_model.nodes.attribute_names
    assert dept_homophily(again) == pytest.approx(0.5, abs=0.04)
    assert (
        noah(
            "sample",
            path,
            f"--attributes={tmp_path / 'big.nodes.csv'}",
            "--keep_sizes",
            f"--out={tmp_path / 'on.json'}",
        )[0]
        == 0
    )
    noah_jax.write(example, tmp_path / "data")
    measures = json.loads(noah("evaluate", tmp_path / "data", tmp_path / "big.txt", "--json")[1])
    assert measures == pytest.approx(noah_jax.evaluate(example, again)) and measures["HE"] > 0.2
    assert len(json.loads((tmp_path / "on.json").read_text())["nodes"]) == 500
    for flag in (
        "--num_nodes=1000000000",
        "--num_nodes=0",
        "--homophily=dept",
        "--homophily=dept:2",
        "--effect=nope:0",
    ):
        status, _, error = noah("sample", path, flag, f"--out={tmp_path / 'no.txt'}")
        assert (status, error.count("\n")) == (2, 1), flag
    assert not (tmp_path / "no.txt").exists()


def test_a_homophily_holds_on_composed_rows():
    """Every row is unique, and the steered column had no effect, so it is the first that would be traded."""
    base, rng = close_in_age(200, 900), np.random.default_rng(1)
    real = with_columns(edges_of(base), {"age": base.columns[0].values, "team": rng.choice(list("abc"), 200)})
    sample = noah_jax.generate(KEY, noah_jax.fit(KEY, real), num_nodes=2000, homophily={"team": 0.7})
    assert homophily(edges_of(sample), sample.columns[1].codes) == pytest.approx(0.7, abs=0.025)
