"""NoAH's parameters, the nodes they apply to, and the values that a fit starts from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.affinities.tables import Logits
from noah_jax.affinities.terms import Mix, Term, embedded, log_attraction, log_self_attraction
from noah_jax.compute.numerics import materialized
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.patterns import NodeSet, make_node_set
from noah_jax.data.pieces import Passes
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt

RECIPES = ("paper", "released", "footnote")


class Params(NamedTuple):
    """π = softmax(seed_logits), over the core in ascending node order; θ = sigmoid(logits).

    A table's first index is the value of the seed or core group, its second that of the joining node.
    The last three fields have an entry for each term of the population: the params of its affinity.

    Example:
        >>> params, population = noah_jax.unpack(model)
        >>> params.core_logits.shape
        (6, 2, 2)
    """

    seed_logits: Float[Array, " num_core"]
    core_logits: Logits
    fringe_logits: Logits
    core_terms: tuple[Any, ...] = ()
    fringe_terms: tuple[Any, ...] = ()
    embeddings: tuple[Any, ...] = ()


class Population(NamedTuple):
    """The nodes that `sample` draws from. The core and the fringe are its two *parts*."""

    core: NodeSet
    fringe: NodeSet


def check_recipe(recipe: str) -> None:
    if recipe not in RECIPES:
        raise InputError(f"there is no recipe {excerpt(recipe)}; choose from {', '.join(RECIPES)}")


def make_population(
    attributes: Bool[np.ndarray, "num_nodes num_attributes"],
    core: Bool[np.ndarray, " num_nodes"],
    terms: Sequence[Term] = (),
    keep_apart: bool = False,
) -> Population:
    """Without any attribute, one that no node has carries the constant attachment rate."""
    if attributes.shape[1] == 0:
        attributes = np.zeros((len(attributes), 1), bool)
    return Population._make(
        make_node_set(attributes, np.flatnonzero(part), terms, keep_apart) for part in (core, ~core)
    )


def tie_off_diagonals(params: Params) -> Params:
    """θ[0, 1] = θ[1, 0], as in the ``released`` recipe."""
    core, fringe = ((logits + logits.swapaxes(-1, -2)) / 2 for logits in (params.core_logits, params.fringe_logits))
    return params._replace(core_logits=core, fringe_logits=fringe)


def is_in_core(population: Population) -> Bool[np.ndarray, " num_nodes"]:
    is_core = np.zeros(sum(len(part.nodes) for part in population), bool)
    is_core[population.core.nodes] = True
    return is_core


def initial_params(hypergraph: Hypergraph, population: Population, recipe: str) -> Params:
    """Constant tables and a degree-like π."""
    overall, (num_core, num_fringe) = hypergraph.overall, (len(part.nodes) for part in population)
    num_attributes = population.core.attributes.shape[1]
    num_factors = num_attributes + sum(len(term.columns) for term in population.core.terms)
    in_core, in_fringe = (overall.degrees[part.nodes].sum() for part in population)
    if recipe == "released":
        seed_weight = _shares_of_core_groups(hypergraph, is_in_core(population))
        core_rate = (in_core - num_core) / max(num_core * (num_core - 1), 1)
        if core_rate > 1:  # the authors' program then starts every entry at ½
            core_rate = 0.5**num_attributes
    else:
        seed_weight = overall.degrees.astype(float)
        core_rate = (in_core / overall.num_edges - 1) / max(num_core - 1, 1)

    def constant_tables(rate: float) -> np.ndarray:
        """All factors are equal, and their product is the rate."""
        log_theta = np.log(np.clip(rate, 1e-12, 1 - 1e-4)) / num_factors
        return np.full((num_attributes, 2, 2), log_theta - np.log(-np.expm1(log_theta)), np.float32)

    seed_logits = np.log(np.maximum(seed_weight[population.core.nodes], 1e-6)).astype(np.float32)
    fringe_rate = in_fringe / overall.num_edges / max(num_fringe, 1)
    return Params._make((seed_logits, constant_tables(core_rate), constant_tables(fringe_rate), (), (), ()))


def _shares_of_core_groups(
    hypergraph: Hypergraph, is_core: Bool[np.ndarray, " num_nodes"]
) -> Float[np.ndarray, " num_nodes"]:
    """Σ_{e∋c} 1 / |C_e|."""

    def of_groups(groups: Edges) -> list[np.ndarray]:
        return [np.bincount(groups.members, np.repeat(1 / groups.sizes, groups.sizes), len(is_core)).astype(float)]

    passes = Passes(
        edges_of(hypergraph), lambda piece: piece.keep_members(is_core[piece.members]), hypergraph.processes
    )
    return passes.sum(of_groups)[0]


# ----------------------------------------
# How the core or the fringe attaches: the 2×2 tables' log probabilities plus those of the typed columns.


class Attachment(NamedTuple):
    """``sources`` has a row for each core pattern, and ``targets`` for each pattern of the part that joins."""

    logits: Logits
    params: tuple[Any, ...]
    sources: tuple[Term, ...]
    targets: tuple[Term, ...]

    def with_terms(
        self, by_tables: Float[Array, "count num_targets"], patterns: Int[Array, " num_sources"], mix: Mix | None = None
    ) -> Float[Array, "count num_targets"]:
        """log p for seeds of the given patterns, or with ``mix`` log q for groups of them."""
        for params, sources, targets in zip(self.params, self.sources, self.targets, strict=True):
            by_tables += log_attraction(params, sources.take(patterns), targets, mix)
        return materialized(jnp.minimum(by_tables, 0)) if self.params else by_tables

    def with_own_terms(self, by_tables: Float[Array, " num_targets"]) -> Float[Array, " num_targets"]:
        """log p between two nodes of one pattern."""
        total = sum(map(log_self_attraction, self.params, self.targets), by_tables)
        return jnp.minimum(total, 0) if self.params else total


def attachments(params: Params, population: Population) -> tuple[Attachment, Attachment]:
    """That of the core, and that of the fringe."""
    core, fringe = (embedded(part.terms, params.embeddings) for part in population)
    return (
        Attachment(params.core_logits, params.core_terms, core, core),
        Attachment(params.fringe_logits, params.fringe_terms, core, fringe),
    )
