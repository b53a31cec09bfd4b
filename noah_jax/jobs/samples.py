"""Samples of a model as it is, on its own nodes."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, excerpt
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.interface import Model, Request, Sampler
from noah_jax.models.table import find_generator

# While one thread waits for the compiled program, the other unpacks a result.
_THREADS = 2


def make_sampler(model: Model, request: Request) -> Sampler:
    check_num_edges(model, request)
    return find_generator(model.name).sampler(model, request)


def check_num_edges(model: Model, request: Request) -> None:
    count = model.num_edges if request.num_edges is None else request.num_edges
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"num_edges is {excerpt(count)}; ask for at least one hyperedge")


def generate_many(keys: Sequence[PRNGKeyArray], model: Model, request: Request | None = None) -> list[Hypergraph]:
    """A sample for each key, from one set-up of the sampler."""
    request = request or Request()
    sampler = make_sampler(model, request)

    def draw(key: PRNGKeyArray) -> Hypergraph:
        return with_edges(model.nodes, Edges.concatenate(sampler(key)))

    first = draw(keys[0])  # which compiles the sampler
    with ThreadPoolExecutor(_THREADS) as pool:
        each: Any = map if request.mesh else pool.map  # the devices of a mesh have to be given their work in one order
        return [first, *each(draw, keys[1:])]
