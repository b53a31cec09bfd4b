"""What a fitted NoAH says about its columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import expit, log_expit

from noah_jax.data.sources import SourceColumn
from noah_jax.models.columns import bit_places, common_patterns, typed_attraction
from noah_jax.models.interface import Attraction, Effects, Model
from noah_jax.models.noah.adapter.stored import params_of
from noah_jax.models.noah.params import TypedParams


def effects(model: Model) -> list[Effects]:
    def of_part(part: str, source: str) -> Effects:
        places = bit_places(model)
        theta = expit(model.parameters[f"{part}_logits"].astype(float)).reshape(-1, 4)[places]
        theta[places < 0] = np.nan
        return Effects(
            f"{part.capitalize()} affinities",
            f"The chance that a {part} node joins is the product of one number from each row: the column is set by "
            f"whether {source} and the node have that attribute. Red cells attract more than the rest of their "
            "row and blue cells less, so a red “both” means that nodes with the attribute gather.",
            ("neither", "only the\nnode", f"only {source}".replace("the ", "the\n"), "both"),
            theta,
            np.log(theta + 1e-30) - np.log(theta + 1e-30).mean(1, keepdims=True),
        )

    has_fringe = not model.parameters["core"].all()
    return [of_part("core", "the seed"), *([of_part("fringe", "the core group")] if has_fringe else [])]


def attraction(model: Model) -> Callable[[SourceColumn], list[Attraction]]:
    params, core, places = TypedParams(*params_of(model)), model.parameters["core"], bit_places(model)

    def of_part(name: str, nodes: np.ndarray, logits: Any, of_terms: Any) -> Callable[[SourceColumn], list[Attraction]]:
        typed = typed_attraction(model, of_terms, params.embeddings, of_group=name == "fringe")
        log_theta, part = log_expit(np.asarray(logits, float)), f"a {name} node"

        def of_column(source: SourceColumn) -> list[Attraction]:
            if source.column.name in typed:
                return [Attraction(part, nodes, *typed[source.column.name])]
            if (places[source.attributes] < 0).any():  # the column was left out of the fit
                return []
            patterns, level = common_patterns(model.nodes.attributes[:, source.attributes])
            return [Attraction(part, nodes, level, _between_patterns(patterns, log_theta[places[source.attributes]]))]

        return of_column

    parts = [of_part("core", core, params.core_logits, params.core_terms)]
    if not core.all():
        parts.append(of_part("fringe", ~core, params.fringe_logits, params.fringe_terms))
    return lambda source: [found for of_column in parts for found in of_column(source)]


def _between_patterns(
    patterns: Bool[np.ndarray, "count num_bits"], log_theta: Float[np.ndarray, "num_bits 2 2"]
) -> Float[np.ndarray, "count count"]:
    """Σ_l log θ_l[the row's bit, the column's bit]."""
    one_hot = np.stack([1.0 - patterns, 1.0 * patterns], axis=2)
    by_target_bit = np.einsum("ula,lab->ulb", one_hot, log_theta)
    return by_target_bit.reshape(len(patterns), -1) @ one_hot.reshape(len(patterns), -1).T
