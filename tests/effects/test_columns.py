"""Missing values and numbered codes, against planted ratios and the dense regression."""

import json

import numpy as np
import pytest

import noah_jax
from experiments.synthetic import around_seeds, close_in_age, with_columns
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.ragged import Edges
from tests.oracles import dense_regression

pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")


def pairs_by(value, ratio, rng, count=6000):
    chances = np.where(value[:, None] == value[None], ratio, 1.0) * (1 - np.eye(len(value)))
    drawn = rng.choice(chances.size, count, p=chances.ravel() / chances.sum())
    return Edges.from_lists(np.sort(np.column_stack(np.divmod(drawn, len(value)))).tolist())


def blanked(values, is_blank):
    return np.where(is_blank, "", values.astype(str))


@pytest.mark.parametrize("labels", [list("abcd"), ["yes", "no"], [1.5, 2.5, 3.5, 4.5], ["a;x", "b;y", "c;z"]])
def test_blanking_half_of_a_column_keeps_its_planted_ratio(labels):
    rng = np.random.default_rng(0)
    value = np.arange(240) % len(labels)
    is_blank = np.arange(240) >= 120
    real = with_columns(pairs_by(value, 8, rng), {"column": blanked(np.array(labels)[value], is_blank)})
    found = noah_jax.associations(real)["column"]
    assert found.low < 8 < found.high and found.ratio == pytest.approx(8, rel=0.15)


@pytest.mark.parametrize("with_site", [False, True])
def test_a_column_that_one_site_left_blank_gets_no_effect(with_site):
    rng, site, p_values = np.random.default_rng(0), np.arange(160) % 2, []
    edges = pairs_by(site, 6, rng, 3000)
    for _ in range(40):
        columns = {"noise": blanked(rng.choice(list("abc"), 160), site == 1)}
        found = noah_jax.associations(with_columns(edges, columns | ({"site": site} if with_site else {})))
        p_values.append(found["noise"].p_value)
    assert np.mean(np.array(p_values) < 0.05) <= 0.1
    if with_site:  # the term for missing pairs fixes the site, and yields to it
        assert found["site"].low < 6 < found["site"].high


def test_a_column_with_one_known_value_has_no_figure():
    value = np.arange(100) % 2
    real = with_columns(
        pairs_by(value, 6, np.random.default_rng(0)), {"ticked": blanked(np.full(100, "x"), value == 1)}
    )
    assert np.isnan(noah_jax.associations(real)["ticked"].ratio)


def test_numbered_departments_give_what_named_ones_do_with_room_for_the_choice():
    rng, dept = np.random.default_rng(0), np.arange(200) % 20
    edges = around_seeds(rng, 0.005 * 14.0 ** (dept[:, None] == dept[None]), 1500)
    numbered = noah_jax.associations(real := with_columns(edges, {"dept": 100 + dept}))["dept"]
    (beta,), (error,) = dense_regression(real, [dept[:, None] == dept[None]])
    assert numbered.alike == "value" and numbered.ratio == pytest.approx(np.exp(beta), rel=1e-3)
    assert np.log(numbered.high / numbered.ratio) == pytest.approx(2.2414 * error, rel=1e-3)


def test_whole_years_stay_amounts_and_given_cuts_settle_it(tmp_path):
    base = close_in_age(300, 1500)
    real = with_columns(edges_of(base), {"age": base.columns[0].values.round().astype(int)})
    assert noah_jax.associations(real)["age"].alike == "quartile"
    noah_jax.write(real, tmp_path / "data.json")
    assert noah_jax.associations(noah_jax.read(tmp_path / "data.json", thresholds={"age": [40]}))["age"].alike == ""


def test_the_choice_between_two_readings_makes_no_false_effects():
    rng = np.random.default_rng(0)
    edges = pairs_by(np.zeros(100), 1, rng, 1500)
    found = [noah_jax.associations(with_columns(edges, {"code": rng.integers(2, 14, 100)}))["code"] for _ in range(150)]
    assert np.mean([effect.p_value < 0.05 for effect in found]) <= 0.06
    assert all((effect.p_value < 0.05) == (not effect.low < 1 < effect.high) for effect in found)


def test_codes_for_missing_equal_blanks(noah, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, value = np.random.default_rng(0), np.arange(60) % 3
    noah_jax.write(with_columns(pairs_by(value, 5, rng, 400), {"any": value}), "e.txt")
    found = []
    for age, team, flags in (("", "", []), ("999.0", "Unknown", ["--missing=age:999,unknown"])):
        rows = (
            f"{i},{age if i % 7 == 0 else 20 + i},{team if i % 5 == 0 else 'abc'[i % 3]},{999 - i % 2}"
            for i in range(60)
        )
        (tmp_path / "t.csv").write_text("\n".join(["node,age,team,room", *rows]))
        found.append(json.loads(noah("effects", "e.txt", "--attributes=t.csv", "--format=lines", "--json", *flags)[1]))
    assert found[0] == found[1] and found[0]["room"]["ratio"] is not None


@pytest.mark.parametrize("case", ["codes-as-numbers", "missing-shrinks-effect"])
def test_the_reference_cases(noah, shared, case, monkeypatch):
    monkeypatch.chdir(folder := shared / "faults/results" / case)
    expected = json.loads((folder / "expected.json").read_text())
    ((column, ratio),) = expected["right_ratio"].items()
    assert json.loads(noah("effects", *expected["arguments"], "--json")[1])[column]["ratio"] == pytest.approx(
        ratio, rel=0.04
    )
