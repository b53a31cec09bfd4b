"""What a fitted NoAH-plus says about its columns."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from noah_jax.data.sources import SourceColumn, bits_at
from noah_jax.models.columns import bit_numbers, bit_places, common_patterns, places_of, typed_attraction
from noah_jax.models.interface import Attraction, Effects, Model
from noah_jax.noah_plus.adapter.stored import params_of
from noah_jax.noah_plus.layout.population import bucket_of
from noah_jax.noah_plus.params import COHESION_SCALE


def effects(model: Model) -> list[Effects]:
    params, sizes = params_of(model), model.parameters["sizes"]
    log_factors = np.zeros((model.nodes.num_attributes, 3))
    if params.all_have.size:
        likeness = np.broadcast_to(params.likeness, params.attribute_by_size.shape)
        own = np.average(likeness, 0, np.bincount(bucket_of(sizes), sizes, len(likeness)))
        own += np.diag(params.interaction) if params.interaction.size else 0
        # The factor where half of the group has the attribute. With none or all of it, z is ½ lower or higher.
        half = own * (0.5 - model.bits.mean(0))
        log_factors = np.stack([half - own / 2 + params.none_has, half, half + own / 2 + params.all_have], axis=1)
        log_factors = log_factors[bit_places(model)]
    explanation = (
        "Each number multiplies the chance that a node with the attribute joins next, depending on how many of the "
        "members so far have it, all else being equal. Red attracts and blue repels, so a red “all” beside a blue "
        "“none” means that nodes with the attribute gather."
    )
    return [
        Effects(
            "Attribute effects",
            explanation,
            ("none has it", "half have it", "all have it"),
            np.exp(log_factors),
            log_factors,
        )
    ]


def attraction(model: Model) -> Callable[[SourceColumn], list[Attraction]]:
    """Towards a group that has one value throughout. Communities that follow the column count as its effect."""
    params, kept = params_of(model), model.parameters
    by_bucket = np.bincount(bucket_of(kept["sizes"]), kept["sizes"] - 1, len(params.cohesion_by_size)) + 1e-9
    likeness = np.average(np.broadcast_to(params.likeness, params.attribute_by_size.shape), 0, by_bucket)
    cohesion = COHESION_SCALE * (np.average(params.cohesion_by_size, 0, by_bucket) + params.cohesion)
    to_all, to_any = (typed_attraction(model, own, params.embeddings) for own in (params.toward_all, params.toward_any))

    def of_column(source: SourceColumn) -> list[Attraction]:
        if not params.all_have.size:
            return []
        name, span = source.column.name, places_of(model, source)
        bits = bits_at(model.nodes, bit_numbers(model)[span])
        level = to_all[name][0] if name in to_all else common_patterns(bits)[1]
        by_terms = to_all[name][1] + to_any[name][1] if name in to_all else np.zeros((level.max() + 1,) * 2)
        # Each level's nodes, weighted by how often they join. x is their mean attributes, as in `params.py`.
        known = np.flatnonzero(level >= 0)
        mix = sparse.csr_array((kept["degrees"][known] + 0.5, (level[known], known)), (len(by_terms), len(level)))
        mix = sparse.diags_array(1 / np.maximum(mix.sum(1), 1e-9)) @ mix
        x = mix @ bits.astype(float)
        z = x - bits.mean(0, keepdims=True)
        pull = likeness[None, span] * z + params.all_have[None, span] * x + params.none_has[None, span] * (1 - x)
        if params.interaction.size:
            pull += z @ params.interaction[np.ix_(span, span)].T
        # Of a group that shares a value, a community holds about that value's share in it.
        in_community = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), kept["communities"])))
        shares = (mix @ in_community).toarray()
        by_community = np.log(np.exp(shares * cohesion[None]) @ shares.T + 1e-30)
        return [Attraction("a node", np.ones(len(level), bool), level, pull @ x.T + by_community + by_terms)]

    return of_column
