"""What typed columns buy: in mixing, in sizes, in held-out likelihood and on planted closeness.

Each part writes ``typed_PART.csv`` and prints it. A dataset is a folder with ``hyperedges.txt`` and ``nodes.csv``.
"""

import functools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from absl import app, flags

import noah_jax
from experiments import common, synthetic
from noah_jax.data.hypergraph import edges_of
from noah_jax.data.sources import source_columns
from noah_jax.jobs.validate import held_out_likelihood, hold_out
from noah_jax.metrics.mixing import mixing_missed
from noah_jax.models.table import generate_many

_PARTS = flags.DEFINE_list("parts", ["mixing", "sizes", "held_out", "planted", "penalty"], "What to measure.")
_MIXED = flags.DEFINE_list("mixed", ["typed/airline_airports", "typed/ecoli_reactions"], "Datasets for the mixing.")
_ALSO = flags.DEFINE_list("also", ["typed/contact_hospital", "typed/coraml_cite"], "More, for the likelihood.")
_BARE = flags.DEFINE_list("bare", ["typed/email_eu", "typed/ndc_classes"], "Datasets without attributes.")
_WIDE = flags.DEFINE_list("wide", ["cora_coauth", "citeseer_cite"], "Datasets with many attributes.")
_MODELS = flags.DEFINE_list("models", ["noah", "noah-plus"], "The generators.")

Rows = Iterator[dict[str, Any]]


def _samples(real: noah_jax.Hypergraph, model: str, affinity: str) -> list[noah_jax.Hypergraph]:
    key = jax.random.key(common.SEED.value)
    return generate_many(list(jax.random.split(key, 5)), noah_jax.fit(key, real, model, affinity=affinity))


def measure_mixing() -> Rows:
    def missed(real: noah_jax.Hypergraph, model: str, affinity: str) -> list[float]:
        samples, columns = map(edges_of, _samples(real, model, affinity)), [c for c, _ in source_columns(real)]
        return mixing_missed(edges_of(real), list(samples), columns).mean(0).tolist()

    for name in filter(common.is_present, _MIXED.value):
        real = common.load(name)
        for model in _MODELS.value:
            binary, native = (
                common.cell("mixing", [name, model, affinity], functools.partial(missed, real, model, affinity))
                for affinity in ("binary", "native")
            )
            for (column, _), before, after in zip(source_columns(real), binary, native, strict=True):
                yield {"dataset": name, "model": model, "column": column.name, "binary": before, "native": after}


def measure_sizes() -> Rows:
    """NoAH's mean size, over enough hyperedges to know it to about a percent."""
    key = jax.random.key(common.SEED.value)

    def mean_size(real: noah_jax.Hypergraph, affinity: str) -> float:
        return float(noah_jax.generate(key, noah_jax.fit(key, real, affinity=affinity), 30_000).sizes.mean())

    for name in filter(common.is_present, _MIXED.value):
        real = common.load(name)
        sizes = {
            form: common.cell("sizes", [name, form], functools.partial(mean_size, real, form))
            for form in ("binary", "native")
        }
        yield {"dataset": name, "real": float(real.sizes.mean()), **sizes}


def measure_held_out() -> Rows:
    key = jax.random.key(common.SEED.value)

    def held_out(name: str, model: str, affinity: str) -> dict[str, float]:
        (trained, unseen), began = hold_out(key, common.load(name)), time.perf_counter()
        fitted = noah_jax.fit(key, trained, model, affinity=affinity)
        seconds = time.perf_counter() - began
        return {"held_out": held_out_likelihood(key, fitted, unseen)[0], "fit_seconds": seconds}

    forms = {"noah": ("binary", "native", "bilinear", "neural"), "noah-plus": ("binary", "native")}
    cases = [(name, m, form) for name in _MIXED.value + _ALSO.value for m in _MODELS.value for form in forms[m]]
    for case in cases + [(name, "noah", form) for name in _BARE.value for form in ("binary", "latent")]:
        if common.is_present(case[0]):
            result = common.cell("held_out", case, functools.partial(held_out, *case))
            yield {**dict(zip(("dataset", "model", "affinity"), case, strict=True)), **result}


def measure_penalty() -> Rows:
    """The penalty on wide attributes, by the held-out likelihood."""
    key = jax.random.key(common.SEED.value)
    variants: dict[str, dict[str, Any]] = {"paper": {"optimizer": "paper"}, "none": {"penalty": 0.0}, "default": {}}
    for name in filter(common.is_present, _WIDE.value):
        trained, unseen = hold_out(key, common.load(name))
        fits = {label: noah_jax.fit(key, trained, **settings) for label, settings in variants.items()}
        yield {"dataset": name, **{label: held_out_likelihood(key, fit, unseen)[0] for label, fit in fits.items()}}


def measure_planted() -> Rows:
    real = synthetic.close_in_age(seed=common.SEED.value)
    for model in _MODELS.value:
        spans = {form: np.mean(list(map(mean_span, _samples(real, model, form)))) for form in ("binary", "native")}
        yield {"model": model, "real": mean_span(real), **spans}


def mean_span(hypergraph: noah_jax.Hypergraph) -> float:
    """From the youngest to the oldest, over the hyperedges of two or more."""
    ages, starts = hypergraph.columns[0].values[hypergraph.members], hypergraph.offsets[:-1]
    return float((np.maximum.reduceat(ages, starts) - np.minimum.reduceat(ages, starts))[hypergraph.sizes > 1].mean())


def main(_: Sequence[str]) -> None:
    common.run_parts(
        "typed",
        {
            "mixing": measure_mixing,
            "sizes": measure_sizes,
            "held_out": measure_held_out,
            "planted": measure_planted,
            "penalty": measure_penalty,
        },
        _PARTS.value,
    )


if __name__ == "__main__":
    app.run(main)
