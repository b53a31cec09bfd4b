"""NoAH and NoAH-CF behind the generator interface."""

import functools

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.data.hypergraph import Hypergraph, edges_of, with_edges
from noah_jax.models.interface import Generator, Model, Request, Sampler
from noah_jax.noah.adapter import fitting
from noah_jax.noah.adapter.effects import attraction, effects
from noah_jax.noah.adapter.settings import CORE_SETTINGS, SETTINGS
from noah_jax.noah.adapter.steering import MOVING, STEERING
from noah_jax.noah.adapter.stored import check, params_of, population_of, prepare_sampling
from noah_jax.noah.layout.prepare import lay_out
from noah_jax.noah.loss import log_prob


def _sampler(model: Model, request: Request) -> Sampler:
    return prepare_sampling(model).sampler(request)


def _score(
    key: PRNGKeyArray, model: Model, hypergraph: Hypergraph, given_size: bool
) -> Float[np.ndarray, " num_edges"]:
    core, edges = model.parameters["core"], edges_of(hypergraph)
    possible = np.flatnonzero(edges.keep_members(core[edges.members]).sizes)
    scores = np.full(edges.num_edges, -np.inf)
    if len(possible):
        data = lay_out(with_edges(hypergraph, edges.take(possible)), population_of(model))
        scores[possible] = jax.jit(log_prob)(params_of(model), data)
    return scores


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
    divides=True,
    moving=MOVING,
    steering=STEERING,
)
NOAH = _generator("NoAH", {**SETTINGS, **CORE_SETTINGS}, fitting.fit_noah)
NOAH_CF = _generator("NoAH-CF", SETTINGS, fitting.fit_noah_cf)
