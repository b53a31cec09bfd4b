"""MAG (Kim and Leskovec), the pairwise model that NoAH builds on."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from noah_jax.affinities.tables import Logits, log_affinity
from noah_jax.errors import InputError


def sample_mag(
    key: PRNGKeyArray, logits: Logits, attributes: Float[Array, "num_nodes num_attributes"]
) -> Bool[Array, "num_nodes num_nodes"]:
    """A directed graph without loops that has each link u → v with probability ∏_l θ_l[x_ul, x_vl].

    Args:
        key: the source of randomness.
        logits: of θ. For an undirected graph, give symmetric tables and keep the upper triangle.
        attributes: 0 or 1. Under ``jit`` they cannot be checked, and a node with another value gets no link.

    Returns:
        The adjacency matrix.

    Example:
        >>> int(noah_jax.sample_mag(key, jnp.full((1, 2, 2), 50.0), jnp.ones((3, 1))).sum())
        6
    """
    if not isinstance(attributes, jax.core.Tracer) and not np.isin(attributes, (0, 1)).all():
        raise InputError("sample_mag takes attributes that are 0 or 1; cut numbers first")
    attributes = jnp.asarray(attributes, float)
    probability = jnp.exp(log_affinity(logits, attributes, attributes, binary=True))
    is_valid = ((attributes == 0) | (attributes == 1)).all(1)
    return (
        jax.random.bernoulli(key, probability)
        & is_valid[:, None]
        & is_valid[None]
        & ~jnp.eye(len(attributes), dtype=bool)
    )
