"""Turns a way to draw some hyperedges into a stream of any number of them."""

import functools
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray

from noah_jax.compute.compiling import Compiled
from noah_jax.compute.devices import gather, on_each_device, place
from noah_jax.compute.keys import key_parts, numpy_rng
from noah_jax.compute.lengths import rounded_up
from noah_jax.compute.threads import in_order
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError
from noah_jax.models.generator import Sampler

# (key, inputs, first, count, num_rows, max_size) to the padded members and the true sizes of `count` hyperedges from
# number `first` on. They may not depend on max_size.
Draw = Callable[[PRNGKeyArray, Any, Array, Array, int, int], tuple[Array, Array]]

# Wider rows get fewer, so that a buffer stays within 256 MB.
_MOST_BUFFER_ENTRIES = 2**26
# A widened buffer has this much room, so that the next large hyperedge need not compile another program.
_HEADROOM = 1.5
# Hyperedges are numbered in 32 bits, so a longer stream goes on with another key.
_EDGES_PER_KEY = 2**30
# A model that gives no hyperedge so many times in a row is taken to give none at all.
_MAX_EMPTY_RUNS = 100


def in_compiled_chunks(
    draw: Draw, inputs: Any, wanted: Collection[range], num_rows: int, max_size: int, mesh: Mesh | None
) -> Sampler:
    """Streams the hyperedges of some numbers in buffers of ``num_rows`` × ``max_size``, which widen if need be."""
    inputs, num_devices = place(inputs, mesh), mesh.size if mesh else 1
    shape = (num_rows, max_size)

    def drawn(key: tuple[np.ndarray, Any], numbers: range) -> list[Edges]:
        nonlocal shape
        chunks = []
        while numbers:
            num_rows, max_size = shape
            firsts = numbers.start + num_rows * np.arange(num_devices, dtype=np.int32)
            spans = np.column_stack([firsts, np.clip(numbers.stop - firsts, 0, num_rows)])
            rows = jax.device_get(_draw_chunks(*key, spans, inputs, draw, num_rows, max_size, mesh))
            members, sizes = (array[: len(numbers)] for array in rows)
            if sizes.max() > max_size:  # the same numbers then give the whole hyperedges
                max_size = rounded_up(int(_HEADROOM * sizes.max()))
                shape = (max(min(num_rows, _MOST_BUFFER_ENTRIES // max_size), 1), max_size)
                continue
            chunks.append(Edges.from_padded(members, sizes))
            numbers = numbers[len(sizes) :]
        return chunks

    def chunks(key: PRNGKeyArray) -> Iterator[Edges]:
        key_of_era = functools.cache(lambda era: key_parts(nth_key(key, era)))
        tasks = (
            (key_of_era(era), piece)
            for era, numbers in _by_era(wanted)
            for piece in _pieces(numbers, lambda: shape[0] * num_devices)
        )
        return itertools.chain.from_iterable(in_order(lambda task: drawn(*task), tasks, may_overlap=not mesh))

    return chunks


def _by_era(wanted: Iterable[range]) -> Iterator[tuple[int, range]]:
    """Which key each range is drawn with, and its numbers under that key."""
    for numbers in wanted:
        while numbers:
            era, first = divmod(numbers.start, _EDGES_PER_KEY)
            yield era, (own := range(first, min(first + len(numbers), _EDGES_PER_KEY)))
            numbers = numbers[len(own) :]


def _pieces(numbers: range, length: Callable[[], int]) -> Iterator[range]:
    while numbers:
        yield (piece := numbers[: length()])
        numbers = numbers[len(piece) :]


@functools.partial(Compiled, static_argnums=(1, 4, 5, 6, 7))
def _draw_chunks(
    key_data: Array,
    key_impl: Any,
    spans: Array,
    inputs: Any,
    draw: Draw,
    num_rows: int,
    max_size: int,
    mesh: Mesh | None,
) -> tuple[Array, Array]:
    def one_chunk(shared: tuple[Array, Any], span: Array) -> tuple[Array, Array]:
        key = jax.random.wrap_key_data(shared[0], impl=key_impl)
        return draw(key, shared[1], span[0, 0], span[0, 1], num_rows, max_size)

    return gather(on_each_device(one_chunk, mesh, (key_data, inputs), spans), mesh)


def nth_key(key: PRNGKeyArray, index: int) -> PRNGKeyArray:
    """The key of a part of a stream. The first part has the stream's own, so that a short one is a plain call."""
    return jax.random.fold_in(key, index) if index else key


def in_whole_runs(run: Callable[[PRNGKeyArray], Edges], num_edges: int | None) -> Sampler:
    """For generators that make a whole hypergraph at once: as many runs as needed, the last one thinned at random."""

    def chunks(key: PRNGKeyArray) -> Iterator[Edges]:
        missing, num_empty = num_edges, 0
        for index in itertools.count():
            edges = run(nth_key(key, index))
            if edges.num_edges == 0:
                num_empty += 1
                if num_empty == _MAX_EMPTY_RUNS:
                    raise InputError("the model generates no hyperedges; fit it on more data, or choose another")
                continue
            if missing is not None and missing < edges.num_edges:
                edges = edges.take(np.sort(numpy_rng(key, index).choice(edges.num_edges, missing, replace=False)))
            yield edges
            missing, num_empty = (missing or edges.num_edges) - edges.num_edges, 0
            if missing == 0:
                return

    return chunks
