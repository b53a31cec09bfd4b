"""Adds offsets to any model that has affinities. An *offset* is a term whose log factors are written down as tables.

Such a model's params end in three fields with an entry for each term: two *fits* of its affinity, such as the core's
and the fringe's, and its embedding.
"""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from noah_jax.affinities.forms.offset import offset_term, with_interaction_scaled
from noah_jax.affinities.terms import as_arrays, from_arrays
from noah_jax.models.columns import tables_at
from noah_jax.models.interface import Model, Steering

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
