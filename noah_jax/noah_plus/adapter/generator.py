"""NoAH-plus behind the generator interface."""

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from noah_jax.data.hypergraph import Hypergraph
from noah_jax.models.counts import COUNTS
from noah_jax.models.interface import Generator, Model, Request, Sampler
from noah_jax.models.settings import AFFINITY, BATCH_SIZE, LEARNING_RATE, PENALTY, STEPS, USE_ATTRIBUTES, Setting
from noah_jax.noah_plus.adapter.effects import attraction, effects
from noah_jax.noah_plus.adapter.fitting import fit_noah_plus
from noah_jax.noah_plus.adapter.sampling import prepare_sampling
from noah_jax.noah_plus.adapter.steering import MOVING, STEERING
from noah_jax.noah_plus.adapter.stored import check, unpack
from noah_jax.noah_plus.communities import REFINEMENTS, RESOLUTION
from noah_jax.noah_plus.layout.prepare import prepare
from noah_jax.noah_plus.likelihood import log_prob
from noah_jax.noah_plus.step import FIRST_RATE, NUM_STEPS


def _sampler(model: Model, request: Request) -> Sampler:
    return prepare_sampling(model).sampler(request)


def _score(
    key: PRNGKeyArray, model: Model, hypergraph: Hypergraph, given_size: bool
) -> Float[np.ndarray, " num_edges"]:
    params, population = unpack(model)
    if given_size:  # a size that was never fitted then has a score too
        population = population._replace(size_counts=jax.numpy.ones(hypergraph.census.largest_size + 1))
    return np.asarray(jax.jit(log_prob)(key, params, prepare(hypergraph, population=population)), float)


NOAH_PLUS = Generator(
    "NoAH-plus",
    {
        "affinity": AFFINITY,
        "calibrate": Setting(bool, True, "Tune degree matching by trial runs at the end of the fit."),
        "steps": STEPS.at(NUM_STEPS),
        "learning_rate": LEARNING_RATE.at(FIRST_RATE),
        "batch_size": BATCH_SIZE,
        "resolution": RESOLUTION,
        "penalty": PENALTY,
        "refinements": REFINEMENTS,
        "use_attributes": USE_ATTRIBUTES,
    },
    fit_noah_plus,
    _sampler,
    {
        **COUNTS,
        "communities": "i nodes",
        "homes": "i edges",
        "node": "f nodes",
        "attribute_by_size": "f buckets used",
        "interaction": "f dense dense",
        "likeness": "f rows used",
        "all_have": "f used",
        "none_has": "f used",
        "cohesion_by_size": "f buckets",
        "cohesion": "f communities",
    },
    check,
    optional={
        "bits": "i bits",
        "agreement": "f used",
        "tightness": "f features",
        "activity": "f buckets 3",
        "reuse": "f buckets",
        "novelty": "f buckets",
        "sameness": "f typed",
    },
    moving=MOVING,
    steering=STEERING,
    score=_score,
    effects=effects,
    attraction=attraction,
)
