"""NoAH written plainly: dense, one node at a time, in the paper's symbols. The tests hold the fast paths to it.

A hyperedge e is a row of bools, and C marks the core. Column l has the values x_l and a function
f_l(source value, target value); for a binary attribute that is its table θ_l. ``plus`` is NoAH-plus written plainly.

Example:
    >>> plain = noah_jax.reference.from_params(state.params, data.population)
    >>> e = noah_jax.reference.sample(key, plain)
    >>> bool(noah_jax.reference.log_prob(plain, e) < 0)
    True
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from noah_jax.affinities.terms import Term, embedded, with_ties
from noah_jax.models.noah.params import Params, Population
from noah_jax.models.noah_plus import reference as plus

__all__ = ["Factor", "Noah", "from_params", "log_prob", "loss", "minimal_hitting_set", "p", "plus", "q", "sample"]


class Factor(NamedTuple):
    """One column, in the core or in the fringe."""

    x: Float[Array, " n"]
    f: Callable[[Array, Array], Array]
    of_mean: bool = False  # the group's mean value stands in for its members'
    toward_mean: Callable[[Array, Array], Array] = lambda mean, target: jnp.ones(())


class Noah(NamedTuple):
    """The model. π is 0 outside the core."""

    C: Bool[Array, " n"]
    pi: Float[Array, " n"]
    core: Sequence[Factor]
    fringe: Sequence[Factor]


def p(model: Noah) -> Float[Array, "n n"]:
    """p(s, c) = ∏_l f_l(x_sl, x_cl) for core nodes c, and p(s, s) = 1."""
    product = jnp.prod(jnp.stack([_between_all(f, x, x) for x, f, *_ in model.core]), 0)
    return jnp.where(jnp.eye(len(model.C), dtype=bool), 1, jnp.minimum(product, 1) * model.C[None])


def q(model: Noah, G: Bool[Array, " n"]) -> Float[Array, " n"]:
    """q(G, f) = ∏_l mean_{c∈G} f_l(x_cl, x_fl) for fringe nodes f."""
    share, product = G / G.sum(), jnp.ones(len(G))
    for x, f, of_mean, toward_mean in model.fringe:
        mean = (share @ x)[None]
        product *= _between_all(f, mean, x)[0] if of_mean else share @ _between_all(f, x, x)
        product *= _between_all(toward_mean, mean, x)[0]
    return jnp.minimum(product, 1) * ~model.C


def log_prob(model: Noah, e: Bool[Array, " n"]) -> Float[Array, ""]:
    """log P_core(e) + log P_fringe(e)."""
    C_e, F_e = e & model.C, e & ~model.C
    given_seed = _log_outcome(p(model), C_e[None]).sum(1)
    P_core = jax.nn.logsumexp(jnp.log(jnp.where(C_e, model.pi, 1)) + given_seed, where=C_e)
    return P_core + _log_outcome(q(model, C_e), F_e).sum()


def loss(model: Noah, E: Bool[Array, "m n"], w_degree: float = 0.01, w_size: float = 1.0) -> Float[Array, ""]:
    """−Σ_e log P(e) + w_degree · L_degree + w_size · L_size. It needs C to be known, and not traced."""
    C = np.asarray(model.C)
    w = (E & C[None]) * model.pi[None]
    r = w / w.sum(1, keepdims=True) @ p(model)
    expected = r + jax.vmap(lambda e: q(model, e & C))(E)
    total = -jax.vmap(lambda e: log_prob(model, e))(E).sum()
    for part in (C, ~C) if not C.all() else (C,):
        total += w_degree * _sorted_error(E[:, part].sum(0), expected[:, part].sum(0))
        total += w_size * _sorted_error(E[:, part].sum(1), expected[:, part].sum(1))
    return total


def sample(key: PRNGKeyArray, model: Noah) -> Bool[Array, " n"]:
    """One hyperedge: a seed, the core group around it, and the fringe around that."""
    seed_key, core_key, fringe_key = jax.random.split(key, 3)
    s = jax.random.choice(seed_key, len(model.C), p=model.pi)
    G = jax.random.bernoulli(core_key, p(model)[s])
    return G | jax.random.bernoulli(fringe_key, q(model, G))


def minimal_hitting_set(edges: Sequence[set[int]], pruning_order: Sequence[int]) -> set[int]:
    """Takes each hyperedge in turn that is not hit yet, and then drops each node that is not needed.

    The core is the union of some of these, with the hyperedges and the nodes in random orders.
    """
    chosen: set[int] = set()
    for e in edges:
        if not e & chosen:
            chosen |= e
    for v in pruning_order:
        if all(e & chosen != {v} for e in edges):
            chosen.discard(v)
    return chosen


def _between_all(f: Callable[[Array, Array], Array], sources: Array, targets: Array) -> Array:
    return jax.vmap(jax.vmap(f, (None, 0)), (0, None))(sources, targets)


def _log_outcome(chance: Array, joins: Array) -> Array:
    return jnp.log(jnp.maximum(jnp.where(joins, chance, 1 - chance), 1e-37))


def _sorted_error(real: Array, expected: Array) -> Array:
    return jnp.mean((jnp.sort(real) - jnp.sort(expected)) ** 2)


def from_params(params: Params, population: Population) -> Noah:
    """The model that the fast paths' arguments stand for."""
    core, fringe = population
    order = np.argsort(np.append(core.nodes, fringe.nodes))

    def by_node(of_core: Array, of_fringe: Array) -> Array:
        return jnp.concatenate([of_core[core.pattern], of_fringe[fringe.pattern]])[order]

    terms = zip(*(embedded(part.terms, params.embeddings) for part in population), strict=True)
    values = [by_node(one.values_by_row(), other.values_by_row()) for one, other in terms]
    X, C = by_node(core.attributes, fringe.attributes), order < len(core.nodes)

    def factors(logits: Array, of_terms: Sequence) -> list[Factor]:
        tables = [Factor(x, _entry_of(theta)) for x, theta in zip(X.T, jax.nn.sigmoid(logits), strict=True)]
        by_term = map(term_factors, core.terms, of_terms, values)
        return tables + [factor for of_term in by_term for factor in of_term]

    pi = jnp.zeros(len(C)).at[core.nodes].set(jax.nn.softmax(params.seed_logits))
    of_core, of_fringe = (
        factors(params.core_logits, params.core_terms),
        factors(params.fringe_logits, params.fringe_terms),
    )
    return Noah._make((C, pi, of_core, of_fringe))


def _entry_of(theta: Float[Array, "2 2"]) -> Callable[[Array, Array], Array]:
    return lambda source, target: theta[source.astype(int), target.astype(int)]


def term_factors(term: Term, params: object, values: Float[Array, "n num_columns"]) -> list[Factor]:
    affinity = term.affinity

    def of_column(column: int) -> Factor:
        own = jax.tree.map(lambda leaf: jnp.asarray(leaf)[column], with_ties(affinity, params))
        factor = Factor(values[:, column], lambda a, b: jnp.exp(affinity.log_factor(own, a, b)), affinity.of_mean)
        pull = affinity.toward_mean
        return factor._replace(toward_mean=lambda mean, b: jnp.exp(pull(own, mean, b))) if pull else factor

    return list(map(of_column, range(values.shape[1])))
