"""HyperCL (Lee, Choe and Shin, WWW 2021): the real sizes, filled with nodes in proportion to their degrees."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.compute.processes import Processes
from noah_jax.compute.threads import in_order
from noah_jax.data.pieces import OverallCounts
from noah_jax.data.ragged import Edges
from noah_jax.models.baselines.draws import draw_distinct, sampler_of
from noah_jax.models.generator import COUNTS, Generator, check_counts, fit_counts

# The arrays of a chunk then take some tens of MB.
_CHUNK_MEMBERSHIPS = 2**20


def sample(key: PRNGKeyArray, degrees: Int[np.ndarray, " num_nodes"], sizes: Int[np.ndarray, " num_edges"]) -> Edges:
    rng, chunk = numpy_rng(key), 2**18
    return Edges.concatenate(draw_distinct(rng, sizes[at : at + chunk], degrees) for at in range(0, len(sizes), chunk))


def sample_like(key: PRNGKeyArray, real: OverallCounts, num_edges: int | None, processes: Processes) -> Iterator[Edges]:
    """A process's share of a sample, from the real counts alone. Its sizes are quantiles of the real ones."""
    num_edges, at_most = num_edges or real.num_edges, np.cumsum(real.of_size)
    num_chunks = min(math.ceil(num_edges * real.mean_size / _CHUNK_MEMBERSHIPS), num_edges)

    def draw(chunk: int) -> Edges:
        ranks = (np.arange(chunk, num_edges, num_chunks) + 0.5) * (real.num_edges / num_edges)
        return draw_distinct(numpy_rng(key, chunk), np.searchsorted(at_most, ranks), real.degrees)

    return in_order(draw, range(processes.place, num_chunks, processes.size))


GENERATOR = Generator(
    "HyperCL",
    {},
    fit_counts,
    sampler_of(lambda key, degrees, sizes, **_: sample(key, degrees, sizes), keeps_identity=True),
    COUNTS,
    check_counts,
)
