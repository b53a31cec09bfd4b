"""Streams whole runs of degree matching."""

import functools

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.threads import in_order
from noah_jax.data.ragged import Edges
from noah_jax.models.interface import Sampler
from noah_jax.models.streaming import nth_key
from noah_jax.noah_plus.matching.prepare import Matching
from noah_jax.noah_plus.matching.process import run, with_communities
from noah_jax.noah_plus.params import PlusParams


def stream(params: PlusParams, matching: Matching, num_edges: int) -> Sampler:
    """Whole runs, the last one cut short. Their hyperedges are in random order, so that thins it at random."""
    per_run, offsets = len(matching.first_communities), np.asarray(matching.offsets, np.int64)
    inputs = jax.device_put((with_communities(params, matching), matching))

    def one_run(key: PRNGKeyArray, index: int) -> Edges:
        members, order = jax.device_get(run(nth_key(key, index), *inputs))
        return Edges(offsets, members).take(order[: num_edges - index * per_run]).as_sets()

    return lambda key: in_order(functools.partial(one_run, key), range(-(-num_edges // per_run)))
