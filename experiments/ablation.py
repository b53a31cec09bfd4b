"""What each ingredient of NoAH-plus buys: in the six distances, in copying, and in held-out likelihood."""

import dataclasses
import functools
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import common
from noah_jax.compute.training import Runtime
from noah_jax.jobs.evaluate import evaluate_many, summarize
from noah_jax.jobs.validate import held_out_likelihood, hold_out
from noah_jax.models.generator import Request
from noah_jax.models.noah_plus.model import NOAH_PLUS, fit_noah_plus
from noah_jax.models.settings import Settings
from noah_jax.models.table import generate_many

_SAMPLES = flags.DEFINE_integer("samples", 10, "Samples per variant.")
_STEPS = flags.DEFINE_integer("steps", NOAH_PLUS.defaults["steps"], "Steps per fit.")
_ONLY = flags.DEFINE_list("only", None, "The variants to run. Default: all.")


class Variant(NamedTuple):
    settings: Settings = MappingProxyType({})
    frozen: tuple[str, ...] = ()  # parameters that stay 0, besides β
    independent: bool = False
    first_communities: bool = True
    families: bool = True
    fits_beta: bool = False


VARIANTS = {
    "full": Variant(),
    "no calibration": Variant({"calibrate": False}),
    "no degree matching": Variant(independent=True),
    "no home communities": Variant(first_communities=False),
    "no families": Variant(families=False),
    "no communities": Variant({"resolution": 0.0}),
    "no attributes": Variant({"use_attributes": False}),
    "no W or w": Variant(frozen=("interaction", "likeness")),
    "no a or o": Variant(frozen=("all_have", "none_has")),
    "no u": Variant(frozen=("attribute_by_size",)),
    "with β": Variant(fits_beta=True),
    "no λ": Variant(frozen=("cohesion",)),
    "degrees and sizes only": Variant({"resolution": 0.0, "use_attributes": False}),
}
_OTHER_NAMES = {"no β": "full"}


@functools.lru_cache(4)  # variants that differ only in sampling share a fit
def fit_variant(data: noah_jax.Hypergraph, settings: tuple, frozen: tuple[str, ...]) -> noah_jax.Model:
    chosen = {**NOAH_PLUS.defaults, "affinity": "binary", **dict(settings), "steps": _STEPS.value}
    ((parameters, history, *_),) = fit_noah_plus(jax.random.key(common.SEED.value), data, chosen, Runtime(), frozen)
    return noah_jax.Model("noah-plus", parameters, chosen, data, data.num_edges, np.asarray(history))


def measure(real: noah_jax.Hypergraph, split: tuple[Any, Any], variant: Variant) -> dict[str, float]:
    score_key, *keys = jax.random.split(jax.random.key(common.SEED.value), _SAMPLES.value + 1)
    frozen = variant.frozen + ("node",) * (not variant.fits_beta)
    model = fit_variant(real, tuple(variant.settings.items()), frozen)
    trained = fit_variant(split[0], tuple({**variant.settings, "calibrate": False}.items()), frozen)
    if not variant.first_communities:
        model = dataclasses.replace(
            model, parameters={**model.parameters, "first_communities": np.full(real.num_edges, -1, np.int32)}
        )
    if not variant.families:
        unrelated = {"parents": np.arange(real.num_edges), "shared": np.zeros(real.num_edges, int)}
        model = dataclasses.replace(model, parameters={**model.parameters, **unrelated})
    samples = generate_many(keys, model, Request(independent=variant.independent))
    held_out = held_out_likelihood(score_key, trained, split[1])[0]
    return {**summarize(evaluate_many(real, samples).measures)[0], "held_out": held_out}


def main(_: Sequence[str]) -> None:
    rows = []
    for name, real in common.present_datasets():
        split = hold_out(jax.random.key(common.SEED.value), real)
        for label in _ONLY.value or VARIANTS:
            variant = VARIANTS[_OTHER_NAMES.get(label, label)]
            inputs = [repr(variant), NOAH_PLUS.defaults, _SAMPLES.value, _STEPS.value]
            result = common.cell(f"ablation-{name}-{label}", inputs, functools.partial(measure, real, split, variant))
            rows.append({"dataset": name, "variant": label, **result})
        jax.clear_caches()
    common.write_csv("ablation.csv", rows, show=True)


if __name__ == "__main__":
    app.run(main)
