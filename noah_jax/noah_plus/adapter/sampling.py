"""From a fitted model to either of its samplers."""

import functools

from noah_jax.models.interface import Model, Prepared, Request, Sampler
from noah_jax.models.streaming import in_compiled_chunks
from noah_jax.noah_plus import sampler
from noah_jax.noah_plus.adapter.stored import unpack
from noah_jax.noah_plus.matching.prepare import Matching, lay_out_matching
from noah_jax.noah_plus.matching.stream import stream
from noah_jax.noah_plus.params import PlusParams

# A chunk of independent hyperedges has about so many rows. Each goes over the nodes once, so many nodes want more.
_ROWS, _NODES_PER_ROW = 4096, 4
# Its padded members take no more than 64 MB.
_MAX_BUFFER_ENTRIES = 2**24


def prepare_matching(model: Model) -> Matching:
    """Builds the input of `match_degrees`: the model's degrees, sizes, communities and calibration. Runs on the host.

    Args:
        model: a NoAH-plus model, from `fit` or `load_model`.

    Returns:
        A pytree.

    Example:
        >>> matching = noah_plus.prepare_matching(plus_model)
    """
    return lay_out_matching(unpack(model)[1], model.parameters)


def prepare_sampling(model: Model) -> Prepared:
    params, population = unpack(model)
    matching = functools.cache(lambda: lay_out_matching(population, model.parameters))
    max_size = int(model.parameters["sizes"].max())

    def sampler_at(params: PlusParams, request: Request) -> Sampler:
        num_edges = request.num_edges or model.num_edges
        if not request.independent:
            return stream(params, matching(), num_edges)
        wanted_rows = max(_ROWS, model.nodes.num_nodes // _NODES_PER_ROW)
        num_rows = int(min(num_edges, wanted_rows, max(_MAX_BUFFER_ENTRIES // max_size, 1)))
        return in_compiled_chunks(
            sampler.draw_chunk, (params, population), [range(num_edges)], num_rows, max_size, request.mesh
        )

    return Prepared(params, sampler_at)
