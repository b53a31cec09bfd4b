import gc
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import pytest
from hypothesis import settings

import noah_jax
from noah_jax.cli.main import main
from tests.miniature import shrink

SHARED = Path(__file__).resolve().parents[2] / "shared"

jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(100_000)  # tracing makes many objects and little garbage
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=120, database=None)
settings.load_profile("seeded")


QUICK = (
    "tests/metrics",
    "tests/effects/test_regression",
    "tests/io/test_attributes",
    "tests/io/test_formats",
    "test_enumeration",
    "test_reference.py::test_binary",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.nodeid for part in QUICK) and not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.quick)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests share compiled programs with each other, but not with the user."""
    cache = tmp_path_factory.mktemp("cache")
    os.environ["NOAH_CACHE"] = str(cache)
    jax.config.update("jax_compilation_cache_dir", str(cache / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)  # quicker ones are not worth storing


@pytest.fixture(scope="session", autouse=True)
def quicker_code_generator():
    """XLA's older one saves a quarter of the time. Not splitting a program over the busy cores saves another tenth."""
    variables = {"XLA_FLAGS": "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"}
    first_program = "import jax; jax.jit(lambda x: x + 1)(0)"
    with mock.patch.dict(os.environ, variables):
        # An XLA that has dropped an option would end the process.
        if subprocess.run([sys.executable, "-c", first_program], capture_output=True).returncode != 0:
            return {}
        exec(first_program)  # XLA reads its options once
    return variables


@pytest.fixture(autouse=True)
def room_for_programs():
    """Each compiled program takes memory maps, of which Linux allows a process 65,530. XLA crashes without one."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def compile_quickly(request):
    """Most tests spend their time compiling. Those on real or large data get optimised programs."""
    computes_much = "shared" in request.fixturenames or request.node.get_closest_marker("large") is not None
    jax.config.update("jax_disable_most_optimizations", not computes_much)


@pytest.fixture
def quick_environment(quicker_code_generator):
    """For a program that a test starts. On so little data, it mostly compiles."""
    return {**os.environ, **quicker_code_generator, "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the reference data is not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def example():
    return noah_jax.example()


@pytest.fixture(scope="session")
def example_model(example):
    return noah_jax.fit(jax.random.key(0), example)


@pytest.fixture(scope="session")
def example_plus_model(example):
    return noah_jax.fit(jax.random.key(0), example, "noah-plus")


@pytest.fixture
def as_if_large(monkeypatch):
    shrink(monkeypatch)


@pytest.fixture
def noah(capsys):
    """Runs the command line in this process, and gives its status, output and error output."""

    def run(*words):
        status = main([str(word) for word in words])
        return (status, *capsys.readouterr())

    return run
