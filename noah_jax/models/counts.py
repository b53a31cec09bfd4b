"""The degrees and sizes of the input, which several models keep as parameters."""

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.models.interface import Fitted, Model
from noah_jax.models.settings import Settings
from noah_jax.training.loop import Runtime

COUNTS = {"degrees": "i nodes", "sizes": "i edges"}


def counts_of(hypergraph: Hypergraph) -> dict[str, np.ndarray]:
    return {"degrees": hypergraph.degrees.astype(np.int32), "sizes": hypergraph.sizes.astype(np.int32)}


def check_counts(model: Model) -> None:
    degrees, sizes = (model.parameters[name] for name in COUNTS)
    if degrees.sum() != sizes.sum() or not 1 <= sizes.min() <= sizes.max() <= np.count_nonzero(degrees):
        raise ValueError("the degrees do not fit the sizes")


def fit_counts(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    return [Fitted(counts_of(hypergraph))]
