"""What draws nodes to a seed or to a core group, in a form that can be evaluated for any of them:

log p = base + slopes · the node's bits + Σ_l by_level[l, the node's level in column l].
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.affinities.tables import log_affinity_form
from noah_jax.affinities.terms import LEAST_FACTOR, Term, log_factors, spread, table_of, toward_mean
from noah_jax.compute.keys import Stream, uniform
from noah_jax.compute.numerics import lookup, matmul
from noah_jax.data.patterns import NodeSet
from noah_jax.models.noah.params import Attachment

Values = Float[Array, "count num_columns"]
ByLevel = Float[Array, "count num_columns num_levels"]

# With more levels, f is evaluated for each member instead of looked up.
_MAX_TABLE_LEVELS = 512


class Factors(NamedTuple):
    """One row for each source."""

    base: Float[Array, " count"]
    slopes: Float[Array, "count num_attributes"]
    by_level: tuple[ByLevel, ...]  # of each term

    def toward_all(self, part: NodeSet) -> Float[Array, "count num_patterns"]:
        """log p for every pattern."""
        total = self.base[:, None] + matmul(self.slopes, part.attributes.T)
        for by_level, term in zip(self.by_level, part.terms, strict=True):
            total += spread(by_level, term.level)
        return jnp.minimum(total, 0)

    def toward(self, part: NodeSet, row: Int[Array, " some"], pattern: Int[Array, " some"]) -> Float[Array, " some"]:
        """log p for some pairs of a source and a pattern."""
        total = lookup(self.base, row) + (lookup(self.slopes, row) * lookup(part.attributes, pattern)).sum(1)
        for by_level, term in zip(self.by_level, part.terms, strict=True):
            total += by_level[row[:, None], jnp.arange(len(term.columns))[None], lookup(term.level, pattern)].sum(1)
        return jnp.minimum(total, 0)


class Summary(NamedTuple):
    """All that the fringe sees of a core member. A core group's is the mean of its members'."""

    bits: Float[Array, "count num_attributes"]
    values: tuple[Values, ...]  # of each term
    factors: tuple[ByLevel | None, ...]  # f toward each level; None if the affinity takes the mean value instead


def seed_factors(core: Attachment, bits: Float[Array, "count num_attributes"], values: tuple[Values, ...]) -> Factors:
    """p(s, c) = ∏_l f_l(x_s, x_c)."""
    by_level = (
        log_factors(term.affinity, params, own, term.values)
        for term, params, own in zip(core.targets, core.params, values, strict=True)
    )
    return Factors(*log_affinity_form(core.logits, bits, binary=True), tuple(by_level))


def group_factors(fringe: Attachment, mean: Summary) -> Factors:
    """q(G, f) = ∏_l mean_{c∈G} f_l(x_c, x_f)."""

    def of_term(term: Term, params: Any, values: Values, factors: ByLevel | None) -> ByLevel:
        if factors is None:
            by_level = log_factors(term.affinity, params, values, term.values)
        else:
            by_level = jnp.log(factors + LEAST_FACTOR)
        if term.affinity.toward_mean:
            by_level += log_factors(toward_mean(term.affinity), params, values, term.values)
        return by_level

    by_level = map(of_term, fringe.targets, fringe.params, mean.values, mean.factors)
    return Factors(*log_affinity_form(fringe.logits, mean.bits), tuple(by_level))


def summariser(fringe: Attachment, core: NodeSet) -> Callable[[Int[Array, " count"], tuple[Values, ...]], Summary]:
    """Gives the summaries of core members from their patterns and values. Tables are made here, outside any loop."""
    tables = [
        jnp.exp(table_of(term, params))
        if term.values.shape[1] <= _MAX_TABLE_LEVELS and term.affinity.redraw != "hyperedge"
        else None
        for term, params in zip(fringe.sources, fringe.params, strict=True)
    ]

    def summary(pattern: Array, values: tuple[Values, ...]) -> Summary:
        def factors_of(term: Term, params: Any, table: Array | None, own: Values) -> ByLevel | None:
            if term.affinity.of_mean:
                return None
            if table is None:
                return jnp.exp(log_factors(term.affinity, params, own, term.values))
            return jax.vmap(lookup, (0, 1), 1)(table, lookup(term.level, pattern))

        factors = map(factors_of, fringe.sources, fringe.params, tables, values)
        return Summary(lookup(core.attributes, pattern), values, tuple(factors))

    return summary


# ----------------------------------------
# Latent attributes that generation turns into bits: NoAH-X and NoAH-X+ (Chun et al., KAIS 2026).
#
# A node's value is the chance that its bit is set.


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
