"""The pure functions inside a caller's own JAX program."""

import functools
import re
import subprocess
import sys

import chex
import jax
import numpy as np
import optax
import pytest

import noah_jax
from experiments.synthetic import one_hot, typed_columns
from noah_jax import noah_plus
from noah_jax.compute import compiling
from noah_jax.models.noah import bins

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


def assert_lowers_for_cuda(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    assert re.findall(r"custom_call @(\w*callback\w*)|stablehlo\.(?:send|outfeed)", exported.mlir_module()) == []


def test_lowers_for_cuda_without_host_callbacks(model):
    (module, data), optimizer = model, optax.adam(0.01)
    state = module.init(KEY, data, optimizer)

    def program(key, state, data):
        return module.fit_step(key, state, data, optimizer), module.sample(key, state.params, data.population, 8, 16)

    assert_lowers_for_cuda(program, KEY, state, data)


@pytest.mark.parametrize("affinity", ["binary", "native", "bilinear", "neural", "latent", "latent-x", "latent-x+"])
def test_noahs_sampler_lowers_for_cuda_with_every_affinity(affinity, monkeypatch):
    monkeypatch.setattr(bins, "MAX_UNBINNED_PATTERNS", 0)
    monkeypatch.setattr(bins, "_CANDIDATE_COST", 0)
    data = noah_jax.prepare(typed_columns(40, 60), affinity=affinity)
    shapes = jax.eval_shape(lambda: noah_jax.init(KEY, data, optax.sgd(1)).params)
    params, plain = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes), jax.device_get(data.population)
    cases = [(plain, "poisson")]
    if affinity == "native":
        cases += [(plain, "bernoulli"), (bins.with_bins(params, plain), "poisson")]
    for population, method in cases:
        draw = functools.partial(noah_jax.sample, num_edges=8, max_size=16, method=method)
        assert_lowers_for_cuda(draw, KEY, params, population)


@pytest.mark.parametrize("affinity", ["binary", "native"])
def test_noah_pluss_samplers_lower_for_cuda(affinity):
    model = noah_jax.fit(KEY, typed_columns(40, 60), "noah-plus", affinity=affinity, steps=0, calibrate=False)
    params, population = noah_plus.unpack(model)
    assert_lowers_for_cuda(functools.partial(noah_plus.sample, num_edges=8, max_size=16), KEY, params, population)
    many = jax.vmap(noah_plus.match_degrees, (0, None, None))
    assert_lowers_for_cuda(many, jax.random.split(KEY), params, noah_plus.prepare_matching(model))


@pytest.fixture
def compiled_samplers(caplog):
    """Counts the sampling programs that are compiled from here on, on any thread."""
    jax.config.update("jax_log_compiles", True)
    yield lambda: len(re.findall(r"Compiling (?:jit\()?(?:_draw_chunks|run)\b", caplog.text))
    jax.config.update("jax_log_compiles", False)


def test_models_and_requests_of_like_size_share_one_sampler(compiled_samplers):
    rng = np.random.default_rng(0)
    for seed, (num_nodes, num_edges) in enumerate([(90, 10), (130, 700), (200, 1000)]):
        nodes = noah_jax.Hypergraph.from_edges([], np.eye(11)[rng.integers(9 + seed, size=num_nodes)])
        model = noah_jax.make_model(nodes, theta_core=0.7, theta_fringe=0.7, core=rng.random(num_nodes) < 0.4)
        noah_jax.generate(jax.random.key(seed), model, num_edges)
    assert compiled_samplers() == 1


@pytest.mark.parametrize("name", ["noah", "noah-plus"])
def test_a_run_compiles_one_sampler_for_calibration_and_all_samples(name, compiled_samplers, noah, tmp_path):
    noah_jax.write(one_hot(77, 131), tmp_path / "data")
    jax.clear_caches()
    status, *_ = noah("run", tmp_path / "data", f"--model={name}", "--steps=20", f"--out={tmp_path}/out")
    noah_jax.generate(KEY, noah_jax.load_model(tmp_path / "out/model.npz"), 300)
    assert (status, compiled_samplers()) == (0, 1)


@pytest.mark.parametrize("name", ["noah", "noah-plus"])
def test_a_second_fit_of_the_same_shapes_compiles_nothing(name, example, caplog):
    first = (
        noah_jax.fit(KEY, example, name, steps=12, patience=0) if name == "noah" else noah_jax.fit(KEY, example, name)
    )
    settings = {setting: first.settings[setting] for setting in ("steps", "patience") if setting in first.settings}
    jax.config.update("jax_log_compiles", True)
    try:
        noah_jax.fit(KEY, noah_jax.example(), name, **settings)
    finally:
        jax.config.update("jax_log_compiles", False)
    assert "Compiling" not in caplog.text


def test_the_trials_take_the_program_that_was_compiled_during_the_training(example, compiled_samplers):
    jax.clear_caches()
    noah_jax.fit(KEY, example, "noah-plus", steps=5)
    assert compiled_samplers() == 1


def test_options_that_xla_does_not_know_are_left_out(monkeypatch):
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", {"xla_no_such_option": True})
    monkeypatch.setattr(compiling, "_options", compiling._options.__wrapped__)
    assert compiling.Compiled(lambda x: x + 1)(1) == 2


def test_the_search_for_a_homophily_compiles_no_sampler_for_each_trial(example, compiled_samplers):
    model = noah_jax.fit(KEY, example, "noah-plus", steps=20, calibrate=False)
    jax.clear_caches()
    noah_jax.generate(KEY, model, homophily={"dept": 0.6})
    assert compiled_samplers() == 1


def test_an_optimizer_with_a_line_search(example):
    data, optimizer = noah_jax.prepare(example), optax.lbfgs()
    step = jax.jit(lambda state: noah_jax.fit_step(KEY, state, data, optimizer))
    state, first = step(noah_jax.init(KEY, data, optimizer))
    assert step(state)[1].loss < first.loss


def test_import_touches_no_device_and_no_heavy_library():
    code = (
        "import sys; from noah_jax import *; from jax._src import xla_bridge; "
        "assert not xla_bridge.backends_are_initialized(); print(*set(sys.argv) & set(sys.modules))"
    )
    heavy = ["matplotlib", "pandas", "openpyxl", "graspologic_native", "networkx", "pooch", "sklearn", "xgi"]
    assert (
        subprocess.run([sys.executable, "-c", code, *heavy], capture_output=True, check=True, text=True).stdout == "\n"
    )
