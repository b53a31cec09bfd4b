"""Several devices, several processes and signals. All traffic stays on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

import noah_jax
from tests.oracles import random_hypergraph

ENDLESS = ("--steps=5000000", "--patience=0")
LOST = "noah: error: lost the connection to another process"


@pytest.fixture
def start(tmp_path_factory):
    started = []
    cache = tmp_path_factory.mktemp("cache")

    def start_process(*words, devices=1):
        environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
        environment["JAX_NUM_CPU_DEVICES"] = str(devices)
        environment["NOAH_CACHE"] = str(cache)
        # A checkpoint after every call shows from outside that the fit is under way.
        code = (
            "import signal, sys, noah_jax.training.loop as loop; from noah_jax.cli.main import main; "
            "signal.signal(signal.SIGINT, signal.default_int_handler); "
            "loop._SECONDS_BETWEEN_CHECKPOINTS = 0; sys.exit(main())"
        )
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


def start_pair(start, *words, differing=((), ())):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = (f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--num_processes=2")
    return [start(*words, *flags, f"--process_id={index}", *differing[index]) for index in range(2)]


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
def test_a_killed_peer_ends_the_other_and_both_resume(start, single, tmp_path):
    words = ("fit", single[0], "--steps=300", "--patience=0")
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
    words = ("fit", single[0], "--steps=3000", "--patience=0")
    process = start(*words, f"--out={tmp_path}/model.npz")
    wait_for(tmp_path / "model.npz.checkpoint.npz", process)
    process.send_signal(signal.SIGINT)
    assert "--resume" in finish(process, 130)
    assert os.listdir(tmp_path) == ["model.npz.checkpoint.npz"]
    assert finish(start(*words, f"--out={tmp_path}/model.npz", "--resume")) == ""
    assert os.listdir(tmp_path) == ["model.npz"]
    finish(start(*words, f"--out={tmp_path}/unbroken.npz"))
    assert (tmp_path / "model.npz").read_bytes() == (tmp_path / "unbroken.npz").read_bytes()
