"""Two forms of a category. A missing value is a category of its own.

The native one shares strength between the entries of its table, most of which may see no data:

    f = σ(level + source_a + target_b + [a = b] (same + own_a) + rest_ab).

The authors' one (Chun et al., KAIS 2026) is a free symmetric table.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.affinities.affinity import ALL_LEVELS, Affinity, Scalar, Values, logit_of
from noah_jax.base.errors import InputError, excerpt
from noah_jax.data.columns import Column

# With more values, nearly all entries of the rest would see no data.
_MAX_WITH_REST = 256
# The free table then has a million entries.
_MAX_FREE = 1024
# The fewer pairs inform a parameter, the more it is held to 0.
_RIDGE = {"source": 0.3, "target": 0.3, "same": 0.01, "own": 0.3, "rest": 0.5}


def _codes(column: Column) -> Float[np.ndarray, " num_nodes"]:
    return np.unique(column.codes, return_inverse=True)[1].astype(float)


def _init(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> dict[str, Array]:
    count = len(values)
    by_value = {name: jnp.zeros(count) for name in ("source", "target", "own")}
    rest = jnp.zeros((count, count) if count <= _MAX_WITH_REST else (0, 0))
    return {"level": logit_of(log_rate), "same": jnp.zeros(()), "rest": rest, **by_value}


def _log_factor(params: dict[str, Array], source: Scalar, target: Scalar) -> Scalar:
    a, b = source.astype(int), target.astype(int)
    activity = params["level"] + params["source"][a] + params["target"][b]
    score = activity + (a == b) * (params["same"] + params["own"][a])
    return jax.nn.log_sigmoid(score + params["rest"][a, b] if params["rest"].size else score)


def _penalty(params: dict[str, Array]) -> Scalar | float:
    return sum(weight * jnp.sum(params[name] ** 2) for name, weight in _RIDGE.items())


def _few_codes(column: Column) -> Float[np.ndarray, " num_nodes"]:
    if len(column.cells) > _MAX_FREE:
        raise InputError(f"{excerpt(column.name)} has over {_MAX_FREE} values, too many for a free table; use native")
    return _codes(column)


def _init_free(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> Float[Array, "num_levels num_levels"]:
    return jnp.full((len(values),) * 2, logit_of(log_rate))


def _log_free(logits: Float[Array, "num_levels num_levels"], source: Scalar, target: Scalar) -> Scalar:
    return jax.nn.log_sigmoid((logits + logits.T) / 2)[source.astype(int), target.astype(int)]


CATEGORY = Affinity("category", _init, _log_factor, _penalty, _codes, levels=ALL_LEVELS)
CATEGORICAL = Affinity("categorical", _init_free, _log_free, read=_few_codes, levels=ALL_LEVELS)
