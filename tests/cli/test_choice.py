"""Without --model, a run keeps the closer of two models, and says what its samples get wrong."""

import itertools
import json
import re
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest

import noah_jax
from noah_jax.metrics import basics


@pytest.fixture(autouse=True)
def school(tmp_path, monkeypatch):
    """Distinct pairs and triples within circles of eight friends, of which a class has three."""
    monkeypatch.chdir(tmp_path)
    rng, circles = np.random.default_rng(0), np.arange(96).reshape(12, 8)
    edges = {
        tuple(sorted(rng.choice(circle, rng.integers(2, 4), replace=False).tolist()))
        for circle in circles
        for _ in range(50)
    }
    real = noah_jax.Hypergraph.from_edges(sorted(edges), np.eye(4, dtype=bool)[np.arange(96) // 24])
    noah_jax.write(real, "data")
    return real


def plain_facts(hypergraph):
    edges = list(map(frozenset, hypergraph.edge_list()))
    partners = [len(set().union(*(edge for edge in edges if node in edge)) - {node}) for node in hypergraph.node_ids]
    return np.mean([len(edge) == 1 for edge in edges]), partners, 1 - len(set(edges)) / len(edges)


@pytest.mark.slow
def test_the_default_run_shows_both_and_writes_the_closer(noah, school):
    status, output, _ = noah("run", "data", "--samples=2", "--out=out")
    assert status == 0 and output.split()[:4] == ["measure", "noah", "noah-plus", "hypercl"]
    assert "NoAH-plus was kept" in " ".join(output.split()) and "hold the real node table" in output
    model, metrics = noah_jax.load_model("out/model.npz"), json.loads(Path("out/metrics.json").read_text())
    assert model.name == metrics["model"] == "noah-plus"
    assert noah_jax.read("out/generated").edge_list() == noah_jax.generate(jax.random.key(0), model).edge_list()
    counted = ["T2", "T3", "HE", "HOHE", "NHS", "sizes", "degrees", "partners", "repeats", "near_duplicates"]
    plain, plus = (metrics["models"][name] for name in ("noah", "noah-plus"))
    assert plus["rank"] == pytest.approx(1 + np.mean([plain["mean"][name] < plus["mean"][name] for name in counted]))
    assert "<th>NoAH</th><th>NoAH-plus</th>" in Path("out/report.html").read_text(encoding="utf-8")
    assert sorted(path.name for path in Path().iterdir()) == ["data", "out"]


def test_a_setting_of_noah_alone_gives_noah_and_the_verdict_names_its_faults(noah, school):
    output = noah("run", "data", "--w_size=1", "--samples=1", "--out=out")[1]
    text = " ".join(output.split())
    assert "Only NoAH was fitted, since NoAH-plus does not take that --w_size" in text and "--model=noah-plus" in text
    singletons, partners, repeats = plain_facts(noah_jax.read("out/generated"))
    assert f"{singletons:.0%} of its hyperedges have only one member, against 0% of the real ones" in text
    ours, theirs = map(float, re.findall(r"has ([\d.]+) distinct partners on average, against ([\d.]+)", text)[0])
    assert (ours, theirs) == pytest.approx((np.mean(partners), np.mean(plain_facts(school)[1])), abs=0.5)
    assert f"{repeats:.0%} of its hyperedges repeat another, against 0% of the real ones" in text


@pytest.mark.slow
def test_streamed_data_gets_both_models(noah, as_if_large):
    output = noah("run", "data", "--samples=1", "--steps=30", "--out=out")[1]
    assert output.split()[:4] == ["measure", "noah", "noah-plus", "hypercl"]
    assert noah_jax.load_model("out/model.npz").name == "noah-plus"


@pytest.mark.parametrize("is_large", [False, True])
def test_the_basics_are_the_plain_counts(example, request, is_large):
    if is_large:
        request.getfixturevalue("as_if_large")
    found, (_, partners, repeats) = basics.measure_basics(example), plain_facts(example)
    assert dict(itertools.compress(enumerate(found.partners), found.partners)) == Counter(partners)
    assert found.repeated_share == pytest.approx(repeats)


def test_the_basic_distances_of_a_planted_pair():
    real = noah_jax.Hypergraph.from_edges([[0, 1], [2, 3], [0, 2], [1, 3]])
    other = noah_jax.Hypergraph.from_edges([[0, 1], [0, 1], [0], [3]])
    found = noah_jax.evaluate(real, other)
    assert [found[name] for name in basics.BASICS] == pytest.approx([0.5, 0.5, 1.0, 1 / 3, 0])
