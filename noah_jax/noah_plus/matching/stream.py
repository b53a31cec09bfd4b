"""Streams whole runs of degree matching."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from noah_jax.base.compiling import Effort, compiled_quickly
from noah_jax.base.keys import key_parts
from noah_jax.base.threads import in_order
from noah_jax.data.ragged import Edges
from noah_jax.models.interface import Sampler
from noah_jax.models.streaming import nth_key
from noah_jax.noah_plus.matching.prepare import Matching
from noah_jax.noah_plus.matching.process import Run, run, with_communities
from noah_jax.noah_plus.params import PlusParams

# From so many memberships on, a second program that makes runs side by side earns its compiling.
_MANY_MEMBERSHIPS = 2**21
# It has about so many lanes in all, but no more entries in a step.
_LANES_AT_ONCE, _STEP_ENTRIES = 512, 2**17


def stream(params: PlusParams, matching: Matching, num_edges: int, is_rehearsal: bool = False) -> Sampler:
    """Whole runs, the last one cut short. Their hyperedges are in random order, so that thins it at random."""
    per_run, offsets = len(matching.first_communities), np.asarray(matching.offsets, np.int64)
    num_runs, at_once = -(-num_edges // per_run), 1
    if num_runs * matching.num_memberships >= _MANY_MEMBERSHIPS:
        at_once = max(min(min(_LANES_AT_ONCE, _STEP_ENTRIES // matching.width) // matching.num_lanes, num_runs // 2), 1)
    inputs = jax.device_put((with_communities(params, matching), matching))

    def some_runs(key: PRNGKeyArray, first: int) -> Sequence[Edges]:
        keys = [key_parts(nth_key(key, index)) for index in range(first, first + at_once)]
        made = jax.device_get(_runs(np.stack([data for data, _ in keys]), keys[0][1], *inputs, not is_rehearsal))
        return [
            Edges(offsets, members).take(order[: num_edges - index * per_run]).as_sets()
            for index, members, order in zip(range(first, num_runs), *made, strict=False)
        ]

    def chunks(key: PRNGKeyArray) -> Iterator[Edges]:
        return itertools.chain.from_iterable(in_order(functools.partial(some_runs, key), range(0, num_runs, at_once)))

    return chunks


@functools.partial(compiled_quickly, effort=Effort.SOME, static_argnums=1)
def _runs(key_data: Array, key_impl: Any, params: PlusParams, matching: Matching, is_wanted: Array) -> Run:
    keys = jax.random.wrap_key_data(key_data, impl=key_impl)
    return jax.vmap(run, (0, None, None, None))(keys, params, matching, is_wanted)
