"""What a fitted NoAH says about its columns."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.special import expit, log_expit

from noah_jax.data.sources import SourceColumn, bits_at, source_columns
from noah_jax.models.columns import bit_numbers, bit_places, common_patterns, places_of, typed_attraction
from noah_jax.models.interface import Attraction, Effects, Model
from noah_jax.noah.adapter.stored import params_of


def effects(model: Model) -> list[Effects]:
    places, of_column = bit_places(model), attraction(model)
    typed = [source for source in source_columns(model.nodes) if (places[source.attributes] < 0).any()]
    learnt = [(source, parts) for source in typed if (parts := of_column(source))]

    def of_part(index: int, part: str, source: str) -> Effects:
        theta = expit(model.parameters[f"{part}_logits"].astype(float)).reshape(-1, 4)[places]
        theta[places < 0] = np.nan
        for column, parts in learnt:
            theta[column.attributes] = _mean_tables(model, column, parts[index])
        whole = " A column of numbers or categories has one factor in all, and its rows show the means of that."
        return Effects(
            f"{part.capitalize()} affinities",
            f"The chance that a {part} node joins is the product of one number from each row: the column is set by "
            f"whether {source} and the node have that attribute. Red cells attract more than the rest of their "
            f"row and blue cells less, so a red “both” means that nodes with the attribute gather."
            + (whole if learnt else ""),
            ("neither", "only the\nnode", f"only {source}".replace("the ", "the\n"), "both"),
            theta,
            np.log(theta + 1e-30) - np.log(theta + 1e-30).mean(1, keepdims=True),
        )

    has_fringe = not model.parameters["core"].all()
    return [of_part(0, "core", "the seed"), *([of_part(1, "fringe", "the core group")] if has_fringe else [])]


def _mean_tables(model: Model, source: SourceColumn, learnt: Attraction) -> Float[np.ndarray, "num_attributes 4"]:
    """The mean of a column's factor between the nodes without and with each of its attributes."""
    known = np.flatnonzero((learnt.level >= 0) & ~source.column.missing)
    of_level = sparse.csr_array(
        (np.ones(len(known)), (learnt.level[known], known)), (len(learnt.log_factors), len(learnt.level))
    )
    having = (of_level @ sparse.csr_array(model.nodes.attributes[:, source.attributes], dtype=float)).toarray().T
    counts = np.stack([of_level.sum(1)[None] - having, having], axis=1)
    totals = counts.sum(2, keepdims=True)
    shares = counts / np.where(totals > 0, totals, np.nan)
    return (shares @ np.exp(learnt.log_factors) @ shares.swapaxes(1, 2)).reshape(-1, 4)


def attraction(model: Model) -> Callable[[SourceColumn], list[Attraction]]:
    params, core = params_of(model), model.parameters["core"]

    def of_part(name: str, nodes: np.ndarray, logits: Any, of_terms: Any) -> Callable[[SourceColumn], list[Attraction]]:
        typed = typed_attraction(model, of_terms, params.embeddings, of_group=name == "fringe")
        log_theta, part = log_expit(np.asarray(logits, float)), f"a {name} node"

        def of_column(source: SourceColumn) -> list[Attraction]:
            if source.column.name in typed:
                return [Attraction(part, nodes, *typed[source.column.name])]
            if len(places := places_of(model, source)) == 0:  # the column was left out of the fit
                return []
            patterns, level = common_patterns(bits_at(model.nodes, bit_numbers(model)[places]))
            return [Attraction(part, nodes, level, _between_patterns(patterns, log_theta[places]))]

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
