"""Generates from a fitted model and measures it beside the attribute-blind reference."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.keys import with_further_keys
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.jobs.absent import absent_measures
from noah_jax.jobs.evaluate import add_mixing, evaluate_many
from noah_jax.jobs.evidence.effects import Evidence, weigh
from noah_jax.jobs.evidence.validate import Validation
from noah_jax.jobs.fit import fit
from noah_jax.jobs.samples import generate_many
from noah_jax.models.interface import Model, Request
from noah_jax.models.names import REFERENCE

# So many columns fit on the first screen of a report.
MOST_COLUMNS = 12
# By memberships × attributes, up to which a run draws so many samples. A sample takes a second for eight million.
_SAMPLES_BY_WORK = ((1_000_000, 5), (64_000_000, 3))
# Fewer attributes take as long to measure as these.
_LEAST_WIDTH = 8


class Assessment(NamedTuple):
    real: Hypergraph
    model: Model
    generated: Hypergraph  # the first sample
    measures: list[dict[str, float]]
    reference_measures: list[dict[str, float]]
    absent: dict[str, str]  # the measures that have nothing to measure, each with the reason
    reference_gap: Float[np.ndarray, "6 num_attributes"]  # the reference's mean distances, per attribute
    columns: list[Column]  # those that the report shows, the most telling first
    evidence: Evidence
    validation: Validation | None


def default_num_samples(real: Hypergraph) -> int:
    work = real.num_memberships * max(real.num_attributes, _LEAST_WIDTH)
    return next((count for most, count in _SAMPLES_BY_WORK if work <= most), 1)


def assess(
    key: PRNGKeyArray,
    real: Hypergraph,
    model: Model,
    num_samples: int,
    request: Request,
    structure: bool = False,
    validation: Validation | None = None,
) -> Assessment:
    """The first sample is what `generate` gives for the same key."""
    keys = with_further_keys(key, num_samples)
    samples = generate_many(keys, model, request)
    first = edges_of(samples[0])
    evidence = weigh(model, real, lambda num_edges: with_edges(real, first.slice(0, num_edges)), MOST_COLUMNS)
    references = generate_many(keys, fit(key, real, REFERENCE, progress=False), Request(request.num_edges))
    measures, by_attribute, _ = evaluate_many(real, samples + references, structure=structure)
    gap = by_attribute[num_samples:].mean(0)
    columns = [evidence.associations.sources[at].column for at in evidence.associations.ranked()[:MOST_COLUMNS]]
    add_mixing(measures, real, samples + references, columns)
    ours, theirs = measures[:num_samples], measures[num_samples:]
    absent = absent_measures(real, ours[0], columns)
    return Assessment(real, model, samples[0], ours, theirs, absent, gap, columns, evidence, validation)
