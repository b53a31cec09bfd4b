"""The hyper dK-series (Nakajima, Shudo and Masuda, 2021), with dv and de each 0 or 1."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from noah_jax.data.ragged import Edges
from noah_jax.models.baselines.draws import sampler_of
from noah_jax.models.generator import COUNTS, Generator, check_counts, fit_counts
from noah_jax.models.settings import Setting, grid


def sample(
    key: PRNGKeyArray,
    degrees: Int[np.ndarray, " num_nodes"],
    sizes: Int[np.ndarray, " num_edges"],
    keep_degrees: bool,
    keep_sizes: bool,
) -> Edges:
    """Pairs node stubs with hyperedge stubs, merges repeats and drops empty hyperedges."""
    node_key, edge_key = jax.random.split(key)
    nodes = stubs(node_key, degrees, int(sizes.sum()), keep_degrees)
    owners = stubs(edge_key, sizes, int(sizes.sum()), keep_sizes)
    return Edges.from_pairs(np.asarray(owners), np.asarray(nodes), len(sizes)).without_empty()


@functools.partial(jax.jit, static_argnames=("total", "keep"))
def stubs(key: PRNGKeyArray, counts: Int[Array, " length"], total: int, keep: bool) -> Int[Array, " total"]:
    """A shuffle in which each index has exactly its count, or else independent uniform indices."""
    if keep:
        return jax.random.permutation(key, jnp.repeat(jnp.arange(len(counts)), counts, total_repeat_length=total))
    return jax.random.randint(key, (total,), 0, len(counts))


GENERATOR = Generator(
    "hyper-dK",
    {
        "keep_degrees": Setting(bool, True, "Keep each node's degree (dv = 1), and not only the mean."),
        "keep_sizes": Setting(bool, False, "Keep each hyperedge's size (de = 1), and not only the mean."),
    },
    fit_counts,
    sampler_of(lambda key, num_nodes, **rest: sample(key, **rest), keeps_identity=True),
    COUNTS,
    check_counts,
    grid=grid(keep_degrees=(False, True), keep_sizes=(False, True))[:3],
)
