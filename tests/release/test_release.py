"""What each release promised still holds. `record.py` wrote version_1 at commit 9008940, and version_2 at eee6703."""

import json
import shutil
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

import noah_jax
from tests.oracles import content
from tests.release import record

KEY = jax.random.key(0)


@pytest.fixture(scope="module", params=["version_1", "version_2"])
def folder(request):
    return Path(__file__).parent / request.param


@pytest.fixture(scope="module")
def models(folder):
    return json.loads((folder / "models.json").read_text())


@pytest.fixture(scope="module")
def surface(folder):
    return json.loads((folder / "surface.json").read_text())


@pytest.fixture(scope="module")
def data(folder):
    return noah_jax.read(folder / "groups.txt", attributes=folder / "people.csv")


def test_released_calls_still_bind(surface):
    today = record.public_names()
    for name, released in surface["names"].items():
        for part in ("members", "bases"):
            assert set(released.get(part, ())) <= set(today[name].get(part, ())), name
        if "parameters" in released:
            old, new = released["parameters"], today[name]["parameters"]
            positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
            assert new[: len(positional)] == positional, name
            assert all(parameter in new for parameter in old), name
            assert all(parameter[2] is not None for parameter in new if parameter not in old), name


def test_released_tuples_still_unpack(surface):
    for module in (noah_jax, noah_jax.noah_plus):
        assert list(module.Params._fields) == [
            p[0] for p in surface["names"][f"{module.__name__}.Params"]["parameters"]
        ]


def test_released_flags_still_exist(surface):
    today = {"commands": record.command_flags(), "launchers": record.launcher_flags(Path(__file__).parents[2])}
    for kind, programs in today.items():
        for name, flags in surface[kind].items():
            assert set(flags) <= set(programs[name]), name


@pytest.mark.parametrize("name", record.SETTINGS)
def test_a_released_model_means_what_it_meant(name, folder, models, data, tmp_path):
    model, expected = noah_jax.load_model(folder / f"{name}.npz"), models[name]
    assert content(model.nodes)[1] == content(data)[1]
    if "scores" in expected:
        np.testing.assert_allclose(noah_jax.score(KEY, model, data), expected["scores"], rtol=1e-4)
    statistics = record.sample_statistics(model)
    error = np.sqrt((statistics.var(0, ddof=1) + np.square(expected["deviation"])) / len(statistics))
    assert (np.abs(statistics.mean(0) - expected["mean"]) <= 5 * error + 1e-9).all()
    noah_jax.save_model(model, tmp_path / "again.npz")
    np.testing.assert_equal(noah_jax.load_model(tmp_path / "again.npz").parameters, model.parameters)


def test_a_released_noah_plus_checkpoint_ends_as_well_as_it_would_have(folder, models, data, tmp_path):
    checkpoint = shutil.copy(folder / "noah-plus.checkpoint.npz", tmp_path)
    is_too_old = folder.name == "version_1"
    with pytest.warns(noah_jax.InputWarning, match="starts afresh") if is_too_old else warnings.catch_warnings():
        warnings.simplefilter("always" if is_too_old else "error", noah_jax.InputWarning)
        model = noah_jax.fit(KEY, data, "noah-plus", checkpoint=checkpoint, resume=True)
    released = np.mean(models["noah-plus"]["unbroken_scores"])
    assert noah_jax.score(KEY, model, data).mean() == pytest.approx(released, rel=0.1 if is_too_old else 0.01)


def test_a_released_noah_checkpoint_resumes_to_the_released_result(folder, models, data, tmp_path):
    checkpoint = shutil.copy(folder / "noah.checkpoint.npz", tmp_path)
    model = noah_jax.fit(KEY, data, "noah", checkpoint=checkpoint, resume=True)
    np.testing.assert_allclose(noah_jax.score(KEY, model, data), models["noah"]["unbroken_scores"], rtol=5e-3)


@pytest.mark.parametrize("name", ["written", "written.json.gz"])
def test_released_output_reads_the_same(name, folder, data):
    assert content(noah_jax.read(folder / name)) == content(data)
