"""A term: some columns under one affinity. This evaluates it for many sources and targets at once.

A column's distinct values are its *levels*. f is evaluated on levels and then spread over the targets, so
its cost does not grow with the nodes.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from noah_jax.affinities.affinity import Affinity, Scalar
from noah_jax.compute.numerics import lookup, materialized, matmul

# Averages rows, one for each source, into one row for each group.
Mix = Callable[[Float[Array, "num_sources width"]], Float[Array, "num_groups width"]]

# Up to so many levels, one product with a one-hot matrix serves all columns. A gather for each is slow to compile.
_MAX_LEVELS_BY_PRODUCT = 32
# Added to a mean of factors, so that its logarithm and its gradient stay finite.
LEAST_FACTOR = 1e-20


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """Row i of some nodes or patterns has the value ``values[l, level[i, l]]`` in column l."""

    values: Float[Any, "num_columns num_levels"]
    level: Int[Any, "num_rows num_columns"]
    affinity: Affinity = dataclasses.field(metadata={"static": True})
    columns: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def take(self, rows: Int[Any, " count"]) -> "Term":
        return dataclasses.replace(self, level=self.level[rows])

    def values_by_row(self) -> Float[Array, "num_rows num_columns"]:
        return jnp.take_along_axis(jnp.asarray(self.values).T, jnp.asarray(self.level), 0)


def init_terms(key: PRNGKeyArray, terms: Sequence[Term], log_rate: Scalar | float) -> tuple[Any, ...]:
    """Each term's params, stacked by column."""
    return tuple(
        jax.vmap(term.affinity.init, (0, 0, None))(_keys(key, index, term), term.values, jnp.asarray(log_rate))
        for index, term in enumerate(terms)
    )


def init_embeddings(key: PRNGKeyArray, terms: Sequence[Term]) -> tuple[Any, ...]:
    return tuple(
        jax.vmap(embedding.init)(_keys(key, index, term), term.values) if (embedding := term.affinity.embedding) else ()
        for index, term in enumerate(terms)
    )


def _keys(key: PRNGKeyArray, index: int, term: Term) -> PRNGKeyArray:
    return jax.random.split(jax.random.fold_in(key, index), len(term.columns))


def embedded(terms: Sequence[Term], embeddings: Sequence[Any]) -> tuple[Term, ...]:
    """The terms with the values that their factors see."""
    return tuple(
        dataclasses.replace(term, values=jax.vmap(embedding.apply)(params, term.values))
        if (embedding := term.affinity.embedding)
        else term
        for term, params in zip(terms, embeddings, strict=True)
    )


def penalty_of(terms: Sequence[Term], params: Sequence[Any], embeddings: Sequence[Any] | None = None) -> Scalar:
    penalties = [jax.vmap(term.affinity.penalty)(own) for term, own in zip(terms, params, strict=True)]
    for term, own in zip(terms, embeddings or (), strict=False):
        if term.affinity.embedding:
            penalties.append(jax.vmap(term.affinity.embedding.penalty)(own))
    return sum((jnp.sum(penalty) for penalty in penalties), jnp.zeros(()))


def with_ties(affinity: Affinity, params: Any) -> Any:
    """Gives every column the first one's tied entries."""
    tied = {name: jnp.broadcast_to(params[name][:1], params[name].shape) for name in affinity.tied}
    return {**params, **tied} if tied else params


def log_factors(
    affinity: Affinity,
    params: Any,
    sources: Float[Array, "num_sources num_columns"],
    targets: Float[Array, "num_columns num_targets"],
) -> Float[Array, "num_sources num_columns num_targets"]:
    to_targets = jax.vmap(affinity.log_factor, (None, None, 0))
    return jax.vmap(jax.vmap(to_targets), (None, 0, None))(with_ties(affinity, params), sources, targets)


def toward_mean(affinity: Affinity) -> Affinity:
    """Its factor for a group's mean, in the place of f."""
    return affinity._replace(log_factor=affinity.toward_mean) if affinity.toward_mean else affinity


def table_of(term: Term, params: Any) -> Float[Array, "num_columns num_levels num_levels"]:
    """log f by the source's level, then the target's."""
    return log_factors(term.affinity, params, term.values.T, term.values).swapaxes(0, 1)


def has_fewer_rows_than_levels(term: Term) -> bool:
    """Then f is cheaper to evaluate on the rows themselves, as with latent values, of which each node has its own."""
    return len(term.level) < term.values.shape[1]


def log_attraction(
    params: Any, sources: Term, targets: Term, mix: Mix | None = None
) -> Float[Array, "num_sources num_targets"]:
    """Σ_l log f_l(source, target). With ``mix`` the rows are groups: Σ_l log mean f_l."""
    affinity, is_by_row = targets.affinity, has_fewer_rows_than_levels(targets)
    at = targets.values_by_row().T if is_by_row else targets.values
    if mix is None:
        by_level = _factors_by_source(params, sources, at, as_logs=True)
    elif affinity.of_mean:
        by_level = log_factors(affinity, params, mix(sources.values_by_row()), at)
    else:
        factors = _factors_by_source(params, sources, at, as_logs=False)
        by_level = jnp.log(mix(factors.reshape(len(factors), -1)) + LEAST_FACTOR).reshape(-1, *at.shape)
    if mix and affinity.toward_mean:
        by_level += log_factors(toward_mean(affinity), params, mix(sources.values_by_row()), at)
    return by_level.sum(1) if is_by_row else spread(by_level, targets.level)


def _factors_by_source(
    params: Any, sources: Term, at: Float[Array, "num_columns num_targets"], as_logs: bool
) -> Float[Array, "num_sources num_columns num_targets"]:
    """f from each source to the target values ``at``. Sources of one level share an evaluation."""
    if has_fewer_rows_than_levels(sources):
        logs = log_factors(sources.affinity, params, sources.values_by_row(), at)
        return logs if as_logs else jnp.exp(logs)
    num_columns, num_targets = at.shape
    table = materialized(log_factors(sources.affinity, params, sources.values.T, at).reshape(-1, num_targets))
    rows = sources.level * num_columns + jnp.arange(num_columns)[None]
    return lookup(table if as_logs else jnp.exp(table), rows)


def spread(
    by_level: Float[Array, "count num_columns num_levels"], level: Int[Array, "num_targets num_columns"]
) -> Float[Array, "count num_targets"]:
    """Σ_l by_level[:, l, the target's level]."""
    count, num_columns, num_levels = by_level.shape
    flat = by_level.reshape(count, num_columns * num_levels)
    if num_levels <= _MAX_LEVELS_BY_PRODUCT:
        return matmul(flat, jax.nn.one_hot(level, num_levels, dtype=flat.dtype).reshape(len(level), -1).T)
    # XLA gathers and scatters whole rows much faster than columns.
    gathered = (lookup(materialized(by_level[:, column].T), level[:, column]) for column in range(num_columns))
    return materialized(materialized(functools.reduce(jnp.add, gathered)).T)


def log_self_attraction(params: Any, term: Term) -> Float[Array, " num_rows"]:
    """Σ_l log f_l(x, x)."""
    log_factor = jax.vmap(jax.vmap(term.affinity.log_factor, (None, 0, 0)))
    diagonal = log_factor(with_ties(term.affinity, params), term.values, term.values)
    return dataclasses.replace(term, values=diagonal).values_by_row().sum(1)


def as_arrays(params: Any) -> dict[str, Any]:
    """A model's named tuple of params under flat names, as a `Model` keeps them. A field of terms is a tuple."""
    arrays: dict[str, Any] = {}
    for field, value in params._asdict().items():
        arrays |= _numbered(field, value) if isinstance(value, tuple) else {field: value}
    return arrays


def from_arrays(params_type: Any, terms: Sequence[Term], arrays: Mapping[str, np.ndarray]) -> Any:
    """Undoes `as_arrays`. Raises `ValueError` if the arrays are not those that the affinities make."""
    of_terms = {field: _of_terms(field, terms, arrays) for field in params_type._field_defaults}
    return params_type(**{field: arrays[field] for field in params_type._fields if field not in of_terms}, **of_terms)


def _numbered(field: str, trees: Sequence[Any]) -> dict[str, Any]:
    numbered = ((index, enumerate(jax.tree.leaves(tree))) for index, tree in enumerate(trees))
    return {f"{field}/{index}/{place}": leaf for index, leaves in numbered for place, leaf in leaves}


def _of_terms(field: str, terms: Sequence[Term], arrays: Mapping[str, np.ndarray]) -> tuple[Any, ...]:
    def template(terms: Sequence[Term]) -> tuple[Any, ...]:
        key = jax.random.key(0)
        return init_embeddings(key, terms) if field == "embeddings" else init_terms(key, terms, -1.0)

    shapes = jax.eval_shape(template, terms) if terms else ()
    expected = _numbered(field, shapes)
    if any(name not in arrays or arrays[name].shape != leaf.shape for name, leaf in expected.items()):
        raise ValueError("its parameters do not fit its affinities")
    return jax.tree.unflatten(jax.tree.structure(shapes), [arrays[name] for name in expected])
