"""Between a model's tree of params and the flat, named arrays that a `Model` holds.

A model has a *plain* tuple of arrays, and a *typed* one that goes on with fields for its terms.
"""

from typing import Any

from noah_jax.affinities.terms import as_arrays, from_arrays
from noah_jax.models.interface import Model


def read_params(plain: Any, typed: Any, model: Model) -> Any:
    params = plain._make(model.parameters[name] for name in plain._fields)
    if not model.terms:
        return params
    return typed(*params, *(from_arrays(role, model.terms, model.parameters) for role in typed._fields[len(params) :]))


def flatten_params(plain: Any, typed: Any, params: Any) -> dict[str, Any]:
    fields, roles = typed(*params)._asdict(), typed._fields[len(plain._fields) :]
    of_terms = {name: leaf for role in roles for name, leaf in as_arrays(role, fields.pop(role)).items()}
    return {**fields, **of_terms}
