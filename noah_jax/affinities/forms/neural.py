"""The authors' neural form (Chun et al., KAIS 2026): N(a, b) = σ(w · ReLU(W [a, b] + u) + d).

All columns share W and u. It starts at the data's density, which theirs does not.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from noah_jax.affinities.affinity import Affinity, Scalar, Values, logit_of
from noah_jax.affinities.forms.bilinear import standard_scores

_HIDDEN = 8  # units of the hidden layer


def _init(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> dict[str, Array]:
    # Uniform within 1 / √inputs, as is usual for a linear layer.
    layer = jax.random.uniform(key, (3, _HIDDEN), minval=-(0.5**0.5), maxval=0.5**0.5)
    return {"layer": layer, "output": jnp.zeros(_HIDDEN), "level": logit_of(log_rate)}


def _log_factor(params: dict[str, Array], a: Scalar, b: Scalar) -> Scalar:
    from_source, from_target, bias = params["layer"]
    hidden = jax.nn.relu(a * from_source + b * from_target + bias)
    return jax.nn.log_sigmoid(jnp.sum(params["output"] * hidden) + params["level"])


NEURAL = Affinity("neural", _init, _log_factor, read=standard_scores, levels=64, of_mean=True, tied=("layer",))
