"""Synthetic nodes carry nobody's own values, and keep what holds in every real row."""

import json

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import around_seeds, with_columns
from noah_jax.data.hypergraph import edges_of
from noah_jax.simulate.nodes import synthetic_nodes

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
COUNT = 150


def real_with(**columns):
    return with_columns(around_seeds(np.random.default_rng(0), np.full((COUNT, COUNT), 0.02), 300), columns)


def made_from(real):
    nodes = synthetic_nodes(np.random.default_rng(1), real, np.arange(10 * COUNT) % COUNT, lambda: edges_of(real))
    return {column.name: column.values for column in nodes.columns}


@pytest.mark.parametrize("out", ["town", "town.json", "town.txt", "town --parts=2"])
def test_no_file_of_a_sample_has_a_rare_label_or_number(noah, tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    middle = np.where(
        np.arange(COUNT) < 30, [f"Secret{node // 2}" for node in range(COUNT)], rng.choice(["Lee", "Ann"], COUNT)
    )
    tags = np.where(np.arange(COUNT) < 4, "chess;Hidden", rng.choice(["chess;golf", "golf", "chess"], COUNT))
    pay = rng.choice(np.arange(2_000_001, 9_000_000, 7), COUNT, replace=False)
    noah_jax.write(real := real_with(middle=middle, tags=tags, pay=pay), "data")
    noah_jax.save_model(noah_jax.fit(jax.random.key(0), real, affinity="binary", steps=2), "model.npz")
    status, output, _ = noah("sample", "model.npz", "--num_nodes=400", *f"--out={out}".split())
    assert status == 0 and "Secret" not in output
    files = [path for start in tmp_path.glob("town*") for path in (start, *start.rglob("*")) if path.is_file()]
    text = "".join(path.read_text() for path in files)
    assert "Lee" in text and "rare-15" in text
    assert [word for word in ("Secret", "Hidden", *map(str, pay)) if word in text] == []
    assert json.loads(noah("evaluate", "data", out.split()[0], "--json")[1])["HE"] > 0


def test_made_up_labels_serve_again_as_a_population(noah, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    real = real_with(team=np.char.add("Secret", (np.arange(COUNT) // 3).astype(str)))
    noah_jax.save_model(noah_jax.fit(jax.random.key(0), real, affinity="binary", steps=2), "model.npz")
    noah("sample", "model.npz", "--num_nodes=300", "--out=town")
    assert noah("sample", "model.npz", "--attributes=town/nodes.csv", "--nokeep_sizes", "--out=next")[::2] == (0, "")
    again = noah_jax.read("next")
    assert again.attributes.any(1).all() and "Secret" not in str(again.attribute_names)


@pytest.mark.parametrize(("code", "holders"), [(999, 3), (999, 20), (99, 6), (-1, 2), (-9, 30)])
def test_no_number_lands_between_a_code_and_the_real_values(code, holders):
    age = np.where(np.arange(COUNT) < holders, code, np.random.default_rng(0).integers(19, 66, COUNT))
    made = made_from(real_with(age=age))["age"]
    assert ((made == code) | ((made >= 19) & (made <= 65))).all()
    assert (made == code).sum() == (10 * holders if holders >= 5 else 0)


def test_orders_gaps_and_sums_hold_while_the_rare_numbers_move():
    rng = np.random.default_rng(0)
    arrived = np.datetime64("2020-01-01") + rng.integers(1500, size=COUNT)
    left, age, price = (
        arrived + rng.integers(1, 30, COUNT),
        rng.integers(18, 90, COUNT),
        rng.uniform(5, 900, COUNT).round(2),
    )
    real = real_with(
        arrived=arrived, team=rng.choice(list("abc"), COUNT), left=np.where(np.arange(COUNT) % 9, left.astype(str), ""),
        review=arrived + 90, age=age, born=2024 - age, price=price, shipped=(price + 4.95).round(2),
    )  # fmt: skip
    made, known = made_from(real), {column.name: column.values for column in real.columns}
    stay = made["left"] - made["arrived"]
    assert np.nanmin(stay) >= 1 and np.nanmean(stay) == pytest.approx(
        np.nanmean(known["left"] - known["arrived"]), rel=0.15
    )
    assert np.isnan(stay).mean() == pytest.approx(1 / 9, abs=0.01)
    assert (made["review"] - made["arrived"] == 90).all() and (made["age"] + made["born"] == 2024).all()
    np.testing.assert_allclose(made["shipped"] - made["price"], 4.95)
    assert max(np.isin(made[name], known[name]).mean() for name in ("arrived", "left", "price")) < 0.03


RNG = np.random.default_rng(0)
SPARSE = RNG.choice(np.arange(20_000, 400_000), COUNT, replace=False)


@pytest.mark.parametrize(
    ("name", "values", "is_kept"),
    [
        ("payroll_id", SPARSE, False),
        ("employeeNumber", SPARSE, False),
        ("govtrack", 412_000 + RNG.permutation(300)[:COUNT], False),
        ("contact", RNG.integers(2_000_000_000, 9_000_000_000, COUNT), False),
        ("thomas_id", np.where(np.arange(COUNT) % 3, SPARSE.astype(str), ""), False),
        ("salary", SPARSE, True),
        ("amount paid", SPARSE, True),
        ("number of followers", SPARSE, True),
        ("created", RNG.integers(1_500_000_000, 1_700_000_000, COUNT), True),
        ("dept_id", RNG.integers(12, size=COUNT) + 2, True),
    ],
)
def test_identifiers_are_left_out_unless_they_are_asked_for(tmp_path, name, values, is_kept):
    (tmp_path / "e.txt").write_text("p0,p1\n")
    (tmp_path / "t.csv").write_text(f"node,{name}\n" + "".join(f"p{i},{value}\n" for i, value in enumerate(values)))
    found = noah_jax.read(tmp_path / "e.txt", attributes=tmp_path / "t.csv")
    assert len(found.columns) == is_kept != any("identifiers" in note for note in found.notes)
    assert noah_jax.read(tmp_path / "e.txt", attributes=tmp_path / "t.csv", columns=[name]).columns[0].kind == "number"


@pytest.mark.slow
@pytest.mark.parametrize("case", ["unique-values-copied", "synthetic-breaks-rule", "missing-code-as-number"])
def test_the_reference_cases(shared, case):
    folder, key = shared / "faults/results" / case, jax.random.key(0)
    real = noah_jax.read(folder / "groups.txt", attributes=folder / "people.csv")
    made = {c.name: c.values for c in noah_jax.generate(key, noah_jax.fit(key, real), num_nodes=1500).columns}
    is_right = {
        "unique-values-copied": lambda: set(made) == {"unit", "born", "hours"},
        "synthetic-breaks-rule": lambda: (made["arrived"] < made["left"]).all(),
        "missing-code-as-number": lambda: np.isin(made["age"], [*range(19, 66), 999]).all(),
    }
    assert is_right[case]()
