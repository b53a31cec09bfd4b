"""What a fitted NoAH says about its columns."""

from collections.abc import Callable

import numpy as np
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
    parts = [
        (
            f"a {name} node",
            nodes,
            log_expit(np.asarray(logits, float)),
            typed_attraction(model, own, params.embeddings, name == "fringe"),
        )
        for name, nodes, logits, own in (
            ("core", core, params.core_logits, params.core_terms),
            ("fringe", ~core, params.fringe_logits, params.fringe_terms),
        )
        if nodes.any()
    ]

    def of_column(source: SourceColumn) -> list[Attraction]:
        if source.column.name in parts[0][3]:
            return [Attraction(part, nodes, *typed[source.column.name]) for part, nodes, _, typed in parts]
        if (places[source.attributes] < 0).any():
            return []
        patterns, level = common_patterns(model.nodes.attributes[:, source.attributes])
        sides = np.stack([1.0 - patterns, 1.0 * patterns], axis=2)
        found = []
        for part, nodes, log_theta, _ in parts:
            by_target = np.einsum("ula,lab->ulb", sides, log_theta[places[source.attributes]])
            found.append(
                Attraction(part, nodes, level, by_target.reshape(len(sides), -1) @ sides.reshape(len(sides), -1).T)
            )
        return found

    return of_column
