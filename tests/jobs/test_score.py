"""`noah score` finds planted anomalies, and not merely the largest hyperedges."""

import json

import jax
import numpy as np
import pytest
from scipy import stats

import noah_jax
from noah_jax.jobs.score import below_usual

KEY = jax.random.key(0)


@pytest.mark.parametrize("fixture", ["example_model", "example_plus_model"])
def test_planted_groups_across_departments_come_first(noah, example, request, fixture, tmp_path):
    model, rng, dept = request.getfixturevalue(fixture), np.random.default_rng(0), example.attributes[:, :4].argmax(1)
    planted = [[example.node_ids[rng.choice(np.flatnonzero(dept == d))] for d in range(4)] for _ in range(10)]
    (tmp_path / "e.txt").write_text("".join(",".join(edge) + "\n" for edge in [*example.edge_list(), *planted]))
    noah_jax.save_model(model, tmp_path / "m.npz")
    rows = json.loads(noah("score", tmp_path / "m.npz", tmp_path / "e.txt", "--json")[1])
    assert sum(row["hyperedge"] > 600 for row in rows[:25]) >= 9
    usual = [row for row in rows if row["hyperedge"] <= 600]
    assert abs(stats.spearmanr(range(600), [len(row["members"]) for row in usual]).statistic) < 0.1
    scores = noah_jax.score(KEY, model, noah_jax.read(tmp_path / "e.txt", nodes=example))
    assert [row["log_likelihood"] for row in usual] == [scores[row["hyperedge"] - 1] for row in usual]


def test_a_few_hyperedges_are_compared_with_the_models_own(noah, example, example_plus_model, tmp_path):
    """The last is larger than any that was fitted, but all of one department."""
    ids, lines = example.node_ids, example.edge_list()[:3]
    lines += [[ids[node] for node in edge] for edge in ((0, 30, 70, 100), range(20, 34))]
    (tmp_path / "e.txt").write_text("".join(",".join(edge) + "\n" for edge in lines))
    noah_jax.save_model(example_plus_model, tmp_path / "m.npz")
    header, *rows = (line.split("\t") for line in noah("score", tmp_path / "m.npz", tmp_path / "e.txt")[1].splitlines())
    assert header == ["log_likelihood", "hyperedge", "size", "members", "surprise"]
    assert rows[0][1] == "4" and float(rows[0][4]) > 2


@pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
def test_the_attributes_that_come_with_the_hyperedges_count_in_python_and_in_the_command(
    noah, example, example_plus_model, tmp_path
):
    """Everybody gets another's row, so the real groups no longer fit."""
    memberships, table = noah_jax.convert.to_frames(example, raw=True)
    moved = noah_jax.convert.from_frames(memberships, table.sample(frac=1, random_state=0).set_axis(table.index))
    with pytest.warns(noah_jax.InputWarning, match="new population"):
        scores = noah_jax.score(KEY, example_plus_model, moved)
    usual = noah_jax.score(KEY, example_plus_model, example)
    assert scores.mean() < usual.mean() - 1
    noah_jax.save_model(example_plus_model, tmp_path / "m.npz")
    for name, data, expected in (("a", moved, scores), ("a.json", moved, scores), ("b", example, usual)):
        noah_jax.write(data, tmp_path / name)
        rows = json.loads(noah("score", tmp_path / "m.npz", tmp_path / name, "--json")[1])
        assert [row["log_likelihood"] for row in rows] == [expected[row["hyperedge"] - 1] for row in rows]
    with pytest.raises(noah_jax.InputError, match="need the model's attributes"):
        noah_jax.score(KEY, example_plus_model, noah_jax.convert.from_frames(memberships, table[["remote"]]))


def test_surprise_is_a_standard_score_at_common_and_at_rare_sizes():
    rng = np.random.default_rng(0)
    sizes = np.append(rng.integers(2, 6, 3000), rng.lognormal(4, 0.8, 400).astype(int) + 6)
    planted = rng.normal(size=len(sizes))
    found = below_usual(-7 * sizes + 0.5 * sizes * np.log(sizes) - planted * np.sqrt(sizes), sizes)
    assert abs(found - planted)[:3000].max() < 0.3 and np.corrcoef(found[3000:], planted[3000:])[0, 1] > 0.93
