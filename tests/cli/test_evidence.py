import json

import pytest

import noah_jax
from experiments.synthetic import close_in_age


@pytest.fixture
def data(example, tmp_path):
    noah_jax.write(example, tmp_path / "data")
    return tmp_path / "data"


def test_effects_lists_each_source_column(noah, data, example_model, tmp_path):
    noah_jax.save_model(example_model, model := tmp_path / "model.npz")
    found = json.loads(noah("effects", model, data, "--json")[1])
    assert set(found) == {"dept", "remote", "senior"}
    assert list(found["dept"]) == ["ratio", "low", "high", "p_value"]
    assert found["dept"]["low"] < found["dept"]["ratio"] == pytest.approx(19.1, rel=0.2)
    of_data, output = json.loads(noah("effects", data, "--json")[1]), noah("effects", model, data)[1]
    assert of_data == {name: effect._asdict() for name, effect in noah_jax.associations(noah_jax.read(data)).items()}
    header, first = output.splitlines()[:2]
    for title, figures in (("ratio in the data", of_data), ("NoAH's joining factor", found)):
        assert float(first[header.index(title) :].split()[0]) == pytest.approx(figures["dept"]["ratio"], rel=0.01)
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
    status, _, error = noah("run", tmp_path / "ages.json", "--validate", "--samples=1", f"--out={tmp_path / 'out'}")
    assert status == 0 and error.count("--affinity=native") == 1
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    parts = [
        "What draws",
        "By age, a node is",
        "be trusted",
        "A classifier can",
        "give the real data away",
        "<polygon",
        "gap in age",
    ]
    assert [page.index(part) for part in parts] == sorted(page.index(part) for part in parts)
    measures = json.loads(noah("evaluate", tmp_path / "ages.json", tmp_path / "out/generated", "--json")[1])
    assert (
        measures["mixing_missed:age"]
        == json.loads((tmp_path / "out/metrics.json").read_text())["mixing_missed:age"]
        < 0.6
    )
