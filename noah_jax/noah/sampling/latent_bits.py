"""Latent attributes that generation turns into bits: NoAH-X and NoAH-X+ (Chun et al., KAIS 2026).

A node's value is the chance that its bit is set.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.affinities.terms import Term, log_factors
from noah_jax.base.threefry import Stream, uniform
from noah_jax.noah.sampling.factors import Values


def drawn_once(stream: Stream, term: Term) -> Term:
    """NoAH-X: one draw of the bits serves a whole hypergraph."""
    if term.affinity.redraw != "once":
        return term
    column, level = jnp.indices(term.values.shape, sparse=True)
    return dataclasses.replace(term, values=(uniform(stream, level, column) < term.values).astype(term.values.dtype))


def drawn_in_hyperedge(
    stream: Stream, chance: Values, edge: Int[Array, " count"], node: Int[Array, " count"]
) -> Values:
    """NoAH-X+: the bits that nodes have in one hyperedge."""
    num_columns = chance.shape[1]
    place = node[:, None] * num_columns + jnp.arange(num_columns)[None]
    return (uniform(stream, edge[:, None], place) < chance).astype(chance.dtype)


def chance_given_joining(term: Term, params: Any, chance: Values, seed_bits: Values) -> Values:
    """NoAH-X+ lets a node join by its chances, which is right on average. Bayes's rule then gives its bits."""
    both: Float[Array, "num_columns 2"] = jnp.tile(jnp.arange(2, dtype=chance.dtype), (chance.shape[1], 1))
    without, with_bit = jnp.moveaxis(log_factors(term.affinity, params, seed_bits, both), 2, 0)
    return jax.nn.sigmoid(jax.scipy.special.logit(chance) + with_bit - without)
