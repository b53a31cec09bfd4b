"""Streams the sampler in a few round shapes, so that models and requests of like size share one compiled program."""

import dataclasses

import numpy as np
from jax.sharding import Mesh

from noah_jax.base.lengths import lengthened, rounded_up
from noah_jax.base.numerics import RUN_LENGTH
from noah_jax.data.large.shares import UNDIVIDED, Division
from noah_jax.data.patterns import NodeSet
from noah_jax.models.interface import Sampler
from noah_jax.models.streaming import in_compiled_chunks
from noah_jax.noah.params import Params, Population
from noah_jax.noah.sampler import draw
from noah_jax.noah.sampling.bins import NUM_BINS

# A chunk's tables and its buffer of members each have about this many entries, which the processor's cache can hold.
_CHUNK_ENTRIES = 2**20
# Most requests are short. Their fewer rows are wider, so that large hyperedges seldom cost a second program.
_SHORT_CHUNK, _LONG_CHUNK = 1024, 8192
# Below these, a smaller shape saves nothing, so all small models share one.
_LEAST_ROWS, _LEAST_MAX_SIZE, _LEAST_NODES, _LEAST_PATTERNS = 128, 64, 256, 16
_BY_NODE, _BY_PATTERN = ("nodes", "pattern", "grouped_nodes"), ("attributes", "counts", "starts")


def stream(
    params: Params, population: Population, num_edges: int, mesh: Mesh | None = None, division: Division = UNDIVIDED
) -> Sampler:
    """The hyperedges that `sample` gives, however many and however large."""
    population = Population._make(map(_padded, population))
    num_core = len(population.core.nodes)
    params = params._replace(seed_logits=lengthened(params.seed_logits, num_core, constant_values=-np.inf))
    # Every chunk goes over π once, so a large core wants long chunks.
    wanted = _SHORT_CHUNK if num_edges <= _SHORT_CHUNK else max(_LONG_CHUNK, num_core // 16)
    num_rows = min(wanted, max(rounded_up(_CHUNK_ENTRIES // _width(population)), _LEAST_ROWS))
    max_size = min(max(_CHUNK_ENTRIES // num_rows, _LEAST_MAX_SIZE), sum(len(part.nodes) for part in population))
    return in_compiled_chunks(
        draw, (params, population), division.own_parts(num_edges).values(), num_rows, max_size, mesh
    )


def _width(population: Population) -> int:
    """That of the widest table, which has a row for each hyperedge."""
    core = population.core
    by_level = sum(term.values.size for term in core.terms)
    return max(
        *(NUM_BINS if part.bins else len(part.counts) for part in population), core.attributes.shape[1], by_level
    )


def _padded(part: NodeSet) -> NodeSet:
    """Adds patterns without nodes, and repeats the last node in places that nothing points at."""
    if len(part.nodes) == 0:
        return part
    num_nodes, num_patterns = rounded_up(len(part.nodes), _LEAST_NODES), rounded_up(len(part.counts), _LEAST_PATTERNS)
    if num_patterns > RUN_LENGTH:  # each pattern costs time, so these grow in smaller steps
        num_patterns = rounded_up(len(part.counts), RUN_LENGTH, steps_per_doubling=4)

    by_node = {name: lengthened(getattr(part, name), num_nodes, mode="edge") for name in _BY_NODE}
    by_pattern = {name: lengthened(getattr(part, name), num_patterns) for name in _BY_PATTERN}
    terms = (dataclasses.replace(term, level=lengthened(term.level, num_patterns, mode="edge")) for term in part.terms)
    return part._replace(**by_node, **by_pattern, terms=tuple(terms))
