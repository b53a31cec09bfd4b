"""Adds offsets to any model that has affinities. An *offset* is a term whose log factors are written down as tables."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from noah_jax.affinities.forms.offset import offset_term, with_interaction_scaled
from noah_jax.models.columns import tables_at
from noah_jax.models.flat_params import ParamTypes
from noah_jax.models.interface import Model

# A table for a model's first fit, or one for each. A fit that gets none adds nothing.
Tables = Float[np.ndarray, "num_fits num_levels num_levels"]


def with_offset(model: Model, types: ParamTypes, level: Int[np.ndarray, " num_nodes"], tables: Tables) -> Model:
    """The model with one more term, in which node i has the row and the column ``level[i]`` of the tables."""
    params = types.typed(*types.read(model.parameters, model.terms))
    added = (*_for_each_fit(types, tables), ())  # an offset has no embedding
    longer = {field: (*getattr(params, field), entry) for field, entry in zip(types.term_fields, added, strict=True)}
    return dataclasses.replace(
        model,
        parameters={**model.parameters, **types.flatten(params._replace(**longer))},
        terms=(*model.terms, offset_term(level[:, None], tables.shape[1], ("",))),
    )


def with_tables(params: Any, types: ParamTypes, term: int, tables: Tables) -> Any:
    """The params with other tables for an offset, which goes by its place among the terms."""
    return _with_entries(params, term, dict(zip(types.fits, _for_each_fit(types, tables), strict=True)))


def with_term_scaled(model: Model, types: ParamTypes, column: str, factor: float) -> Model:
    """Writes the column's term down as an offset, and multiplies the column's effect there. It may have no term."""
    index = next((index for index, term in enumerate(model.terms) if column in term.columns), None)
    if index is None:
        return model
    params, term = types.read(model.parameters, model.terms), model.terms[index]
    place, num_levels = term.columns.index(column), term.values.shape[1]
    holders = np.bincount(term.level[:, place], minlength=num_levels)

    def scaled_tables(fit: str) -> Float[np.ndarray, "num_columns num_levels num_levels"]:
        own, embedding = getattr(params, fit)[index], params.embeddings[index]
        tables = tables_at(term, own, embedding, np.arange(num_levels), fit == types.group_fit).copy()
        tables[place] = with_interaction_scaled(tables[place], factor, holders)
        return tables

    params = _with_entries(params, index, {**{fit: scaled_tables(fit) for fit in types.fits}, "embeddings": ()})
    terms = (*model.terms[:index], offset_term(term.level, num_levels, term.columns), *model.terms[index + 1 :])
    return dataclasses.replace(model, parameters={**model.parameters, **types.flatten(params)}, terms=terms)


def _for_each_fit(types: ParamTypes, tables: Tables) -> list[Float[np.ndarray, "1 num_levels num_levels"]]:
    """As the params of a term of one column."""
    padded = np.pad(tables.astype(np.float32), ((0, len(types.fits) - len(tables)), (0, 0), (0, 0)))
    return list(padded[:, None])


def _with_entries(params: Any, term: int, entries: dict[str, Any]) -> Any:
    """Replaces one term's entry in some fields."""
    for field, entry in entries.items():
        of_terms = getattr(params, field)
        params = params._replace(**{field: (*of_terms[:term], entry, *of_terms[term + 1 :])})
    return params
