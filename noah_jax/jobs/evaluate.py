"""Measures samples against the real hypergraph."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.processes import Processes
from noah_jax.compute.threads import in_order
from noah_jax.data.columns import Cell, Column, Rule
from noah_jax.data.disguise import labelled_like
from noah_jax.data.hypergraph import Hypergraph, edges_of, events_of, on_nodes_of, with_events
from noah_jax.data.shares import are_held_whole, gathered
from noah_jax.data.sources import in_column_order, source_columns, with_columns_from_names
from noah_jax.errors import InputError, check_can_be_held, warn
from noah_jax.io.columns.encoding import encode, table_of_columns
from noah_jax.io.columns.table import Table
from noah_jax.metrics.basics import (
    BASICS,
    LEAST_COPIED_SIZE,
    Basics,
    Outline,
    basic_distances,
    copied_shares,
    measure_basics,
    outline_of,
)
from noah_jax.metrics.interplay import INTERPLAY, Interplay, measure_interplay, without_subject
from noah_jax.metrics.mixing import is_within_chance, mixing_missed
from noah_jax.metrics.structure import measure_structure, structure_distances
from noah_jax.models.guarantee import protects_nodes
from noah_jax.timelines.measures import REACH, Rhythms, measure_rhythms
from noah_jax.timelines.record import needs_timelines

MIXING = "mixing_missed:"


class Evaluation(NamedTuple):
    measures: list[dict[str, float]]  # of each sample
    interplay: Interplay
    estimated: tuple[str, ...]
    outline: Outline | None  # of the real hypergraph, if the mixing was measured
    basics: list[Basics]  # of the real hypergraph, and then of each sample
    rhythms: Rhythms | None  # if it matters how often or when


@with_checked_types
def evaluate(
    real: Hypergraph, generated: Hypergraph, *, structure: bool = False, mixing: bool = False
) -> dict[str, float]:
    """Measures how far a generated hypergraph is from the real one. Smaller is closer.

    Args:
        real: the data, whose attributes count for both.
        generated: on the same nodes, or on wholly new ones with the same columns. Those have no ``copied``
            share and no mixing.
        structure: add the ten structural distances.
        mixing: add ``mixing_missed:COLUMN`` for each source column: 1 is blind, and 0 perfect.

    Returns:
        By name, the six interplay distances, those of ``sizes``, ``degrees``, ``partners``, ``repeats`` and
        ``near_duplicates``, and the ``copied`` share. Data with weights or many repeats adds ``activity`` and
        ``distinct``. Times on both sides add ``durations``, ``pauses``, ``clock``, ``reach`` and ``copied_events``.

    Example:
        >>> noah_jax.evaluate(real, real, mixing=True)["mixing_missed:dept"]
        0.0
    """
    return evaluate_many(real, [generated], structure=structure, mixing=mixing).measures[0]


def evaluate_many(
    real: Hypergraph,
    samples: Sequence[Hypergraph],
    *,
    structure: bool = False,
    mixing: bool = False,
    curves_of: Collection[int] = (),
) -> Evaluation:
    """Measures the real hypergraph once."""
    if any(hypergraph.overall.num_edges == 0 for hypergraph in (real, *samples)):
        raise InputError("a hypergraph without hyperedges cannot be evaluated; give at least one")
    known = labelled_like(real, samples[0])
    samples = [in_terms_of(known, sample) for sample in samples]
    are_new = [has_new_nodes(known, sample) for sample in samples]
    samples = [
        in_column_order(one, known) if new else on_nodes_of(real, one)
        for one, new in zip(samples, are_new, strict=True)
    ]
    real, on_real_nodes = known if any(are_new) else real, not any(are_new)
    interplay = measure_interplay(real, samples, curves_of)
    measures = [dict(zip(INTERPLAY, distances.sum(1).tolist(), strict=True)) for distances in interplay.distances]
    facts = list(in_order(measure_basics, (real, *samples), are_held_whole((real, *samples))))
    for row, own in zip(measures, facts[1:], strict=True):
        row.update(basic_distances(facts[0], own))
    if on_real_nodes:
        copied = copied_shares(edges_of(real), list(map(edges_of, samples)), real.processes)
        for row, share in zip(measures, copied.tolist(), strict=True):
            row["copied"] = share
    rhythms = (
        measure_rhythms(gathered(real), list(map(gathered, samples)), on_real_nodes) if needs_timelines(real) else None
    )
    for row, distances in zip(measures, rhythms.distances if rhythms else (), strict=False):
        row.update(distances)
    estimated = _add_structure(measures, real, samples) if structure else ()
    outline = outline_of(real) if mixing and on_real_nodes else None
    if outline:
        columns = [column for column, _ in source_columns(real)]
        add_mixing(measures, outline, list(map(outline_of, samples)), columns, real.processes)
    if estimated:
        warn(f"at this size these are estimated: {', '.join(estimated)}")
    return Evaluation(measures, interplay, estimated, outline, facts, rhythms)


def has_new_nodes(real: Hypergraph, sample: Hypergraph) -> bool:
    if real.node_ids is sample.node_ids or set(real.attribute_names) != set(sample.attribute_names):
        return False
    return protects_nodes(sample.privacy) or set(real.node_ids).isdisjoint(sample.node_ids)


def in_terms_of(real: Hypergraph, sample: Hypergraph) -> Hypergraph:
    """A sample whose new nodes have cuts and categories of their own, with the real ones. What it lacks is missing."""
    if sample.node_ids is real.node_ids or set(real.attribute_names) == set(sample.attribute_names):
        return sample
    rules, table = real.encoding or with_columns_from_names(real).encoding, table_of_columns(sample, "the sample")
    is_alike = any(rule["column"] in table.columns for rule in rules) and set(real.node_ids).isdisjoint(sample.node_ids)
    if not (is_alike or protects_nodes(sample.privacy)):
        return sample

    def cells(rule: Rule) -> Sequence[Cell]:
        """The noise of a private fit can lose a column, or give it another kind."""
        if protects_nodes(sample.privacy) and not _can_encode(table, rule):
            return [""] * table.num_rows
        return table.columns.get(rule["column"], [""] * table.num_rows)

    nodes = encode(table._replace(columns={rule["column"]: cells(rule) for rule in rules}), rules, [])
    return dataclasses.replace(with_events(nodes, events_of(sample)), privacy=sample.privacy)


def _can_encode(table: Table, rule: Rule) -> bool:
    with contextlib.suppress(InputError):
        return bool(encode(table, [rule], []))
    return False


def wants_structure(real: Hypergraph, is_asked_for: bool) -> bool:
    """Without attributes the six distances are 0 for any generator, so the structural ones take their place."""
    if real.num_attributes == 0:
        warn("the nodes have no attributes, so only their structure is measured")
    if is_wanted := is_asked_for or real.num_attributes == 0:
        check_can_be_held(real.overall.num_memberships, "measuring the structure")
    return is_wanted


def _add_structure(
    measures: Sequence[dict[str, float]], real: Hypergraph, samples: Sequence[Hypergraph]
) -> tuple[str, ...]:
    """Gives the names of those that are estimates."""
    target = measure_structure(gathered(real))
    estimated = list(target.estimated)
    for row, measured in zip(measures, map(measure_structure, map(gathered, samples)), strict=True):
        row.update(structure_distances(target, measured))
        estimated += measured.estimated
    return tuple(dict.fromkeys(estimated))


def add_mixing(
    measures: Sequence[dict[str, float]],
    real: Outline,
    samples: Sequence[Outline],
    columns: Sequence[Column],
    processes: Processes,
) -> None:
    missed = mixing_missed(edges_of(real.excerpt), [edges_of(sample.excerpt) for sample in samples], columns, processes)
    for row, values in zip(measures, missed.tolist(), strict=True):
        row.update({MIXING + column.name: value for column, value in zip(columns, values, strict=True)})


def summarize(measures: Sequence[dict[str, float]]) -> tuple[dict[str, float], dict[str, float]]:
    """The mean and the standard deviation of each measure. One sample has no deviation, and gets NaN."""
    columns = {name: np.array([row[name] for row in measures]) for name in measures[0]}
    means = {name: float(values.mean()) for name, values in columns.items()}
    return means, {name: float(values.std(ddof=1) if len(values) > 1 else np.nan) for name, values in columns.items()}


# ----------------------------------------
# Measures that have nothing to measure on some data. Their numbers would read as a perfect fit, or as a bad one.


_WHY_UNDEFINED = {"durations": "the clock has no step", "pauses": "no real node has a pause between its events"}


def absent_measures(real: Hypergraph, measures: Mapping[str, float], by_chance: Iterable[str] = ()) -> dict[str, str]:
    """Why each such one of the ``measures`` is absent. ``by_chance`` comes from `mixing_by_chance`."""
    reasons = without_subject(real)
    if real.overall.largest_size < LEAST_COPIED_SIZE:
        reasons["copied"] = reasons["near_duplicates"] = "no real hyperedge has 3 or more members"
    reasons |= dict.fromkeys(by_chance, "the real mixing is within chance")
    for name, value in measures.items():
        if math.isnan(value):
            reasons.setdefault(name, _WHY_UNDEFINED.get(name, "it is a ratio to a real figure of 0"))
    return {name: reasons[name] for name in measures if name in reasons}


def by_other_size(measures: Iterable[str], has_other_nodes: bool, has_other_rate: bool) -> dict[str, str]:
    """Those that a sample is bound to miss if it has other numbers of nodes, or of hyperedges for each node."""
    reasons = {REACH: "the sample has another number of nodes"} if has_other_nodes else {}
    if has_other_rate:
        names = (*BASICS[1:], "activity", "distinct", "pauses", REACH)
        reasons |= dict.fromkeys(names, "the samples have another number of hyperedges")
    return {name: reasons[name] for name in measures if name in reasons}


def mixing_by_chance(real: Outline, columns: Sequence[Column], processes: Processes) -> list[str]:
    """The measures of those columns by which the real nodes mix no more than by a meaningless one."""
    answers = processes.divide(functools.partial(is_within_chance, edges_of(real.excerpt)), columns)
    return [MIXING + column.name for column in itertools.compress(columns, answers)]


def shown_measures(real: Hypergraph, names: Iterable[str]) -> list[str]:
    """Without attributes the six distances are not even listed, since a warning has said so."""
    return [name for name in names if real.num_attributes or name not in INTERPLAY]
