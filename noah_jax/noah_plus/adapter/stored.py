"""NoAH-plus's parameters as a `Model` holds them. ``homes`` has the community of each hyperedge's first member."""

import numpy as np

from noah_jax.affinities.terms import from_arrays
from noah_jax.base.errors import InputError
from noah_jax.models.counts import check_counts
from noah_jax.models.interface import Model
from noah_jax.noah_plus.layout.population import PlusPopulation, make_population
from noah_jax.noah_plus.params import PlusParams, parameter_shapes


def unpack(model: Model) -> tuple[PlusParams, PlusPopulation]:
    """The arguments of `sample`, from a NoAH-plus model.

    Args:
        model: from `fit` or `load_model`.

    Returns:
        The params and the population.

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


def params_of(model: Model) -> PlusParams:
    return from_arrays(PlusParams, model.terms, model.parameters)


def check(model: Model) -> None:
    check_counts(model)
    kept = model.parameters
    if kept["communities"].max() >= model.nodes.num_nodes:
        raise ValueError("the communities are out of range")
    if not np.isin(kept["homes"], kept["communities"][kept["degrees"] > 0]).all():
        raise ValueError("a hyperedge starts in a community without members")
    if any(kept[name].shape != shape for name, shape in parameter_shapes(unpack(model)[1]).items()):
        raise ValueError("the parameters do not fit the nodes")
    num_columns = sum(len(term.columns) for term in model.terms)
    num_own_features = kept["activity"].shape[1] if "activity" in kept else 0
    if len(kept.get("tightness", ())) > num_own_features + num_columns or len(kept.get("sameness", ())) > num_columns:
        raise ValueError("the calibration does not fit the columns")
