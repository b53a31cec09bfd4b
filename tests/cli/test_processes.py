"""Several devices, several processes and signals. All traffic stays on the loopback interface."""

import dataclasses
import functools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

import noah_jax
from experiments.synthetic import with_ratio
from noah_jax.data.shares import Division
from noah_jax.io.writing.parts import staged_parts
from tests.miniature import LIMITS, write_parts
from tests.oracles import random_hypergraph

ENDLESS = ("--steps=5000000", "--patience=0")
KEY = jax.random.key(0)
LOST = "noah: error: lost the connection to another process"


@pytest.fixture
def start(tmp_path_factory, quick_environment):
    started = []
    cache = tmp_path_factory.mktemp("cache")

    def start_process(*words, devices=1, as_if_large=False):
        environment = {name: value for name, value in quick_environment.items() if not name.lower().endswith("_proxy")}
        environment["JAX_NUM_CPU_DEVICES"] = str(devices)
        environment["NOAH_CACHE"] = str(cache)
        # A checkpoint after every call shows from outside that the fit is under way.
        code = (
            "import signal, sys, noah_jax.compute.training as loop; from noah_jax.cli.main import as_program; "
            "signal.signal(signal.SIGINT, signal.default_int_handler); "
            "loop._SECONDS_BETWEEN_CHECKPOINTS = 0; sys.exit(as_program())"
        )
        if as_if_large:
            code = f"from unittest import mock; [mock.patch(*limit).start() for limit in {LIMITS}.items()]; {code}"
        code = "\n" * len(started) + code  # call stacks differ, as they do between two installations
        command = [sys.executable, "-c", code, *map(str, words)]
        started.append(
            subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)
        )
        return started[-1]

    start_process.cache = cache
    yield start_process
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    """A dataset whose 203 hyperedges divide by neither 2 nor 4, with its fit on one device."""
    folder = tmp_path_factory.mktemp("processes") / "data"
    noah_jax.write(random_hypergraph(np.random.default_rng(0), 300, 203, 7), folder)
    return folder, noah_jax.fit(jax.random.key(0), noah_jax.read(folder), steps=25)


def start_pair(start, *words, differing=((), ()), **options):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = (f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2")
    return [start(*words, *flags, f"--process_id={index}", *differing[index], **options) for index in range(2)]


def finish(process, status=0):
    errors = process.communicate(timeout=180)[1]
    assert process.returncode == status, errors
    return errors


def wait_for(path, process):
    deadline = time.monotonic() + 180
    while not path.exists():
        assert time.monotonic() < deadline, f"{path.name} did not appear"
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.05)


@pytest.mark.parametrize("layout", ["four devices", pytest.param("two processes", marks=pytest.mark.slow)])
def test_spread_work_gives_the_single_device_result(start, single, tmp_path, layout):
    def run(*words):
        for process in [start(*words, devices=4)] if layout == "four devices" else start_pair(start, *words):
            finish(process)

    folder, expected = single
    run("fit", folder, "--steps=25", f"--out={tmp_path}/model.npz")
    model = noah_jax.load_model(tmp_path / "model.npz")
    np.testing.assert_allclose(model.loss_history, expected.loss_history, rtol=1e-5)
    for name, values in expected.parameters.items():
        np.testing.assert_allclose(model.parameters[name], values, atol=2e-3)

    run("sample", tmp_path / "model.npz", "--num_edges=20001", f"--out={tmp_path}/sample.txt")
    drawn = noah_jax.read(tmp_path / "sample.txt", nodes=model.nodes)
    assert drawn.edge_list() == noah_jax.generate(jax.random.key(0), model, 20001).edge_list()
    assert not list(start.cache.iterdir()), "CPU programs that exchange data can hang when loaded from the cache"


@pytest.mark.slow
def test_devices_take_the_runs_of_degree_matching_in_turn(start, single, tmp_path):
    model = noah_jax.fit(KEY, noah_jax.read(single[0]), "noah-plus", steps=10, calibrate=False)
    noah_jax.save_model(model, tmp_path / "model.npz")
    finish(start("sample", tmp_path / "model.npz", "--num_edges=500", f"--out={tmp_path}/sample.txt", devices=2))
    drawn = noah_jax.read(tmp_path / "sample.txt", nodes=model.nodes)
    assert drawn.edge_list() == noah_jax.generate(KEY, model, 500).edge_list()


@pytest.mark.slow
def test_a_killed_coordinator_ends_the_other_with_a_clear_error(start, single, tmp_path):
    coordinator, other = start_pair(start, "fit", single[0], *ENDLESS, f"--out={tmp_path}/model.npz")
    wait_for(tmp_path / "model.npz.checkpoint.npz", coordinator)
    coordinator.kill()
    errors = other.communicate(timeout=180)[1]
    # JAX watches the coordinator from a thread of its own, which may end the process first.
    assert LOST in errors or "another task died" in errors
    assert other.returncode in (1, -signal.SIGABRT)
    assert not (tmp_path / "model.npz").exists()


@pytest.mark.slow
@pytest.mark.parametrize("as_if_large", [False, True], ids=["held", "streamed"])
def test_a_killed_peer_ends_the_other_and_both_resume(start, single, tmp_path_factory, tmp_path, as_if_large):
    start = functools.partial(start, as_if_large=as_if_large)
    data = write_parts(tmp_path_factory.mktemp("parts"), noah_jax.read(single[0]), [50, 120])
    words = ("fit", data, "--steps=300", "--patience=0", "--batch_size=20")
    coordinator, other = start_pair(start, *words, f"--out={tmp_path}/resumed.npz")
    wait_for(tmp_path / "resumed.npz.checkpoint.npz", coordinator)
    other.terminate()
    assert LOST in finish(coordinator, 1)
    assert os.listdir(tmp_path) == ["resumed.npz.checkpoint.npz"]

    for process in start_pair(start, *words, f"--out={tmp_path}/resumed.npz", "--resume"):
        assert "afresh" not in finish(process)
    for process in start_pair(start, *words, f"--out={tmp_path}/unbroken.npz"):
        finish(process)
    assert (tmp_path / "resumed.npz").read_bytes() == (tmp_path / "unbroken.npz").read_bytes()


def test_processes_that_disagree_stop(start, single, tmp_path):
    for process in start_pair(start, "fit", single[0], f"--out={tmp_path}/m.npz", differing=((), ("--seed=1",))):
        assert "different data, seeds or settings" in finish(process, 2)


@pytest.mark.slow
def test_ctrl_c_leaves_a_checkpoint_that_resumes(start, single, tmp_path):
    words = ("fit", single[0], "--steps=600", "--patience=0")
    process = start(*words, f"--out={tmp_path}/model.npz")
    wait_for(tmp_path / "model.npz.checkpoint.npz", process)
    process.send_signal(signal.SIGINT)
    assert "--resume" in finish(process, 130)
    assert os.listdir(tmp_path) == ["model.npz.checkpoint.npz"]
    assert finish(start(*words, f"--out={tmp_path}/model.npz", "--resume")) == ""
    assert sorted(os.listdir(tmp_path)) == [".model.npz.noah", "model.npz"]
    finish(start(*words, f"--out={tmp_path}/unbroken.npz"))
    assert (tmp_path / "model.npz").read_bytes() == (tmp_path / "unbroken.npz").read_bytes()


def own_views(folder):
    """A copy for each of two processes, in which the other's parts cannot be opened, even by root."""
    views = [shutil.copytree(folder, folder.with_name(f"view {index}")) for index in range(2)]
    for index, view in enumerate(views):
        for part in sorted((view / "hyperedges").glob("part-*"))[1 - index :: 2]:
            part.unlink()
            part.symlink_to(view / "nowhere")
    return [(view,) for view in views]


@pytest.fixture(scope="module")
def planted():
    """Data, and the mean log-likelihood of its fit in one process, on the bits that `write_parts` writes."""
    real = with_ratio(num_edges=3000)
    return real, noah_jax.score(KEY, noah_jax.fit(KEY, real, batch_size=100, affinity="binary"), real).mean()


@pytest.mark.slow
@pytest.mark.parametrize(("as_if_large", "tolerance"), [(True, 0.005), (False, 1e-4)])
def test_two_processes_fit_fewer_parts_than_they_are(start, planted, tmp_path, as_if_large, tolerance):
    real, expected = planted
    views, words = own_views(write_parts(tmp_path / "data", real, [])), ("fit", "--batch_size=100")
    list(map(finish, start_pair(start, *words, f"--out={tmp_path}/m.npz", differing=views, as_if_large=as_if_large)))
    found = noah_jax.score(KEY, noah_jax.load_model(tmp_path / "m.npz"), real).mean()
    assert found == pytest.approx(expected, rel=tolerance)


def test_two_processes_run_on_their_own_parts(start, planted, tmp_path, monkeypatch):
    monkeypatch.setattr(run_length := "noah_jax.models.noah_plus.matching.quotas.RUN_MEMBERSHIPS", LIMITS[run_length])
    data, out = write_parts(tmp_path / "data", planted[0], [300, 300, 2500, 2600]), tmp_path / "out"
    words = ("run", f"--out={out}", "--samples=1", "--batch_size=100")
    for process in start_pair(start, *words, differing=own_views(data), as_if_large=True):
        finish(process)
    assert sorted(os.listdir(tmp_path)) == ["data", "out", "view 0", "view 1"]

    real, model = noah_jax.read(data), noah_jax.load_model(out / "model.npz")
    generated, metrics = noah_jax.read(out / "generated"), json.loads((out / "metrics.json").read_text())
    assert generated.edge_list() == noah_jax.generate(KEY, model).edge_list()
    alone = noah_jax.evaluate(real, generated)
    assert {name: metrics[name] for name in alone} == pytest.approx(alone, rel=1e-9)
    mixing = noah_jax.evaluate(real, generated, mixing=True)
    for name in (f"mixing_missed:team=team {number}" for number in range(4)):
        assert name not in metrics["absent"]
        assert metrics[name] == pytest.approx(mixing[name], rel=0.05)  # the shuffles differ
    assert "mixing_missed:site=B" in metrics["absent"]
    for name, effect in noah_jax.associations(real).items():
        assert metrics["associations"][name] == pytest.approx(effect._asdict(), rel=1e-6)
    assert set(metrics["models"]) == {"noah", "noah-plus"}
    assert "<td>3,000</td>" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_two_processes_keep_the_times_of_parts(start, planted, tmp_path):
    real = dataclasses.replace(planted[0], times=np.arange(3000))
    with staged_parts(data := tmp_path / "data", Division(3)) as parts:
        parts.write(real)
        parts.move_to(data)
    words = ("run", data, f"--out={tmp_path}/out", "--samples=1", "--model=noah-plus", "--steps=30")
    for process in start_pair(start, *words, as_if_large=True):
        assert "dropped" not in finish(process)
    generated, model = noah_jax.read(tmp_path / "out/generated"), noah_jax.load_model(tmp_path / "out/model.npz")
    assert (np.diff(generated.times) >= 0).all()
    assert np.quantile(generated.times, [0.25, 0.5, 0.75]) == pytest.approx([750, 1500, 2250], abs=150)
    assert generated.num_edges == pytest.approx(3000, rel=0.05)
    assert len(model.parameters["sizes"]) < model.num_edges


def test_two_processes_write_the_parts_that_one_writes(start, single, noah, tmp_path):
    noah_jax.save_model(single[1], tmp_path / "model.npz")
    (left := tmp_path / "two.unfinished").mkdir()  # by a command that was killed
    (left / "_UNFINISHED").touch()
    words = ("sample", tmp_path / "model.npz", "--num_edges=20001", "--parts=3")
    processes = start_pair(start, *words, f"--out={tmp_path}/two")
    assert noah(*words, f"--out={tmp_path}/one")[0] == 0
    list(map(finish, processes))
    one, two = ({path.name: path.read_bytes() for path in (tmp_path / out).rglob("*.*")} for out in ("one", "two"))
    assert one == two and len(one) == 5 and not left.exists()


@pytest.mark.parametrize(
    ("model", "message"),
    [("noah", "part-00001.txt, line 101: 'nobody' is not among"), ("maxent", "maxent cannot be divided")],
)
def test_a_bad_line_or_a_model_that_does_not_divide_stops_both(start, example, tmp_path, model, message):
    data = write_parts(tmp_path / "data", example, [500])
    with (data / "hyperedges/part-00001.txt").open("a") as part:
        part.write("nobody\n")
    for process in start_pair(start, "run", f"--model={model}", f"--out={tmp_path}/out", differing=own_views(data)):
        (line,) = finish(process, 2).splitlines()
        assert message in line
    assert sorted(os.listdir(tmp_path)) == ["data", "view 0", "view 1"]
