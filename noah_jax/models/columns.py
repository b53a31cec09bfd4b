"""A fitted model's columns one at a time, for the models that have affinities."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.affinities.forms.offset import OFFSET
from noah_jax.affinities.terms import Term, embedded, log_factors, toward_mean
from noah_jax.data.distinct import distinct_rows
from noah_jax.data.sources import SourceColumn
from noah_jax.models.interface import Model

# A table of two levels then has a quarter of a million entries.
MOST_LEVELS = 512

Table = Float[np.ndarray, "num_levels num_levels"]


def bit_numbers(model: Model) -> Int[np.ndarray, " num_bits"]:
    """As `bits_for` numbers them."""
    return model.parameters.get("bits", np.arange(model.nodes.num_attributes))


def bit_places(model: Model) -> Int[np.ndarray, " num_attributes"]:
    """Where each attribute stands among the model's bits, or −1."""
    places, bits = np.full(model.nodes.num_attributes, -1), bit_numbers(model)
    places[bits[bits < len(places)]] = np.flatnonzero(bits < len(places))
    return places


def places_of(model: Model, source: SourceColumn) -> Int[np.ndarray, " count"]:
    """Where a column's bits stand among the model's."""
    attribute = bit_numbers(model) % model.nodes.num_attributes
    return np.flatnonzero((source.attributes.start <= attribute) & (attribute < source.attributes.stop))


def most_common(
    level: Int[np.ndarray, " num_nodes"],
) -> tuple[Int[np.ndarray, " count"], Int[np.ndarray, " num_nodes"]]:
    """Up to `MOST_LEVELS` levels in their order, and each node's place among them, or −1."""
    counts = np.bincount(level)
    kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
    place = np.full(len(counts), -1)
    place[kept] = np.arange(len(kept))
    return kept, place[level]


def common_patterns(
    bits: Bool[np.ndarray, "num_nodes width"],
) -> tuple[Bool[np.ndarray, "num_levels width"], Int[np.ndarray, " num_nodes"]]:
    patterns, pattern = distinct_rows(bits)
    kept, level = most_common(pattern)
    return patterns[kept], level


@functools.partial(jax.jit, static_argnums=3)
def _tables_at(term: Term, params: Any, embedding: Any, of_group: bool) -> jax.Array:
    values = embedded([term], [embedding])[0].values_by_row()
    tables = log_factors(term.affinity, params, values, values.T)
    if of_group and term.affinity.toward_mean:
        tables += log_factors(toward_mean(term.affinity), params, values, values.T)
    return tables.swapaxes(0, 1)


def tables_at(
    term: Term, params: Any, embedding: Any, levels: np.ndarray, of_group: bool
) -> Float[np.ndarray, "num_columns count count"]:
    """Each column's log factors between some of its levels. ``of_group`` takes the source for a core group."""
    if term.affinity == OFFSET:
        return np.asarray(params)[:, levels][:, :, levels]
    chosen = dataclasses.replace(term, level=np.tile(levels[:, None].astype(np.int32), len(term.columns)))
    return np.asarray(_tables_at(chosen, params, embedding, of_group))


def typed_attraction(
    model: Model, params: Sequence[Any], embeddings: Sequence[Any], of_group: bool = False
) -> dict[str, tuple[Int[np.ndarray, " num_nodes"], Table]]:
    """For each typed column, the nodes' levels and the log factors between them."""
    found = {}
    for term, own, embedding in zip(model.terms, params, embeddings, strict=True):
        levels, level = np.arange(term.values.shape[1]), term.level
        if len(levels) > MOST_LEVELS:
            levels, place = most_common(term.level[:, 0])
            level = np.tile(place[:, None], len(term.columns))
        for index, table in enumerate(tables_at(term, own, embedding, levels, of_group)):
            found[term.columns[index]] = (level[:, index], table.astype(float))
    return found
