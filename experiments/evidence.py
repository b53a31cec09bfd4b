"""Whether `noah effects` can be believed, and what `noah validate` says of each generator.

Each part writes ``evidence_PART.csv`` and prints it.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import common, synthetic
from noah_jax.jobs.evaluate import summarize
from noah_jax.metrics.basics import count_partners, has_near_duplicate

_PARTS = flags.DEFINE_list("parts", ["coverage", "null", "validation", "families"], "What to measure.")
_WITH_FAMILIES = flags.DEFINE_list(
    "with_families",
    "shapes/senate_committees,algebra_questions,typed/ndc_classes,typed/ecoli_reactions",
    "The datasets of the part `families`.",
)
_SPLITS = flags.DEFINE_integer("splits", 3, "Seeds for the part `families`, each with a split and a fit of its own.")
_SIMULATIONS = flags.DEFINE_integer("simulations", 100, "Planted hypergraphs, and random columns per dataset.")
_MODELS = flags.DEFINE_list("models", ["noah", "noah-plus"], "The generators to validate.")
_EDGES, _LONG_RUN_EDGES, _COLUMNS_PER_FIT = 600, 100_000, 20

Rows = Iterator[dict[str, Any]]


def measure_coverage() -> Rows:
    """The ratio is held to its value in the long run."""

    def simulate(planted: synthetic.Planted, seed: int) -> dict[str, Any]:
        found = noah_jax.associations(planted.draw(_EDGES, seed))
        jax.clear_caches()
        return found

    seeds = range(common.SEED.value, common.SEED.value + _SIMULATIONS.value)
    for case, planted in synthetic.PLANTED.items():
        long_run = noah_jax.associations(planted.draw(_LONG_RUN_EDGES, 2**32))
        runs = [common.cell("coverage", [case, seed], functools.partial(simulate, planted, seed)) for seed in seeds]
        for column in ("team", "floor"):
            truth, (ratio, low, high, _) = long_run[column].ratio, np.array([run[column] for run in runs]).T
            figures = {
                "data_truth": truth,
                "data_mean": ratio.mean(),
                "data_covered": ((low <= truth) & (truth <= high)).mean(),
            }
            yield {"case": case, "mean_size": planted.mean_size, "column": column, **figures}


def measure_null() -> Rows:
    """Random flags and categories, beside the real columns."""

    def p_values(real: noah_jax.Hypergraph, turn: int) -> list[float]:
        rng = np.random.default_rng([common.SEED.value, turn])
        found = noah_jax.associations(synthetic.with_random_columns(real, _COLUMNS_PER_FIT, rng))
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


def measure_families() -> Rows:
    """NoAH-plus's validation, and what its samples of the whole data have, on data whose groups are variations."""

    def measure(real: noah_jax.Hypergraph, seed: int) -> dict[str, float]:
        key = jax.random.key(seed)
        found = noah_jax.validate(key, real, "noah-plus").mean
        sample = noah_jax.generate(key, noah_jax.fit(key, real, "noah-plus"))
        return {
            **{name: found[name] for name in ("detection", "exposure")},
            **{
                f"{side}near_duplicates": has_near_duplicate(one).mean()
                for side, one in (("real_", real), ("", sample))
            },
            **{f"{side}partners": count_partners(one).mean() for side, one in (("real_", real), ("", sample))},
            "copied": noah_jax.evaluate(real, sample)["copied"],
        }

    for name in filter(common.is_present, _WITH_FAMILIES.value):
        real, seeds = common.load(name), range(common.SEED.value, common.SEED.value + _SPLITS.value)
        runs = [common.cell(f"families-{name}", seed, functools.partial(measure, real, seed)) for seed in seeds]
        yield {"dataset": name, **summarize(runs)[0]}


def main(_: Sequence[str]) -> None:
    parts = {
        "coverage": measure_coverage,
        "null": measure_null,
        "validation": measure_validation,
        "families": measure_families,
    }
    common.run_parts("evidence", parts, _PARTS.value)


if __name__ == "__main__":
    app.run(main)
