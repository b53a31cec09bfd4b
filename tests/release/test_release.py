"""What users stored with a release still opens. Each folder is named after the commit that wrote it."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import noah_jax
from tests.oracles import content
from tests.release import record

KEY, HERE = jax.random.key(0), Path(__file__).parent
RELEASES = ("9008940", "eee6703", "e74b221", "7228719")
SAMPLES = {release: json.loads((HERE / release / "samples.json").read_text()) for release in RELEASES[2:]}
MODELS = {release: json.loads((HERE / release / "models.json").read_text()) for release in RELEASES}
pytestmark = pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")


def data_of(release, table="people.csv"):
    return noah_jax.read(HERE / release / "groups.txt", attributes=HERE / release / table)


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in RELEASES for name in MODELS[release]])
def test_a_released_model_means_what_it_meant(release, name, tmp_path):
    model, expected = noah_jax.load_model(HERE / release / f"{name}.npz"), MODELS[release][name]
    data = data_of(release, record.FITS.get(name, ["staff.csv"])[0])
    assert name == "nodes-private" or content(model.nodes)[1] == content(data)[1]
    if "scores" in expected:
        np.testing.assert_allclose(noah_jax.score(KEY, model, data), expected["scores"], rtol=1e-4)
    statistics = record.sample_statistics(model)
    error = np.sqrt((statistics.var(0, ddof=1) + np.square(expected["deviation"])) / len(statistics))
    assert (np.abs(statistics.mean(0) - expected["mean"]) <= 5 * error + 1e-9).all()
    noah_jax.save_model(model, tmp_path / "again.npz")
    np.testing.assert_equal(noah_jax.load_model(tmp_path / "again.npz").parameters, model.parameters)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["written", "written.json.gz"])
def test_released_output_reads_the_same(release, name):
    assert content(noah_jax.read(HERE / release / name)) == content(data_of(release))


@pytest.mark.parametrize(("release", "name"), [(release, name) for release in SAMPLES for name in SAMPLES[release]])
def test_a_released_sample_opens_whole(release, name):
    assert record.content_of(HERE / release / name) == SAMPLES[release][name]


@pytest.mark.parametrize("release", RELEASES[:2])
@pytest.mark.parametrize("name", ["noah", "noah-plus"])
def test_a_checkpoint_of_another_release_is_refused(release, name, tmp_path):
    checkpoint = shutil.copy(HERE / release / f"{name}.checkpoint.npz", tmp_path)
    with pytest.raises(noah_jax.InputError, match="start afresh"):
        noah_jax.fit(KEY, data_of(release), name, checkpoint=checkpoint, resume=True)


def test_a_migrated_model_says_how_it_was_fitted():
    first = noah_jax.load_model(HERE / "9008940/noah.npz").settings
    assert (first["affinity"], first["optimizer"], first["penalty"]) == ("binary", "paper", 0)
    private = noah_jax.load_model(HERE / "e74b221/maxent-private.npz")
    assert noah_jax.generate(KEY, private).privacy["protect"] == "hyperedges"
