"""HyperCL (Lee, Choe and Shin, WWW 2021): the real sizes, filled with nodes in proportion to their degrees."""

import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.base.keys import numpy_rng
from noah_jax.data.ragged import Edges
from noah_jax.models.baselines.draws import draw_distinct, sampler_of
from noah_jax.models.counts import COUNTS, check_counts, fit_counts
from noah_jax.models.interface import Generator


def sample(key: PRNGKeyArray, degrees: Int[np.ndarray, " num_nodes"], sizes: Int[np.ndarray, " num_edges"]) -> Edges:
    rng, chunk = numpy_rng(key), 2**18
    return Edges.concatenate(draw_distinct(rng, sizes[at : at + chunk], degrees) for at in range(0, len(sizes), chunk))


GENERATOR = Generator(
    "HyperCL",
    {},
    fit_counts,
    sampler_of(lambda key, degrees, sizes, **_: sample(key, degrees, sizes), keeps_identity=True),
    COUNTS,
    check_counts,
)
