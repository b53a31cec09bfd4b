"""How much each column matters to the structure, so that synthetic nodes trade the values that matter least."""

from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Float

from noah_jax.affinities.forms.offset import with_interaction_scaled
from noah_jax.data.sources import SourceColumn
from noah_jax.jobs.generators import find_generator
from noah_jax.models.interface import Attraction, Model

# Each column takes a pass over the nodes, so in a wider table only the categories are weighed.
_MAX_WEIGHED_COLUMNS = 64
# A column whose log factors vary by a tenth is then traded half as often as one that does not matter.
_WEIGHT_OF_VARIANCE = 100
# A homophily is set on the donors' values, so a steered column weighs so many times the heaviest other one.
_WEIGHT_OF_STEERED = 300


def column_weights(
    model: Model, sources: Sequence[SourceColumn], steered: Collection[str]
) -> Float[np.ndarray, " num_columns"]:
    """From 1 up."""
    weights, attraction = np.ones(len(sources)), find_generator(model.name).attraction
    of_column = attraction(model) if attraction else lambda source: []
    for index, source in enumerate(sources):
        if (len(sources) <= _MAX_WEIGHED_COLUMNS or source.column.kind == "category") and (parts := of_column(source)):
            weights[index] = _weight(parts[0])
    is_steered = [source.column.name in steered for source in sources]
    return np.where(is_steered, _WEIGHT_OF_STEERED * weights.max(initial=1), weights)


def _weight(attraction: Attraction) -> float:
    """By how much the factor depends on who meets whom. A rare value is as telling as it is rare."""
    level, table = attraction.level, attraction.log_factors
    shares = np.bincount(level[level >= 0], minlength=len(table)) / len(level)
    interaction = table - with_interaction_scaled(table, 0.0, shares)
    variance = shares @ interaction**2 @ shares
    chance_to_differ = max(1 - shares @ shares, 1e-3)
    return (1 + _WEIGHT_OF_VARIANCE * variance / chance_to_differ) / chance_to_differ
