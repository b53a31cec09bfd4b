"""The authors' bilinear form (Chun et al., KAIS 2026), on values z in (0, 1):

    B(a, b) = (1 − a)(1 − b) θ₀₀ + (a + b − 2ab) θ₀₁ + ab θ₁₁.

For a number z = σ(αx + β). For a latent attribute z is free for each node.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.affinities.affinity import Affinity, Embedding, Scalar, Values, logit_of, raw_values
from noah_jax.data.columns import Column

# Keeps the latent values of nodes with few hyperedges near ½, where they would else fit noise.
_LATENT_RIDGE = 0.1
# The outermost values are clipped, first to these quantiles and then to so many standard deviations.
_OUTER_QUANTILES, _MOST_DEVIATIONS = (0.002, 0.998), 4


def standard_scores(column: Column) -> Float[np.ndarray, " num_nodes"]:
    """Scaled so that years, or one huge value, do not saturate σ."""
    values = raw_values(column)
    values = np.clip(values, *np.quantile(values, _OUTER_QUANTILES, method="nearest"))
    return np.clip((values - values.mean()) / (values.std() or 1.0), -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def _init(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> Float[Array, " 3"]:
    return jnp.full(3, logit_of(log_rate))


def _log_factor(logits: Float[Array, " 3"], a: Scalar, b: Scalar) -> Scalar:
    theta = jax.nn.sigmoid(logits)
    if_low, if_high = (1 - a) * theta[0] + a * theta[1], (1 - a) * theta[1] + a * theta[2]
    return jnp.log((1 - b) * if_low + b * if_high + 1e-20)


def _random_logits(key: PRNGKeyArray, values: Values) -> Values:
    """Away from 0 and 1, where σ is flat."""
    return jax.scipy.special.logit(jnp.clip(jax.random.uniform(key, values.shape), 0.1, 0.9))


_SQUASHED = Embedding(lambda key, values: jnp.array([1.0, 0.0]), lambda line, x: jax.nn.sigmoid(line[0] * x + line[1]))
_FREE = Embedding(
    _random_logits,
    lambda logits, values: jax.nn.sigmoid(logits),
    lambda logits: _LATENT_RIDGE * jnp.sum(logits**2),
)

# B is linear in a, so B of the group's mean is the mean of B.
BILINEAR = Affinity("bilinear", _init, _log_factor, read=standard_scores, of_mean=True, embedding=_SQUASHED)
LATENT = Affinity("latent", _init, _log_factor, of_mean=True, embedding=_FREE)
LATENT_X = LATENT._replace(name="latent-x", redraw="once")
LATENT_X_PLUS = LATENT._replace(name="latent-x+", redraw="hyperedge")
