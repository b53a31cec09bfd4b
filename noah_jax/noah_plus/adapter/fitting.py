"""A whole fit: the communities, the training loop, and the calibration of degree matching."""

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from noah_jax.affinities.choice import Design
from noah_jax.affinities.terms import as_arrays
from noah_jax.base.keys import Purpose, key_for, numpy_rng, portable
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.sources import bits_at
from noah_jax.models.counts import counts_of
from noah_jax.models.interface import Fitted
from noah_jax.models.settings import Settings
from noah_jax.noah_plus.communities import find_communities
from noah_jax.noah_plus.layout.population import make_population
from noah_jax.noah_plus.layout.prepare import PlusData, choose_plus_design, prepare
from noah_jax.noah_plus.matching.calibration import calibrate
from noah_jax.noah_plus.matching.prepare import lay_out_matching
from noah_jax.noah_plus.step import FROZEN, fit_step, init, make_optimizer
from noah_jax.training.devices import place
from noah_jax.training.loop import Runtime, train
from noah_jax.training.state import State


def fit_noah_plus(
    key: PRNGKeyArray,
    hypergraph: Hypergraph,
    settings: Settings,
    runtime: Runtime,
    frozen: tuple[str, ...] = FROZEN,
) -> list[Fitted]:
    """The parameters named in ``frozen`` stay 0."""
    key = key_for(key, Purpose.FITTING)
    communities = find_communities(key, hypergraph, settings["resolution"], refinements=settings["refinements"])
    bits, terms = Design(np.zeros(0, int))
    if settings["use_attributes"]:
        bits, terms = choose_plus_design(hypergraph, settings["affinity"], runtime.affinities)
    population = make_population(bits_at(hypergraph, bits), communities, hypergraph.degrees, hypergraph.sizes, terms)
    data = place(prepare(hypergraph, population=population, batch_size=settings["batch_size"]), runtime.mesh)

    # The true order of joining is unseen, so a random member counts as each hyperedge's first.
    first_members = hypergraph.members[hypergraph.offsets[:-1] + numpy_rng(key, 0).integers(hypergraph.sizes)]
    structure = {**counts_of(hypergraph), "communities": communities, "homes": communities[first_members]}
    structure |= {} if isinstance(bits, slice) else {"bits": bits}
    optimizer, start_key = make_optimizer(settings["steps"], settings["learning_rate"], frozen), portable(key)

    def start(data: PlusData) -> State:
        return init(start_key(), data, optimizer)

    def step(key: PRNGKeyArray, state: State, data: PlusData) -> tuple[State, Array]:
        after, info = fit_step(key, state, data, optimizer, penalty=settings["penalty"])
        return after, info.loss[None]

    trained = train(key, start, step, data, runtime, steps=settings["steps"], patience=0, keep_best=False)
    parameters = {**as_arrays(trained.params), **structure}
    if settings["calibrate"]:
        matching = lay_out_matching(population, parameters)
        calibration = calibrate(key_for(key, Purpose.FITTING), trained.params, matching, edges_of(hypergraph))
        parameters |= calibration._asdict()
    return [Fitted(parameters, trained.history, loss=float(trained.loss), terms=terms)]
