"""Tries the models on whatever device JAX has: are they right there, does a seed repeat, and how fast are they?

It needs no data. Each part writes ``accelerator_PART.csv`` and prints it, and the exit status is 1 if a check fails.
The plain models run on the CPU, so that a GPU's matrix products of reduced precision cannot hide on both sides.
"""

import functools
import itertools
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from absl import app, flags
from scipy import stats

import noah_jax
from experiments import common, synthetic
from experiments.dense_baseline import dense_loss, dense_sample, prepare_dense
from experiments.timing import median_seconds
from noah_jax import Hypergraph, noah_plus, reference
from noah_jax.compute.training import descend
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.ragged import Edges
from noah_jax.models.maxent import chain, sampler
from noah_jax.models.maxent import reference as plain_maxent
from noah_jax.models.maxent.features import Counter as TraitCounter
from noah_jax.models.maxent.features import choose_traits
from noah_jax.models.maxent.summary import exact_summary

_PARTS = flags.DEFINE_list("parts", ["repeats", "laws", "times"], "What to try.")
_NODES = flags.DEFINE_list("nodes", ["500", "2000", "6000"], "The sizes to time. Each has five hyperedges a node.")

Row = dict[str, Any]

# Rounding in float32 is far below this relative error. A GPU's quick matrix products round at five times it.
_MOST_ERROR = 1e-4
# A right sampler fails once in so many runs.
_LEAST_P_VALUE = 1e-5
# Enough to show a chance that is off by a tenth, among the hundred hyperedges of a tiny model.
_NUM_DRAWS = 100_000
_NUM_MATCHINGS = 20
# After so many sweeps a chain of five hyperedges has forgotten where it was.
_NUM_CHAIN_STATES, _SWEEPS_BETWEEN = 800, 150
_TIMED_DRAWS, _TIMED_MAX_SIZE = 4096, 64


def repeats() -> Iterator[Row]:
    """Whole commands, since a GPU repeats only under a flag that has to come first. So this part has to come first."""
    for model in ("noah", "noah-plus", "maxent"):
        with tempfile.TemporaryDirectory() as folder:
            outputs = [Path(folder) / name for name in ("one", "other")]
            for out in outputs:
                words = ["run", f"--model={model}", "--samples=1", "--deterministic", f"--out={out}"]
                subprocess.run([sys.executable, "-m", "noah_jax", *words], check=True, stdout=subprocess.DEVNULL)
            files = ("model.npz", "generated/hyperedge.txt")
            differing = sum(len({(out / name).read_bytes() for out in outputs}) - 1 for name in files)
        yield _row(f"{model}, twice from one seed", "files that differ", differing, differing == 0)


def laws() -> Iterator[Row]:
    key = jax.random.key(common.SEED.value)
    for affinity in ("binary", "native"):
        yield from _noah_laws(key, affinity)
    yield from _noah_plus_laws(key)
    yield _degree_matching(key)
    yield _maxent_chain()


def _noah_laws(key: jax.Array, affinity: str) -> Iterator[Row]:
    real = _with_columns(60, 150)
    data = noah_jax.prepare(real, noah_jax.split_core(key, real, rounds=1), affinity=affinity)
    params, population, rows = _shaken(noah_jax, key, data), jax.device_get(data.population), _as_bools(real)

    def plain_loss(params: Any) -> jax.Array:
        return reference.loss(reference.from_params(params, population), rows)

    plain = _on_cpu(lambda: _plain_log_probs(params, population, rows))
    yield _error_row(f"NoAH's log_prob, {affinity}", jax.jit(noah_jax.log_prob)(params, data), plain)
    gradient = jax.jit(jax.grad(noah_jax.loss))(params, data)
    yield _error_row(f"NoAH's gradient, {affinity}", gradient, _on_cpu(lambda: jax.grad(plain_loss)(params)))

    tiny = noah_jax.prepare(_with_columns(7, 12), np.arange(7) < 6, affinity=affinity)
    params, population = _shaken(noah_jax, key, tiny), jax.device_get(tiny.population)
    possible = [edge for edge in _subsets(7, 7) if min(edge) < 6]
    rows = _as_bools(Hypergraph.from_edges(possible))
    chances = np.exp(_on_cpu(lambda: _plain_log_probs(params, population, rows)))
    drawn = jax.jit(noah_jax.sample, static_argnums=(3, 4))(key, params, population, _NUM_DRAWS, 7)
    yield _frequency_row(f"NoAH's sample, {affinity}", _counts_of(drawn), dict(zip(possible, chances, strict=True)))


def _plain_log_probs(params: Any, population: Any, rows: Any) -> jax.Array:
    return jax.vmap(functools.partial(reference.log_prob, reference.from_params(params, population)))(rows)


def _noah_plus_laws(key: jax.Array) -> Iterator[Row]:
    data = noah_plus.prepare(real := _with_columns(7, 12), np.arange(7) % 2, affinity="native")
    params, population = _shaken(noah_plus, key, data), jax.device_get(data.population)
    chances, of_edges = dict[Hashable, float](), jax.vmap(functools.partial(_plain_plus_chance, params, population))
    for edges in (list(of_size) for _, of_size in itertools.groupby(_subsets(7, 3), len)):
        chances |= dict(zip(edges, _on_cpu(functools.partial(of_edges, np.array(edges))), strict=True))

    # Its log_prob is exact up to pairs, and an estimate beyond.
    pairs = np.flatnonzero(real.sizes == 2)
    plain = np.log([chances[tuple(edge)] for edge in edges_of(real).take(pairs).to_lists()])
    yield _error_row("NoAH-plus's log_prob", jax.jit(noah_plus.log_prob)(key, params, data)[pairs], plain)
    drawn = jax.jit(noah_plus.sample, static_argnums=(3, 4))(key, params, population, _NUM_DRAWS, 3)
    yield _frequency_row("NoAH-plus's sample", _counts_of(drawn), chances)


def _plain_plus_chance(params: Any, population: Any, edge: Any) -> jax.Array:
    params, population = jax.tree.map(jnp.asarray, (params, population))
    return reference.plus.probability(params, population, list(edge))


def _degree_matching(key: jax.Array) -> Row:
    """A whole run has no law to enumerate, so this compares how often a hyperedge lies within one team."""
    real = synthetic.with_ratio(num_nodes=40, num_edges=60)
    model, team = noah_jax.fit(key, real, "noah-plus", affinity="binary", steps=50, calibrate=False), real.columns[0]
    keys, plain = list(jax.random.split(key, _NUM_MATCHINGS)), reference.plus.from_model(model)

    def pure_share(edges: list[list[int]]) -> float:
        return float(np.mean([np.ptp(team.codes[edge]) == 0 for edge in edges]))

    ours = [pure_share(edges_of(noah_jax.generate(own, model)).to_lists()) for own in keys]
    with jax.default_device(jax.devices("cpu")[0]):
        theirs = [pure_share(reference.plus.match_degrees(own, jax.device_get(plain))) for own in keys]
    p_value = float(stats.ttest_ind(ours, theirs).pvalue)
    return _row("NoAH-plus's degree matching", "p-value", p_value, p_value > _LEAST_P_VALUE)


def _maxent_chain() -> Row:
    """At a fixed θ, against all hypergraphs that have the degrees and the sizes."""
    real = Hypergraph.from_edges([[0, 1], [0, 2], [1, 3], [0, 1, 4], [0, 2, 3, 4]], [[1], [1], [0], [0], [1]])
    _, traits, goal, _ = exact_summary(real, choose_traits(real))
    rng, zeros = np.random.default_rng(common.SEED.value), np.zeros_like(goal.targets)
    theta, weights = rng.normal(0, 0.5, len(zeros)).astype(np.float32), dict[Hashable, float]()
    for edges in itertools.product(*(itertools.combinations(range(5), size) for size in real.sizes)):
        if np.array_equal(np.bincount(np.concatenate(edges), minlength=5), real.degrees):
            weight = np.exp(plain_maxent.log_weight(edges, theta, real.attributes, traits, goal.design))
            weights[tuple(sorted(edges))] = weights.get(tuple(sorted(edges)), 0) + weight

    state, counts = chain.to_blocks(rng, edges_of(real), TraitCounter(real, traits), 5), Counter[Hashable]()
    unsteered = sampler.Orders._make((_SWEEPS_BETWEEN, 0.0, 0.0, zeros))
    fixed = jax.device_put((sampler.Control(theta, zeros, zeros), goal, chain.node_bits(real, traits), unsteered))
    for _ in range(_NUM_CHAIN_STATES):
        state = sampler.step(rng.integers(2**32, size=2, dtype=np.uint32), state, *fixed)[0]
        counts[tuple(sorted(tuple(sorted(edge)) for edge in chain.to_edges(state, 5).to_lists()))] += 1
    return _frequency_row("MaxEnt's chain", counts, {edges: w / sum(weights.values()) for edges, w in weights.items()})


def times() -> Iterator[Row]:
    """Warm, and under Adam. The yardstick is the dense form of NoAH, in `dense_baseline.py`."""
    return map(_times_at, map(int, _NODES.value))


def _times_at(num_nodes: int) -> Row:
    key, real, adam = jax.random.key(common.SEED.value), synthetic.one_hot(num_nodes, 5 * num_nodes), optax.adam(0.01)
    core = noah_jax.split_core(key, real, rounds=1)
    data, plus_data, dense = noah_jax.prepare(real, core), noah_plus.prepare(real), prepare_dense(real, core)
    state, plus_state = noah_jax.init(key, data, adam), noah_plus.init(key, plus_data, adam)

    def timed(function: Callable[..., Any], *arguments: Any, **static: Any) -> Callable[[], Any]:
        return functools.partial(jax.jit(functools.partial(function, **static)), *jax.device_put(arguments))

    shape = {"num_edges": _TIMED_DRAWS, "max_size": _TIMED_MAX_SIZE}
    calls = {
        "step_ms": timed(noah_jax.fit_step, key, state, data, optimizer=adam),
        "dense_step_ms": timed(
            lambda now, on: descend(lambda *at: (dense_loss(*at), None), now, on, adam), state, dense
        ),
        "plus_step_ms": timed(noah_plus.fit_step, key, plus_state, plus_data, optimizer=adam),
        "sample_ms": timed(noah_jax.sample, key, state.params, data.population, **shape),
        "dense_sample_ms": timed(dense_sample, key, state.params, dense, num_edges=_TIMED_DRAWS),
        "plus_sample_ms": timed(noah_plus.sample, key, plus_state.params, plus_data.population, **shape),
    }
    milliseconds = 1e3 * median_seconds(*calls.values(), repeats=5)
    return {"nodes": num_nodes, **dict(zip(calls, milliseconds.tolist(), strict=True))}


def _with_columns(num_nodes: int, num_edges: int) -> Hypergraph:
    """Random pairs and triples, on nodes with a flag, a category and a number."""
    rng = np.random.default_rng(common.SEED.value)
    edges = [rng.choice(num_nodes, 2 + index % 2, replace=False).tolist() for index in range(num_edges)]
    columns = {
        "remote": np.resize(["yes", "no"], num_nodes),
        "team": np.resize(["red", "green", "blue"], num_nodes),
        "age": rng.uniform(20, 60, num_nodes).round(1),
    }
    return synthetic.with_columns(Edges.from_lists(edges).as_sets(), columns)


def _shaken(module: Any, key: jax.Array, data: Any) -> Any:
    """The first params are all alike, and would hide a wrong index."""
    rng, first = np.random.default_rng(common.SEED.value), jax.jit(lambda: module.init(key, data, optax.sgd(1)))()
    return jax.tree.map(lambda leaf: np.asarray(leaf) + rng.normal(0, 0.3, leaf.shape).astype("f"), first.params)


def _on_cpu(function: Callable[[], Any]) -> Any:
    with jax.default_device(jax.devices("cpu")[0]):
        return jax.device_get(jax.jit(function)())


def _subsets(num_nodes: int, largest: int) -> list[tuple[int, ...]]:
    return [edge for size in range(1, largest + 1) for edge in itertools.combinations(range(num_nodes), size)]


def _as_bools(hypergraph: Hypergraph) -> Any:
    return noah_jax.convert.to_incidence(hypergraph).T.toarray() > 0


def _counts_of(drawn: Any) -> Counter[Hashable]:
    return Counter(tuple(sorted(node for node in row if node >= 0)) for row in np.asarray(drawn.members).tolist())


def _error_row(check: str, ours: Any, plain: Any) -> Row:
    found, expected = (np.concatenate(list(map(np.ravel, jax.tree.leaves(tree)))) for tree in (ours, plain))
    error = float(abs(found - expected).max() / abs(expected).max())
    return _row(check, "relative error", error, error < _MOST_ERROR)


def _frequency_row(check: str, counts: Mapping[Hashable, int], chances: Mapping[Any, float]) -> Row:
    """A chi-squared test, with the rare outcomes pooled. An outcome that cannot happen fails it."""
    observed = np.array([counts.get(outcome, 0) for outcome in chances], float)
    expected = sum(counts.values()) * np.array(list(chances.values()), float)
    is_rare = expected < 5
    observed, expected = (np.append(part[~is_rare], part[is_rare].sum()) for part in (observed, expected))
    p_value = float(stats.chi2.sf(((observed - expected) ** 2 / np.maximum(expected, 1e-9)).sum(), (~is_rare).sum()))
    return _row(check, "p-value", p_value, p_value > _LEAST_P_VALUE and set(counts) <= set(chances))


def _row(check: str, measure: str, value: float, holds: bool) -> Row:
    return {"check": check, "measure": measure, "value": value, "result": "holds" if holds else "FAILS"}


def main(_: Sequence[str]) -> int:
    results = list[str]()

    def on_device(part: Callable[[], Iterator[Row]]) -> list[Row]:
        rows = list(part())
        results.extend(row.get("result", "") for row in rows)
        return [{"device": jax.devices()[0].device_kind, **row} for row in rows]

    parts = {part.__name__: functools.partial(on_device, part) for part in (repeats, laws, times)}
    common.run_parts("accelerator", parts, _PARTS.value)
    return int("FAILS" in results)


if __name__ == "__main__":
    app.run(main)
