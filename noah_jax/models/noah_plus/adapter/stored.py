"""NoAH-plus's parameters as a `Model` holds them. ``homes`` has the community of each hyperedge's first member."""

from typing import Any

import numpy as np

from noah_jax.base.errors import InputError
from noah_jax.models.counts import check_counts
from noah_jax.models.flat_params import ParamTypes
from noah_jax.models.interface import Model
from noah_jax.models.noah_plus.layout.population import PlusPopulation, make_population
from noah_jax.models.noah_plus.params import AnyPlusParams, PlusParams, TypedPlusParams, parameter_shapes

PARAM_TYPES = ParamTypes(PlusParams, TypedPlusParams)


def unpack(model: Model) -> tuple[Any, PlusPopulation]:
    """The arguments of `sample`, from a NoAH-plus model.

    Args:
        model: from `fit` or `load_model`.

    Returns:
        The params and the population. The params are `Params`, with three more fields if columns are typed.

    Example:
        >>> params, population = noah_plus.unpack(plus_model)
        >>> params.likeness.shape
        (8, 6)
    """
    if "cohesion" not in model.parameters:
        raise InputError(f"this is a {model.name} model, and unpack takes NoAH-plus's")
    kept = model.parameters
    attributes = model.bits[:, : len(kept["all_have"])]
    population = make_population(attributes, kept["communities"], kept["degrees"], kept["sizes"], model.terms)
    return params_of(model), population


def params_of(model: Model) -> AnyPlusParams:
    return PARAM_TYPES.read(model.parameters, model.terms)


def check(model: Model) -> None:
    check_counts(model)
    kept = model.parameters
    if kept["communities"].max() >= model.nodes.num_nodes:
        raise ValueError("the communities are out of range")
    if not np.isin(kept["homes"], kept["communities"][kept["degrees"] > 0]).all():
        raise ValueError("a hyperedge starts in a community without members")
    if parameter_shapes(unpack(model)[1]) != {name: kept[name].shape for name in PlusParams._fields}:
        raise ValueError("the parameters do not fit the nodes")
    num_columns = sum(len(term.columns) for term in model.terms)
    num_own_features = kept["activity"].shape[1] if "activity" in kept else 0
    if len(kept.get("tightness", ())) > num_own_features + num_columns or len(kept.get("sameness", ())) > num_columns:
        raise ValueError("the calibration does not fit the columns")
