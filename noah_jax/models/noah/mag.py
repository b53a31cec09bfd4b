"""MAG (Kim and Leskovec), the pairwise model that NoAH builds on."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from noah_jax.affinities.tables import Logits, log_affinity


def sample_mag(
    key: PRNGKeyArray, logits: Logits, attributes: Float[Array, "num_nodes num_attributes"]
) -> Bool[Array, "num_nodes num_nodes"]:
    """A directed graph without loops that has each link u → v with probability ∏_l θ_l[x_ul, x_vl].

    For an undirected graph, give symmetric tables and keep the upper triangle.
    """
    attributes = jnp.asarray(attributes, float)
    probability = jnp.exp(log_affinity(logits, attributes, attributes, binary=True))
    return jax.random.bernoulli(key, probability) & ~jnp.eye(len(attributes), dtype=bool)
