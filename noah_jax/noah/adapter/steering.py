"""What only NoAH knows about moving a fitted model to other nodes, and about changing its effects."""

import dataclasses

import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy.special import log_expit

from noah_jax.affinities.forms.offset import with_interaction_scaled
from noah_jax.affinities.forms.tables import logits_of
from noah_jax.data.sources import SourceColumn
from noah_jax.models.columns import places_of
from noah_jax.models.interface import Model, Moving, NewNodes, Roles, Steering
from noah_jax.models.offsets import with_offset, with_tables
from noah_jax.noah.adapter.sizes import PILOT_EDGES, Joiners, log_correction, sampled_joiners
from noah_jax.noah.adapter.stored import params_of, population_of, prepare_sampling, unpack
from noah_jax.noah.params import Params
from noah_jax.noah.sampling.pilot import with_bins

LogRates = Float[np.ndarray, " 2"]  # by which every core node, and every fringe node, is likelier to join

# The first round corrects the core, and the second the fringe that follows from it.
_ROUNDS = 2
# A table's largest entry stays this far below log 1, so that its logit is moderate.
_HEADROOM = 1e-3


def roles(model: Model) -> Roles:
    core = model.parameters["core"]
    unknown = np.zeros(len(core), int)
    return Roles(can_start=core, part=1 - core, community=unknown, degree=unknown)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """θ carries over as it is, so hyperedges grow with the population unless ``keep_sizes`` lowers the rates."""
    moved = _with_roles_of_donors(model, new)
    is_as_fitted = np.array_equal(new.donors, range(model.nodes.num_nodes)) and np.array_equal(moved.bits, model.bits)
    if not keep_sizes or (
        is_as_fitted and all(np.array_equal(a.level, b.level) for a, b in zip(new.terms, model.terms, strict=True))
    ):
        return moved
    growth = _part_sizes(moved) / _part_sizes(model)
    wanted = sampled_joiners(key, *unpack(model), PILOT_EDGES)
    with_rates = _with_rates(moved, np.zeros(2))
    params, population = params_of(with_rates), population_of(with_rates)

    def joiners_at(log_rates: LogRates) -> Joiners:
        changed = with_tables(params, len(moved.terms), log_rates[:, None, None])
        return sampled_joiners(key, changed, with_bins(changed, population), PILOT_EDGES)

    log_rates = -np.log(growth)
    # Other nodes can also mix differently, which a pilot sample shows.
    for _ in range(_ROUNDS):
        found = joiners_at(log_rates)
        log_rates += log_correction(wanted, found)
        if found[1] == 0 < wanted[1]:  # there is no fringe left, so the core makes up for it
            wanted = np.array([wanted.sum(), 0])
    return _with_rates(moved, log_rates)


def with_bits_scaled(model: Model, source: SourceColumn, factor: float) -> Model:
    places = places_of(model, source)
    if len(places) == 0:
        return model
    parameters, log_rates = dict(model.parameters), np.zeros(2)
    for part, name in enumerate(("core_logits", "fringe_logits")):
        log_theta = with_interaction_scaled(log_expit(parameters[name][places].astype(float)), factor)
        # A table holds probabilities, so what lies above 1 goes into the part's rate.
        excess = np.maximum(log_theta.max((1, 2), keepdims=True) + _HEADROOM, 0)
        parameters[name] = parameters[name].copy()
        parameters[name][places] = logits_of(np.exp(log_theta - excess))
        log_rates[part] = excess.sum()
    return _with_rates(dataclasses.replace(model, parameters=parameters), log_rates)


def _with_roles_of_donors(model: Model, new: NewNodes) -> Model:
    was_core = model.parameters["core"]
    core, place_in_core = was_core[new.donors], np.cumsum(was_core) - 1
    seed_logits = model.parameters["seed_logits"][place_in_core[new.donors[core]]]
    parameters = {**model.parameters, "core": core, "seed_logits": seed_logits}
    return dataclasses.replace(model, parameters=parameters, nodes=new.nodes, terms=new.terms)


def _part_sizes(model: Model) -> Float[np.ndarray, " 2"]:
    return np.maximum(np.bincount(roles(model).part, minlength=2), 1)


def _with_rates(model: Model, log_rates: LogRates) -> Model:
    one_level_for_all = np.zeros(model.nodes.num_nodes, int)
    return with_offset(model, Params, one_level_for_all, log_rates[:, None, None])


MOVING = Moving(roles, on_new_nodes)
STEERING = Steering(Params, prepare_sampling, with_bits_scaled, keeps_structure=False, group_fit="fringe_terms")
