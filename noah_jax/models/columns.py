"""A fitted model's columns one at a time, for the models that have affinities."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.affinities.forms import OFFSET, offset_term, with_interaction_scaled
from noah_jax.affinities.terms import Term, as_arrays, embedded, from_arrays, log_factors, toward_mean
from noah_jax.compute.compiling import Compiled
from noah_jax.data.sources import SourceColumn, distinct_rows
from noah_jax.models.generator import Model, Steering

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


@functools.partial(Compiled, static_argnums=3)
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


# ----------------------------------------
# Adds offsets to any model that has affinities. An *offset* is a term whose log factors are written down as tables.
#
# Such a model's params end in three fields with an entry for each term: two *fits* of its affinity, such as the
# core's and the fringe's, and its embedding.


# A table for a model's first fit, or one for each. A fit that gets none adds nothing.
Tables = Float[np.ndarray, "num_fits num_levels num_levels"]


def with_offset(model: Model, params_type: Any, level: Int[np.ndarray, " num_nodes"], tables: Tables) -> Model:
    """The model with one more term, in which node i has the row and the column ``level[i]`` of the tables."""
    params = with_tables(from_arrays(params_type, model.terms, model.parameters), len(model.terms), tables)
    terms = (*model.terms, offset_term(level[:, None], tables.shape[1], ("",)))
    return dataclasses.replace(model, parameters={**model.parameters, **as_arrays(params)}, terms=terms)


def with_tables(params: Any, term: int, tables: Tables) -> Any:
    """The params with other tables for an offset of one column, which goes by its place among the terms."""
    first, second = np.pad(tables.astype(np.float32), ((0, 2 - len(tables)), (0, 0), (0, 0)))
    return _with_fits(params, term, first[None], second[None])


def with_term_scaled(model: Model, steering: Steering, column: str, factor: float) -> Model:
    """Writes the column's term down as an offset, and multiplies the column's effect there. It may have no term."""
    index = next((index for index, term in enumerate(model.terms) if column in term.columns), None)
    if index is None:
        return model
    params, term = from_arrays(steering.params_type, model.terms, model.parameters), model.terms[index]
    place, num_levels = term.columns.index(column), term.values.shape[1]
    holders = np.bincount(term.level[:, place], minlength=num_levels)

    def scaled_tables(fit: str) -> Float[np.ndarray, "num_columns num_levels num_levels"]:
        own, embedding = getattr(params, fit)[index], params.embeddings[index]
        tables = tables_at(term, own, embedding, np.arange(num_levels), fit == steering.group_fit).copy()
        tables[place] = with_interaction_scaled(tables[place], factor, holders)
        return tables

    params = _with_fits(params, index, *map(scaled_tables, params._fields[-3:-1]))
    terms = (*model.terms[:index], offset_term(term.level, num_levels, term.columns), *model.terms[index + 1 :])
    return dataclasses.replace(model, parameters={**model.parameters, **as_arrays(params)}, terms=terms)


def _with_fits(params: Any, term: int, *fits: np.ndarray) -> Any:
    """Sets one term's entries, or adds those of a further term. An offset has no embedding."""
    changed = ((*old[:term], new, *old[term + 1 :]) for old, new in zip(params[-3:], (*fits, ()), strict=True))
    return params._make((*params[:-3], *changed))
