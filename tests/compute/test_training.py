import collections
import importlib
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import noah_jax
from noah_jax.compute.training import Runtime, State, train
from noah_jax.data.hypergraph import in_canonical_order
from noah_jax.io.archive import read_archive
from noah_jax.jobs.checkpoint import CheckpointFile
from noah_jax.metrics.interplay import Interplay
from noah_jax.models.table import GENERATORS

fit_job = importlib.import_module("noah_jax.jobs.fit")
KEY = jax.random.key(0)


Method = collections.namedtuple("Method", "start step")


def scripted(losses, **limits):
    """Two parameters that count the steps, each judged by its own column of losses."""

    def step(key, state, losses):
        return State((state.params[0] + 1, state.params[1] + 1), (), state.step + 1), losses[state.step]

    method = Method(lambda key, data: State((jnp.zeros(()), jnp.zeros(())), (), jnp.zeros((), int)), step)
    return train(KEY, method, np.array(losses, "f").T, Runtime(), steps=len(losses[0]), part_of=(0, 1), **limits)[:2]


def test_each_part_keeps_its_own_best_and_stops_on_its_own():
    losses = [[5, 1, 2, 2, 0, 0, 0, 0], [5, 4, 3, 2, 3, 3, 1, 1]]
    params, history = scripted(losses, patience=2)
    assert (params, len(history)) == ((1, 3), 6)
    params, history = scripted(losses, patience=0)
    assert (params, len(history)) == ((4, 6), 8)


@pytest.mark.filterwarnings("ignore::noah_jax.InputWarning")
@pytest.mark.parametrize("settings", [{}, {"recipe": "released"}, {"batch_size": 15}, {"affinity": "native"}], ids=str)
def test_a_loop_over_fit_step_is_the_fit(example, settings):
    settings = {"affinity": "binary", **settings}
    model = noah_jax.fit(KEY, example, steps=60, **settings)
    core = noah_jax.split_core(KEY, example, recipe=settings.get("recipe", "paper"))
    data = noah_jax.prepare(in_canonical_order(example), core, **settings)
    optimizer = noah_jax.make_optimizer(data)
    step = jax.jit(lambda state: noah_jax.fit_step(KEY, state, data, optimizer))
    state, losses = noah_jax.init(KEY, data, optimizer), []
    while len(losses) < 60 and ("recipe" in settings or not noah_jax.has_converged(state)):
        state, info = step(state)
        losses.append(info.loss)
    np.testing.assert_allclose(losses, model.loss_history, rtol=1e-3)


def test_two_fits_never_trace_their_steps_at_once():
    meeting = threading.Barrier(2)

    def step(key, state, data):
        with pytest.raises(threading.BrokenBarrierError):
            meeting.wait(timeout=0.5)
        return state, data[None]

    def fit(_):
        method = Method(lambda key, data: State(data, (), 0), step)
        return train(KEY, method, np.float32(1), Runtime(), steps=1, patience=0).loss

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit, range(2))) == [1, 1]


def test_a_nan_loss_is_an_error():
    with pytest.raises(noah_jax.FitError, match="step 3"):
        scripted([[3, 2, np.nan, 1], [3, 2, 1, 1]], patience=0)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("noah", {"batch_size": 200}), ("noah", {"affinity": "native", "patience": 0}), ("noah-plus", {})],
)
def test_a_resumed_fit_equals_an_unbroken_one(example, tmp_path, name, settings):
    generator, path = GENERATORS[name], tmp_path / "checkpoint.npz"
    settings, seen = {**generator.defaults, **settings, "steps": 40}, []

    def interrupt(step, *_):
        if step > 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        generator.fit(KEY, example, settings, Runtime(None, CheckpointFile(path, "a", False), interrupt))
    assert [entry.name for entry in tmp_path.iterdir()] == [path.name]
    runtime = Runtime(None, CheckpointFile(path, "a", True), lambda step, *_: seen.append(step))
    (resumed,), (unbroken,) = (generator.fit(KEY, example, settings, how) for how in (runtime, Runtime()))
    assert 2 < seen[0] < 40
    np.testing.assert_equal(resumed[:4], unbroken[:4])
    leaves = list(read_archive(path, "checkpoint")[1].values())
    np.testing.assert_equal(CheckpointFile(path, "a", True).load(leaves), leaves)
    with pytest.raises(noah_jax.InputError, match="other data, seed or settings"):
        CheckpointFile(path, "b", True).load(leaves)


def test_tuning_keeps_the_grid_point_of_the_best_rank(example, monkeypatch):
    """The sixth candidate's samples are made to look best, so its weights and its own fit have to come back."""
    distances = iter([2.0, 3.0, 4.0, 5.0, 6.0, 1.0, 7.0, 8.0, 9.0])
    monkeypatch.setattr(fit_job, "measure_interplay", lambda *_: Interplay(np.full((3, 6, 1), next(distances)), []))
    tuned = noah_jax.fit(KEY, example, tune=True, steps=25)
    assert (tuned.settings["w_degree"], tuned.settings["w_size"]) == (0.01, 2.0)
    own, other = (noah_jax.fit(KEY, example, steps=25, w_size=weight).loss_history for weight in (2.0, 0.0))
    np.testing.assert_allclose(tuned.loss_history, own, rtol=1e-4)
    assert not np.allclose(tuned.loss_history, other, rtol=1e-4)


@pytest.mark.parametrize(
    "settings", [{"steps": -1}, {"stpes": 1}, {"recipe": "mine"}, {"w_size": np.nan}, {"steps": 1.5}]
)
def test_bad_settings_are_refused(example, settings):
    with pytest.raises(noah_jax.InputError):
        noah_jax.fit(KEY, example, **settings)


def test_a_seed_in_place_of_a_key_is_refused(example):
    with pytest.raises(noah_jax.InputError, match=r"jax\.random\.key"):
        noah_jax.fit(0, example)
