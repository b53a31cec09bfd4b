import json

import pytest

import noah_jax
from experiments.synthetic import close_in_age


@pytest.fixture
def data(example, tmp_path):
    noah_jax.write(example, tmp_path / "data")
    return tmp_path / "data"


def test_effects_lists_each_source_column(noah, data):
    found, output = json.loads(noah("effects", data, "--json")[1]), noah("effects", data)[1]
    assert set(found) == {"dept", "remote", "senior"}
    assert found == {name: effect._asdict() for name, effect in noah_jax.associations(noah_jax.read(data)).items()}
    assert float(output.splitlines()[1].split()[1]) == pytest.approx(found["dept"]["ratio"], rel=0.01)
    assert "not causes" in " ".join(output.split())


@pytest.mark.slow
def test_validate_tells_a_good_generator_from_a_blind_one(noah, data):
    found = json.loads(noah("validate", data, "--json", "--samples=2")[1])
    assert found["detection"] < 0.7 and found["blind"]["detection"] > 0.9
    assert found["utility"] > 2 * found["blind"]["utility"]
    assert found["exposure"] == pytest.approx(0.5, abs=0.08)
    ranked = json.loads(noah("compare", data, "--models=hypercl,noah", "--validate", "--samples=1", "--json")[1])
    assert ranked["noah"]["validation_rank"] < ranked["hypercl"]["validation_rank"]


def test_the_report_answers_three_questions_first(noah, tmp_path):
    noah_jax.write(close_in_age(200, 600), tmp_path / "ages.json")
    status, _, _ = noah(
        "run", tmp_path / "ages.json", "--model=noah", "--validate", "--samples=1", f"--out={tmp_path / 'out'}"
    )
    assert status == 0
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    parts = [
        "What draws",
        "By age, a node is",
        "be trusted",
        "A classifier can",
        "give the real data away",
        "<polygon",
        "gap in age",
        "What the model learnt",
    ]
    assert [page.index(part) for part in parts] == sorted(page.index(part) for part in parts)
    measures = json.loads(noah("evaluate", tmp_path / "ages.json", tmp_path / "out/generated", "--json")[1])
    assert (
        measures["mixing_missed:age"]
        == json.loads((tmp_path / "out/metrics.json").read_text())["mixing_missed:age"]
        < 0.6
    )
