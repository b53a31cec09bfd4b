"""Generates from a fitted model and measures it beside the attribute-blind reference."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.base.keys import with_further_keys
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.large.pieces import collect
from noah_jax.jobs.absent import absent_measures, mixing_by_chance
from noah_jax.jobs.evaluate import add_mixing, evaluate_many
from noah_jax.jobs.evidence.effects import Evidence, weigh
from noah_jax.jobs.evidence.validate import Validation
from noah_jax.jobs.samples import generate_many
from noah_jax.metrics.interplay import Profile
from noah_jax.metrics.summary import Outline, outline_of
from noah_jax.models.baselines.hypercl import sample_like
from noah_jax.models.interface import Model, Request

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
    # What the report draws, of the real data and of the first sample. Unlike those, it is whole in every process.
    curves: list[tuple[Profile, Profile]]
    outlines: list[Outline]


def default_num_samples(real: Hypergraph) -> int:
    work = real.census.num_memberships * max(real.num_attributes, _LEAST_WIDTH)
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
    """The first sample is what `generate` gives for the same key. The request's team has to be that of ``real``."""
    keys, team = with_further_keys(key, num_samples), real.team
    samples = generate_many(keys, model, request)
    first = samples[0]

    def start_of_first(num_edges: int) -> Hypergraph:
        return with_edges(real, edges_of(first).slice(0, len(team.span(num_edges))), team)

    evidence = weigh(model, real, start_of_first, MOST_COLUMNS)
    references = [
        with_edges(real, collect(sample_like(own, real.census, request.num_edges, team)), team) for own in keys
    ]
    measures, interplay, *_ = evaluate_many(real, samples + references, structure=structure, with_curves=True)
    columns = [evidence.associations.sources[at].column for at in evidence.associations.ranked()[:MOST_COLUMNS]]
    of_real, *of_others = map(outline_of, (real, *samples, *references))
    add_mixing(measures, of_real, of_others, columns, team)
    return Assessment(
        real,
        model,
        first,
        measures=measures[:num_samples],
        reference_measures=measures[num_samples:],
        absent=absent_measures(real, measures[0], mixing_by_chance(of_real, columns, team)),
        reference_gap=interplay.distances[num_samples:].mean(0),
        columns=columns,
        evidence=evidence,
        validation=validation,
        curves=interplay.curves,
        outlines=[of_real, of_others[0]],
    )
