"""A written-down table of log factors, which is how a fitted model is steered. Its entries may exceed 0."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from noah_jax.affinities.affinity import Affinity
from noah_jax.affinities.terms import Term

OFFSET = Affinity(
    "offset",
    lambda key, values, log_rate: jnp.zeros((len(values),) * 2),
    lambda table, source, target: table[source.astype(int), target.astype(int)],
    levels=2**31,
)


def offset_term(level: Int[np.ndarray, "num_nodes num_columns"], num_levels: int, columns: tuple[str, ...]) -> Term:
    values = np.tile(np.arange(num_levels, dtype=np.float32), (len(columns), 1))
    return Term(values, level.astype(np.int32), OFFSET, columns)
