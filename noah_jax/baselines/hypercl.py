"""HyperCL (Lee, Choe and Shin, WWW 2021): the real sizes, filled with nodes in proportion to their degrees."""

import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.baselines.draws import draw_distinct
from noah_jax.keys import numpy_rng
from noah_jax.ragged import Edges


def sample(key: PRNGKeyArray, degrees: Int[np.ndarray, " num_nodes"], sizes: Int[np.ndarray, " num_edges"]) -> Edges:
    rng, chunk = numpy_rng(key), 2**18
    return Edges.concatenate(draw_distinct(rng, sizes[at : at + chunk], degrees) for at in range(0, len(sizes), chunk))
