"""A written-down table of log factors, which is how a fitted model is steered. Its entries may exceed 0."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from noah_jax.affinities.affinity import ALL_LEVELS, Affinity
from noah_jax.affinities.terms import Term

OFFSET = Affinity(
    "offset",
    lambda key, values, log_rate: jnp.zeros((len(values),) * 2),
    lambda table, source, target: table[source.astype(int), target.astype(int)],
    levels=ALL_LEVELS,
)


def offset_term(level: Int[np.ndarray, "num_nodes num_columns"], num_levels: int, columns: tuple[str, ...]) -> Term:
    values = np.tile(np.arange(num_levels, dtype=np.float32), (len(columns), 1))
    return Term(values, level.astype(np.int32), OFFSET, columns)


def with_interaction_scaled(
    table: Float[np.ndarray, "*stack rows columns"], factor: float, weights: np.ndarray | None = None
) -> Float[np.ndarray, "*stack rows columns"]:
    """Keeps what depends on the source alone or on the target alone, and multiplies the rest."""
    by_source = np.average(table, -1, weights, keepdims=True)
    by_target = np.average(table, -2, weights, keepdims=True)
    additive = by_source + by_target - np.average(by_source, -2, weights, keepdims=True)
    return additive + factor * (table - additive)
