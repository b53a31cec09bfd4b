"""Measures the samples of some fitted models beside the attribute-blind reference, and keeps the closest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.affinities.names import BINARY, LATENT_NAMES
from noah_jax.data.columns import Column
from noah_jax.data.events import collect_events
from noah_jax.data.hypergraph import Hypergraph, events_of, with_events
from noah_jax.data.shares import gathered
from noah_jax.data.sources import in_column_order, side_by_side
from noah_jax.effects.associations import CANDIDATES, Associations, find_associations
from noah_jax.jobs.compare import copiers_among, rank, ranked_measures
from noah_jax.jobs.evaluate import (
    absent_measures,
    add_mixing,
    by_other_size,
    evaluate_many,
    in_terms_of,
    mixing_by_chance,
    summarize,
)
from noah_jax.jobs.validate import Validation
from noah_jax.metrics.basics import Basics, Outline, copied_by_chance, outline_of
from noah_jax.metrics.interplay import Profile
from noah_jax.models.baselines.hypercl import sample_like
from noah_jax.models.generator import Model
from noah_jax.models.guarantee import protects_nodes
from noah_jax.models.names import CONTENDERS
from noah_jax.models.settings import Settings
from noah_jax.models.table import find_generator
from noah_jax.timelines.measures import Rhythms
from noah_jax.timelines.record import Timelines, single_events
from noah_jax.timelines.sample import Copy, stream_events

# So many columns fit on the first screen of a report.
MOST_COLUMNS = 12
# By memberships × attributes, up to which a run draws so many samples. A sample takes a second for eight million.
_SAMPLES_BY_WORK = ((1_000_000, 5), (64_000_000, 3))
# Fewer attributes take as long to measure as these.
_LEAST_WIDTH = 8


class Assessment(NamedTuple):
    real: Hypergraph
    model: Model  # the closest
    generated: Hypergraph  # its first sample
    measures_by_model: dict[str, list[dict[str, float]]]
    ranks: dict[str, float]
    copiers: list[str]  # the models whose samples give real hyperedges away
    reference_measures: list[dict[str, float]]
    absent: dict[str, str]  # the measures that have nothing to measure, each with the reason
    reference_gap: Float[np.ndarray, "6 num_attributes"]  # the reference's mean distances, per attribute
    columns: list[Column]  # those that the report shows, the most telling first
    associations: Associations
    # What the report draws and describes, of the real data and of the first sample. It is whole in every process.
    curves: list[tuple[Profile, ...]]
    outlines: list[Outline]
    basics: tuple[Basics, Basics]
    rhythms: Rhythms | None  # with all samples of the closest model
    validation: Validation | None = None
    why_alone: str = ""  # why no other model was tried, unless the user named this one

    @property
    def measures(self) -> list[dict[str, float]]:
        return self.measures_by_model[self.model.name]


def contenders(settings: Settings, independent: bool) -> tuple[list[str], str]:
    """The models to try if the user names none, and a sentence that says why if that is only one."""
    first, second = map(find_generator, CONTENDERS)
    only_first = [name for name in settings if name not in second.settings]
    only_first += ["affinity"] * any(form in LATENT_NAMES for form in str(settings.get("affinity")).split(","))
    only_second = [name for name in settings if name not in first.settings] + ["independent"] * independent
    for name, other, flags in ((CONTENDERS[0], second, only_first), (CONTENDERS[1], first, only_second)):
        if flags:
            label = find_generator(name).label
            return [name], f"Only {label} was fitted, since {other.label} does not take that --{flags[0]}."
    return list(CONTENDERS), ""


def default_num_samples(real: Hypergraph) -> int:
    work = real.overall.num_memberships * max(real.num_attributes, _LEAST_WIDTH)
    return next((count for most, count in _SAMPLES_BY_WORK if work <= most), 1)


def settings_among(names: Sequence[str], name: str, given: Settings) -> Settings:
    """Beside another model, NoAH is the paper's, on bits. Its native form would take most of the run, only to lose."""
    return {"affinity": BINARY, **given} if len(names) > 1 and name == CONTENDERS[0] else given


def assess(
    keys: Sequence[PRNGKeyArray],
    real: Hypergraph,
    drawn: Sequence[tuple[Model, Sequence[Hypergraph]]],
    num_edges: int | None = None,
    structure: bool = False,
) -> Assessment:
    """Each model comes with a sample for each key. ``num_edges`` is the number that those were asked for."""
    models, samples = [model for model, _ in drawn], [sample for _, own in drawn for sample in own]
    num_samples, processes = len(keys), real.processes
    listed = single_events(events_of(gathered(real))) if events_of(samples[0]).marks else None
    references = [_reference(own, real, num_edges, listed) for own in keys]
    firsts = range(0, len(samples), num_samples)
    evaluation = evaluate_many(real, samples + references, structure=structure, curves_of=firsts)
    measures, interplay, *_, basics, rhythms = evaluation
    found = find_associations(real, CANDIDATES)
    sources = [found.sources[at] for at in found.ranked()[:MOST_COLUMNS]]
    columns, outlines = [source.column for source in sources], list(map(outline_of, (real, *samples, *references)))
    if protects_nodes(models[0].settings):  # so that one column has the values of the real nodes and of the new ones
        excerpts = [in_column_order(in_terms_of(real, outline.excerpt), real) for outline in outlines]
        excerpts, columns = side_by_side(excerpts, sources)
        outlines = [outline._replace(excerpt=one) for outline, one in zip(outlines, excerpts, strict=True)]
    of_real, *of_others = outlines
    add_mixing(measures, of_real, of_others, columns, processes)
    absent = absent_measures(real, measures[0], mixing_by_chance(of_real, columns, processes))
    absent |= by_other_size(measures[0], False, num_edges not in (None, real.overall.num_edges))
    by_model = {model.name: measures[first : first + num_samples] for model, first in zip(models, firsts, strict=True)}
    # Of two that tie, the later one wins, since it keeps more of the structure.
    means = {name: summarize(own)[0] for name, own in reversed(by_model.items())}
    copiers = copiers_among(means, copied_by_chance(real))
    ranks = rank(means, [name for name in ranked_measures(real, measures) if name not in absent], copiers)
    best = list(by_model).index(next(iter(ranks)))
    return Assessment(
        real,
        models[best],
        samples[firsts[best]],
        by_model,
        ranks,
        copiers,
        reference_measures=measures[len(samples) :],
        absent=absent,
        reference_gap=interplay.distances[len(samples) :].mean(0),
        columns=columns,
        associations=found,
        curves=[(of_data, of_models[best]) for of_data, *of_models in interplay.curves],
        outlines=[of_real, of_others[firsts[best]]],
        basics=(basics[0], basics[1 + firsts[best]]),
        rhythms=rhythms and rhythms._replace(samples=rhythms.samples[firsts[best] :][:num_samples]),
    )


def _reference(key: PRNGKeyArray, real: Hypergraph, num_edges: int | None, listed: Timelines | None) -> Hypergraph:
    """Each of its hyperedges has the time and the weight of a real one of its size, if the samples have any."""
    chunks = stream_events(
        key, listed, lambda own: [Copy(sample_like(own, real.overall, num_edges, real.processes), listed)]
    )
    return with_events(real, collect_events(chunks), real.processes)
