"""NoAH and NoAH-CF behind the generator interface."""

import functools

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.data.patterns import prefers_sparse
from noah_jax.models.interface import FirstRelease, Generator, Model, Request, Sampler
from noah_jax.models.noah import fitting, sampler
from noah_jax.models.noah.data import lay_out
from noah_jax.models.noah.effects import attraction, effects
from noah_jax.models.noah.host_sampler import HostSampler
from noah_jax.models.noah.loss import log_prob
from noah_jax.models.noah.params import AnyParams, Population
from noah_jax.models.noah.steering import STEERING, transfer
from noah_jax.models.noah.stored import check, unpack
from noah_jax.models.streaming import in_compiled_chunks

_CHUNK_ENTRIES, _MAX_BUFFER_ENTRIES = 2**21, 2**26


def _sampler(model: Model, request: Request) -> Sampler:
    num_edges = request.num_edges or model.num_edges
    if prefers_sparse() or any(term.affinity.redraw != "never" for term in model.terms):
        return functools.partial(HostSampler(*unpack(model)).chunks, num_edges=num_edges)
    return compiled_sampler(model, num_edges, request.mesh)


def compiled_sampler(model: Model, num_edges: int, mesh: Mesh | None = None) -> Sampler:
    """Streams `sample`, which is the way for accelerators."""
    params, population = inputs = unpack(model)
    width = max(max(part.attributes.shape) for part in population)
    # Every chunk goes over π once, so a large core wants long chunks.
    length = int(np.clip(_CHUNK_ENTRIES // width, 128, max(8192, len(params.seed_logits) // 16)))
    length = min(length, max(int(_MAX_BUFFER_ENTRIES / (4 * HostSampler(*inputs).large_size)), 8))
    num_chunks = -(-num_edges // length)
    return in_compiled_chunks(_draw, inputs, num_edges, 8 * -(-num_edges // (8 * num_chunks)), mesh)


def _draw(
    key: PRNGKeyArray, inputs: tuple[AnyParams, Population], num_edges: int, max_size: int
) -> tuple[Array, Array]:
    return sampler.draw(key, *inputs, num_edges, max_size, sampler.best_method(inputs[1]))


def _score(key: PRNGKeyArray, model: Model, hypergraph: Hypergraph) -> Float[np.ndarray, " num_edges"]:
    core, edges = model.parameters["core"], edges_of(hypergraph)
    possible = np.flatnonzero(edges.keep_members(core[edges.members]).sizes)
    scores = np.full(edges.num_edges, -np.inf)
    if len(possible):
        params, population = unpack(model)
        scores[possible] = jax.jit(log_prob)(params, lay_out(with_edges(hypergraph, edges.take(possible)), population))
    return scores


_FIRST_DEFAULTS = {
    "recipe": "paper",
    "steps": 500,
    "patience": 30,
    "learning_rate": 0.01,
    "w_degree": 0.01,
    "w_size": 1.0,
    "batch_size": None,
    "tune": False,
}
_generator = functools.partial(
    Generator,
    sampler=_sampler,
    arrays={"core": "b nodes", "seed_logits": "f core", "core_logits": "f tables 2 2", "fringe_logits": "f tables 2 2"},
    optional={"bits": "i bits"},
    check=check,
    grid=({"tune": True},),
    score=_score,
    effects=effects,
    attraction=attraction,
    has_joining_factor=True,
    transfer=transfer,
    steering=STEERING,
)
NOAH = _generator(
    "NoAH",
    {**fitting.SETTINGS, **fitting.CORE_SETTINGS},
    fitting.fit_noah,
    first_release=FirstRelease({**_FIRST_DEFAULTS, "rounds": 30}, {"optimizer": "paper"}),
)
NOAH_CF = _generator(
    "NoAH-CF",
    fitting.SETTINGS,
    fitting.fit_noah_cf,
    first_release=FirstRelease(_FIRST_DEFAULTS, {"optimizer": "paper"}),
)
