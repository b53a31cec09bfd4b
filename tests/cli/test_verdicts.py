"""A measure with nothing to measure is absent, and a run says how it went."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import noah_jax
from experiments.synthetic import Planted
from noah_jax.data.hypergraph import edges_of, with_edges
from noah_jax.metrics.mixing import is_within_chance

COUNTED = ("HE", "HOHE", "NHS", "sizes", "degrees", "partners", "repeats", "near_duplicates")


@pytest.fixture(autouse=True)
def large_groups(tmp_path, monkeypatch):
    """Teams gather and floors do not, and no hyperedge has fewer than five members."""
    monkeypatch.chdir(tmp_path)
    real = Planted(6, 1, 12).draw(300, 0)
    real = with_edges(real, edges_of(real).take(np.flatnonzero(real.sizes > 4)))
    noah_jax.write(real, "data")
    noah_jax.write(real, "my $groups.txt")
    return real


def row(output, name):
    return " ".join(next(line for line in output.splitlines() if line.startswith(name + " ")).split()[1:])


def test_a_run_shows_what_is_absent_and_counts_the_rest(noah):
    output = noah("run", "data", "--model=noah", "--out=out")[1]
    assert row(output, "T3") == "absent absent no real hyperedge has 3 members"
    assert row(output, "mixing_missed:floor") == "absent absent the real mixing is within chance"
    assert float(row(output, "mixing_missed:team").split()[0]) < 0.3
    ending = " ".join(output.split("\n\n")[-1].split())
    assert ending.startswith("Smaller is closer")
    page, metrics = (
        Path("out/report.html").read_text(encoding="utf-8"),
        json.loads(Path("out/metrics.json").read_text()),
    )
    closer = sum(metrics["mean"][name] < metrics["reference"]["mean"][name] for name in COUNTED)
    assert (count := f"on {closer} of the 8 measures that exist here.") in ending
    assert count in page and page.count("<td>absent</td>") == 6 and "within chance" in page
    assert isinstance(metrics["T3"], float) and set(metrics["absent"]) == {"T2", "T3", "T4", "mixing_missed:floor"}
    assert metrics["associations"] == json.loads(noah("effects", "data", "--json")[1])
    assert f"By team, a node is {metrics['associations']['team']['ratio']:.2f} times" in page
    assert metrics["effects"] == metrics["associations"]


def test_a_failure_ends_with_a_command_that_does_better(noah):
    data = ["my $groups.txt", "--attributes=data/nodes.csv", "--columns=team,floor"]
    output = noah("run", *data, "--model=hyperlap", "--samples=1", "--out=out")[1]
    assert "does not beat" in " ".join(output.split())
    words = shlex.split(output.splitlines()[-1].removeprefix("Try next: noah "))
    assert words == ["run", *data, "--model=noah-plus", "--out=out-next"]
    assert "NoAH-plus beats" in " ".join(noah(*words, "--samples=1")[1].split())


def test_evaluate_and_compare_leave_out_what_is_absent(noah):
    output = noah("evaluate", "data", "data")[1]
    assert (row(output, "T2")[:6], row(output, "mixing_missed:floor")[:6], row(output, "HE")) == (
        "absent",
        "absent",
        "0",
    )
    assert json.loads(noah("evaluate", "data", "data", "--json")[1])["T2"] == 0
    words = ("compare", "data", "--models=hypercl,noah", "--samples=1")
    assert "T2 is absent and not ranked" in noah(*words)[1]
    best, other = json.loads(noah(*words, "--json")[1]).values()
    assert best["rank"] == pytest.approx(1 + np.mean([other["mean"][n] < best["mean"][n] for n in COUNTED]))


def test_mixing_is_within_chance_for_random_columns_and_not_for_a_weak_effect():
    real, rng = Planted(1.5, 1, 4).draw(1500, 0), np.random.default_rng(0)
    assert not is_within_chance(edges_of(real), real.columns[0])
    dealt = [is_within_chance(edges_of(real), real.columns[0].take(rng.permutation(200))) for _ in range(100)]
    assert np.mean(dealt) >= 0.93


def test_effects_needs_data_with_attributes(noah):
    assert "name a table of them with --attributes" in noah("effects", "my $groups.txt")[2]
    assert "from the data alone" in noah("effects", "model.npz")[2]
