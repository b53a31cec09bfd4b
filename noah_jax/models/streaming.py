"""Turns a way to draw some hyperedges into a stream of any number of them."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray

from noah_jax.base.errors import InputError
from noah_jax.base.keys import key_parts, numpy_rng
from noah_jax.data.ragged import Edges
from noah_jax.models.interface import Sampler
from noah_jax.training.devices import gather, on_each_device, place

# (key, inputs, num_edges, max_size) to padded members and true sizes. The sets may not depend on max_size.
Draw = Callable[[PRNGKeyArray, Any, int, int], tuple[Array, Array]]

_BUFFER_ENTRIES = 2**18
_MAX_EMPTY_RUNS = 100


def in_compiled_chunks(draw: Draw, inputs: Any, num_edges: int, chunk_length: int, mesh: Mesh | None) -> Sampler:
    """Chunk i comes from ``fold_in(key, i)`` on whichever device, so the result does not depend on the mesh."""
    inputs, num_devices = place(inputs, mesh), mesh.size if mesh else 1
    max_size = max(_BUFFER_ENTRIES // chunk_length, 32)

    def chunks(key: PRNGKeyArray) -> Iterator[Edges]:
        nonlocal max_size
        key_data, key_kind = key_parts(key)
        for first in range(0, -(-num_edges // chunk_length), num_devices):
            indices = np.arange(first, first + num_devices, dtype=np.uint32)
            while True:
                drawn = _draw_chunks(key_data, key_kind, indices, inputs, draw, chunk_length, max_size, mesh)
                members, sizes = jax.device_get(drawn)
                if sizes.max() <= max_size:
                    break
                max_size = 1 << int(1.5 * sizes.max()).bit_length()  # the same keys then give the whole sets
            wanted = num_edges - first * chunk_length
            yield Edges.from_padded(members[:wanted], sizes[:wanted])

    return chunks


@functools.partial(jax.jit, static_argnames=("key_kind", "draw", "chunk_length", "max_size", "mesh"))
def _draw_chunks(
    key_data: Array,
    key_kind: Any,
    indices: Array,
    inputs: Any,
    draw: Draw,
    chunk_length: int,
    max_size: int,
    mesh: Mesh | None,
) -> tuple[Array, Array]:
    def one_chunk(shared: tuple[Array, Any], index: Array) -> tuple[Array, Array]:
        key = jax.random.fold_in(jax.random.wrap_key_data(shared[0], impl=key_kind), index[0])
        return draw(key, shared[1], chunk_length, max_size)

    return gather(on_each_device(one_chunk, mesh, (key_data, inputs), indices), mesh)


def in_whole_runs(run: Callable[[PRNGKeyArray], Edges], num_edges: int | None) -> Sampler:
    """For generators that make a whole hypergraph at once: as many runs as needed, the last one thinned at random."""

    def chunks(key: PRNGKeyArray) -> Iterator[Edges]:
        missing, num_empty = num_edges, 0
        for index in itertools.count():
            edges = run(jax.random.fold_in(key, index) if index else key)
            if edges.num_edges == 0:
                if (num_empty := num_empty + 1) == _MAX_EMPTY_RUNS:
                    raise InputError("the model generates no hyperedges; fit it on more data, or choose another")
                continue
            if missing is not None and missing < edges.num_edges:
                edges = edges.take(np.sort(numpy_rng(key, index).choice(edges.num_edges, missing, replace=False)))
            yield edges
            missing, num_empty = (missing or edges.num_edges) - edges.num_edges, 0
            if missing == 0:
                return

    return chunks
