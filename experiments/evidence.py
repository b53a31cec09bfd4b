"""Whether `noah effects` can be believed, and what `noah validate` says of each generator.

Each part writes ``evidence_PART.csv`` and prints it.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import common, synthetic

_PARTS = flags.DEFINE_list("parts", ["coverage", "null", "validation"], "What to measure.")
_SIMULATIONS = flags.DEFINE_integer("simulations", 100, "Planted hypergraphs, and random columns per dataset.")
_MODELS = flags.DEFINE_list("models", ["noah", "noah-plus"], "The generators to validate.")
_RATIO, _COLUMNS_PER_FIT = 12.0, 20

Rows = Iterator[dict[str, Any]]


def measure_coverage() -> Rows:
    def simulate(seed: int) -> list[float]:
        real, key = synthetic.with_ratio(_RATIO, seed=seed), jax.random.key(seed)
        found = noah_jax.effects(key, noah_jax.fit(key, real), real, most=1)["team"]
        jax.clear_caches()
        return list(found[:3])

    seeds = range(common.SEED.value, common.SEED.value + _SIMULATIONS.value)
    ratio, low, high = np.array([common.cell("coverage", seed, functools.partial(simulate, seed)) for seed in seeds]).T
    covered = (low <= _RATIO) & (high >= _RATIO)
    yield {
        "planted": _RATIO,
        "mean": ratio.mean(),
        "largest_error": abs(ratio / _RATIO - 1).max(),
        "covered": covered.mean(),
    }


def measure_null() -> Rows:
    """Random flags and categories, beside the real columns."""

    def p_values(real: noah_jax.Hypergraph, turn: int) -> list[float]:
        rng, key = np.random.default_rng([common.SEED.value, turn]), jax.random.key(turn)
        blocks, names = [real.attributes], list(real.attribute_names)
        for index in range(_COLUMNS_PER_FIT):
            count = int(rng.integers(2, 6))
            values = rng.choice(count, real.num_nodes, p=rng.dirichlet(np.full(count, 2.0)))
            blocks.append(np.eye(count, dtype=bool)[values])
            names += [f"random {index}={value}" for value in range(count)]
        widened = dataclasses.replace(real, attributes=np.hstack(blocks), attribute_names=tuple(names))
        found = noah_jax.effects(key, noah_jax.fit(key, widened, steps=30, patience=0), widened)
        return [effect.p_value for name, effect in found.items() if name.startswith("random ")]

    for name, real in common.present_datasets():
        turns = range(-(-_SIMULATIONS.value // _COLUMNS_PER_FIT))
        found = np.concatenate(
            [common.cell(f"null-{name}", turn, functools.partial(p_values, real, turn)) for turn in turns]
        )
        yield {"dataset": name, "columns": len(found), "below_0.05": (found < 0.05).mean()}


def measure_validation() -> Rows:
    def validate(real: noah_jax.Hypergraph, model: str) -> dict[str, float]:
        mean, _, blind, floor, _ = noah_jax.validate(jax.random.key(common.SEED.value), real, model)
        return {
            **mean,
            "blind_detection": blind["detection"],
            "blind_exposure": blind["exposure"],
            "real_detection": floor["detection"],
        }

    for name, real in common.present_datasets():
        for model in _MODELS.value:
            yield {
                "dataset": name,
                "model": model,
                **common.cell(f"validation-{name}", model, functools.partial(validate, real, model)),
            }


def main(_: Sequence[str]) -> None:
    common.run_parts(
        "evidence", {"coverage": measure_coverage, "null": measure_null, "validation": measure_validation}, _PARTS.value
    )


if __name__ == "__main__":
    app.run(main)
