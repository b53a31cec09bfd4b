"""The pure functions inside a caller's own JAX program."""

import re
import subprocess
import sys

import chex
import jax
import numpy as np
import optax
import pytest

import noah_jax
from noah_jax import noah_plus

KEY = jax.random.key(0)


@pytest.fixture(scope="module", params=[noah_jax, noah_plus], ids=["noah", "noah-plus"])
def model(request, example):
    module = request.param
    labels = module.split_core(KEY, example) if module is noah_jax else module.find_communities(KEY, example)
    return module, module.prepare(example, labels)


@pytest.mark.parametrize("optimizer", [optax.adamw(0.02), optax.lion(0.01)], ids=["adamw", "lion"])
def test_jit_vmap_and_scan_compile_once(model, optimizer):
    module, data = model
    chex.clear_trace_counter()

    def one_run(key, data):
        def step(state, key):
            state, info = module.fit_step(key, state, data, optimizer)
            return state, (info.loss, module.sample(key, state.params, data.population, 4, 32))

        return jax.lax.scan(step, module.init(key, data, optimizer), jax.random.split(key, 30))

    runs = jax.jit(jax.vmap(chex.assert_max_traces(one_run, n=1), (0, None)))
    runs(jax.random.split(jax.random.key(1), 2), data)
    state, (losses, drawn) = runs(jax.random.split(KEY, 2), data)
    assert state.step.tolist() == [30, 30]
    assert (losses[:, -1] < losses[:, 0]).all()
    assert drawn.members.shape == (2, 30, 4, 32)
    assert drawn.mask[..., 0].all()
    assert not np.array_equal(drawn.members[0], drawn.members[1])


def test_lowers_for_cuda_without_host_callbacks(model):
    (module, data), optimizer = model, optax.adam(0.01)
    state = module.init(KEY, data, optimizer)

    def program(key, state, data):
        return module.fit_step(key, state, data, optimizer), module.sample(key, state.params, data.population, 8, 16)

    exported = jax.export.export(jax.jit(program), platforms=["cuda"])(KEY, state, data)
    assert exported.platforms == ("cuda",)
    assert re.findall(r"custom_call @(\w*callback\w*)|stablehlo\.(?:send|outfeed)", exported.mlir_module()) == []


def test_an_optimizer_with_a_line_search(example):
    data, optimizer = noah_jax.prepare(example), optax.lbfgs()
    step = jax.jit(lambda state: noah_jax.fit_step(KEY, state, data, optimizer))
    state, first = step(noah_jax.init(KEY, data, optimizer))
    assert step(state)[1].loss < first.loss


def test_import_touches_no_device_and_no_heavy_library():
    code = (
        "import sys, noah_jax; from jax._src import xla_bridge; assert not xla_bridge.backends_are_initialized(); "
        "print(*set(sys.argv) & set(sys.modules))"
    )
    heavy = ["matplotlib", "pandas", "openpyxl", "graspologic_native", "networkx", "pooch", "pyarrow", "sklearn", "xgi"]
    assert (
        subprocess.run([sys.executable, "-c", code, *heavy], capture_output=True, check=True, text=True).stdout == "\n"
    )
