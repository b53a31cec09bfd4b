"""What commit 9008940 promised still holds. Its files were written by `record.py` under that commit."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import noah_jax
from tests.oracles import content
from tests.release import record

FOLDER = Path(__file__).parent / "version_1"
MODELS, SURFACE = (json.loads((FOLDER / f"{name}.json").read_text()) for name in ("models", "surface"))
KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def data():
    return noah_jax.read(FOLDER / "groups.txt", attributes=FOLDER / "people.csv")


def test_released_calls_still_bind():
    today = record.public_names()
    for name, released in SURFACE["names"].items():
        for part in ("members", "bases"):
            assert set(released.get(part, ())) <= set(today[name].get(part, ())), name
        if "parameters" in released:
            old, new = released["parameters"], today[name]["parameters"]
            positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
            assert new[: len(positional)] == positional, name
            assert all(parameter in new for parameter in old), name
            assert all(parameter[2] is not None for parameter in new if parameter not in old), name


def test_released_tuples_still_unpack():
    for module in (noah_jax, noah_jax.noah_plus):
        assert list(module.Params._fields) == [
            p[0] for p in SURFACE["names"][f"{module.__name__}.Params"]["parameters"]
        ]


def test_released_flags_still_exist():
    today = {"commands": record.command_flags(), "launchers": record.launcher_flags(Path(__file__).parents[2])}
    for kind, programs in today.items():
        for name, flags in SURFACE[kind].items():
            assert set(flags) <= set(programs[name]), name


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_means_what_it_meant(name, data, tmp_path):
    model, expected = noah_jax.load_model(FOLDER / f"{name}.npz"), MODELS[name]
    assert content(model.nodes)[1] == content(data)[1]
    if "scores" in expected:
        np.testing.assert_allclose(noah_jax.score(KEY, model, data), expected["scores"], rtol=1e-4)
    statistics = record.sample_statistics(model)
    error = np.sqrt((statistics.var(0, ddof=1) + np.square(expected["deviation"])) / len(statistics))
    assert (np.abs(statistics.mean(0) - expected["mean"]) <= 5 * error + 1e-9).all()
    noah_jax.save_model(model, tmp_path / "again.npz")
    np.testing.assert_equal(noah_jax.load_model(tmp_path / "again.npz").parameters, model.parameters)


def test_a_released_noah_plus_checkpoint_starts_afresh_and_says_so(data, tmp_path):
    checkpoint = shutil.copy(FOLDER / "noah-plus.checkpoint.npz", tmp_path)
    with pytest.warns(noah_jax.InputWarning, match="starts afresh"):
        model = noah_jax.fit(KEY, data, "noah-plus", checkpoint=checkpoint, resume=True)
    released = np.mean(MODELS["noah-plus"]["unbroken_scores"])
    assert noah_jax.score(KEY, model, data).mean() == pytest.approx(released, rel=0.1)


def test_a_released_noah_checkpoint_resumes_to_the_released_result(data, tmp_path, name="noah"):
    checkpoint = shutil.copy(FOLDER / f"{name}.checkpoint.npz", tmp_path)
    model = noah_jax.fit(KEY, data, name, checkpoint=checkpoint, resume=True)
    np.testing.assert_allclose(noah_jax.score(KEY, model, data), MODELS[name]["unbroken_scores"], rtol=5e-3)


@pytest.mark.parametrize("name", ["written", "written.json.gz"])
def test_released_output_reads_the_same(name, data):
    assert content(noah_jax.read(FOLDER / name)) == content(data)
