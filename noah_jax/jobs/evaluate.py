"""Measures samples against the real hypergraph."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from noah_jax.base.errors import InputError, InputWarning
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.sources import source_columns
from noah_jax.jobs.generate import check_same_nodes
from noah_jax.metrics.copying import copied_share
from noah_jax.metrics.interplay import INTERPLAY, interplay_by_attribute, interplay_profile, profile_distances
from noah_jax.metrics.mixing import mixing_missed
from noah_jax.metrics.structure import measure_structure, structure_distances

MIXING = "mixing_missed:"
NO_ATTRIBUTES = "the nodes have no attributes, so only their structure is measured"


class Evaluation(NamedTuple):
    measures: list[dict[str, float]]  # of each sample
    by_attribute: Float[np.ndarray, "num_samples 6 num_attributes"]
    estimated: tuple[str, ...]


def evaluate(
    real: Hypergraph, generated: Hypergraph, *, structure: bool = False, mixing: bool = False
) -> dict[str, float]:
    """Measures how far a generated hypergraph is from the real one. Smaller is closer.

    Args:
        real: the data, whose attributes count for both.
        generated: on the same nodes, or on wholly new ones with the same attributes. Those have no ``copied``
            share and no mixing.
        structure: add the ten structural distances.
        mixing: add ``mixing_missed:COLUMN`` for each source column: 1 is blind, and 0 perfect.

    Returns:
        The six interplay distances and the ``copied`` share, by name.

    Example:
        >>> noah_jax.evaluate(real, real, mixing=True)["mixing_missed:dept"]
        0.0
    """
    return evaluate_one(real, generated, structure, mixing).measures[0]


def has_new_nodes(real: Hypergraph, generated: Hypergraph) -> bool:
    return set(real.node_ids).isdisjoint(generated.node_ids) and real.attribute_names == generated.attribute_names


def evaluate_one(real: Hypergraph, generated: Hypergraph, structure: bool, mixing: bool) -> Evaluation:
    if real.node_ids is generated.node_ids or not has_new_nodes(real, generated):
        return evaluate_many(real, [generated], structure=structure, mixing=mixing)
    blocks = np.array_split(np.arange(real.num_attributes), real.num_attributes // 16 + 1)
    profiles = ([interplay_profile(one, block.tolist()) for one in (real, generated)] for block in blocks if len(block))
    by_attribute = np.hstack([np.zeros((len(INTERPLAY), 0)), *(profile_distances(*pair) for pair in profiles)])
    measures, estimated = dict(zip(INTERPLAY, by_attribute.sum(1).tolist(), strict=True)), tuple[str, ...]()
    if structure:
        target, measured = map(measure_structure, (real, generated))
        measures |= structure_distances(target, measured)
        estimated = tuple(dict.fromkeys(target.estimated + measured.estimated))
    return Evaluation([measures], by_attribute[None], estimated)


def evaluate_many(
    real: Hypergraph, samples: Sequence[Hypergraph], *, structure: bool = False, mixing: bool = False
) -> Evaluation:
    """Measures the real hypergraph once."""
    for hypergraph in (real, *samples):
        check_same_nodes(real, hypergraph)
        if hypergraph.num_edges == 0:
            raise InputError("a hypergraph without hyperedges cannot be evaluated; give at least one")
    by_attribute = interplay_by_attribute(real, samples)
    measures = [
        {
            **dict(zip(INTERPLAY, distances.sum(1).tolist(), strict=True)),
            "copied": copied_share(edges_of(real), edges_of(sample)),
        }
        for distances, sample in zip(by_attribute, samples, strict=True)
    ]
    estimated: dict[str, None] = {}
    if structure:
        target = measure_structure(real)
        for row, measured in zip(measures, map(measure_structure, samples), strict=True):
            row.update(structure_distances(target, measured))
            estimated.update(dict.fromkeys(target.estimated + measured.estimated))
    if mixing:
        add_mixing(measures, real, samples, [column for column, _ in source_columns(real)])
    if estimated:
        warnings.warn(f"at this size these are estimated: {', '.join(estimated)}", InputWarning, stacklevel=3)
    return Evaluation(measures, by_attribute, tuple(estimated))


def add_mixing(
    measures: Sequence[dict[str, float]], real: Hypergraph, samples: Sequence[Hypergraph], columns: Sequence[Column]
) -> None:
    missed = mixing_missed(edges_of(real), list(map(edges_of, samples)), columns)
    for row, values in zip(measures, missed.tolist(), strict=True):
        row.update({MIXING + column.name: value for column, value in zip(columns, values, strict=True)})


def summarize(measures: Sequence[dict[str, float]]) -> tuple[dict[str, float], dict[str, float]]:
    """The mean and the standard deviation of each measure. One sample has no deviation, and gets NaN."""
    columns = {name: np.array([row[name] for row in measures]) for name in measures[0]}
    means = {name: float(values.mean()) for name, values in columns.items()}
    return means, {name: float(values.std(ddof=1) if len(values) > 1 else np.nan) for name, values in columns.items()}
