"""A fitted NoAH on other nodes, or with other effects."""

import dataclasses
import warnings

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray
from scipy.special import log_expit, logit

from noah_jax.affinities.choice import for_new_nodes
from noah_jax.affinities.offset import offset_term
from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputWarning
from noah_jax.data.hypergraph import Hypergraph, take_nodes
from noah_jax.data.sources import SourceColumn
from noah_jax.jobs.population.donors import choose_donors
from noah_jax.models.columns import as_scaled_offset, bit_places, with_interaction_scaled
from noah_jax.models.interface import Model, Steering
from noah_jax.models.noah.adapter.sizes import PILOT_EDGES, sampled_joiners
from noah_jax.models.noah.adapter.stored import as_parameters, params_of, unpack
from noah_jax.models.noah.params import TypedParams

_NOTABLE_CHANGE = 1.25


def transfer(key: PRNGKeyArray, model: Model, nodes: Hypergraph, keep_sizes: bool) -> Model:
    """θ carries over as it is, so hyperedges grow with the population unless ``keep_sizes`` scales it."""
    donors = choose_donors(key, model.nodes, model.parameters["core"], nodes)
    terms = for_new_nodes(model.terms, model.nodes, nodes, donors)
    moved = dataclasses.replace(_with_roles_of(model, donors), nodes=nodes, terms=terms)
    if keep_sizes:
        return _with_sizes_of(key, model, moved)
    # The proportions tell the size where a sample of it would not fit in memory.
    kept, before = _in_proportion(model, moved), _joiners(key, model)
    size, size_after = 1 + before.sum(), 1 + _joiners(key, kept) @ _growth(model, moved)
    if not 1 / _NOTABLE_CHANGE < size_after / size < _NOTABLE_CHANGE:
        warnings.warn(
            f"on these nodes the mean hyperedge has about {size_after:.1f} members, against {size:.1f} on the fitted "
            "ones; --keep_sizes holds it",
            InputWarning,
            stacklevel=4,
        )
    return moved


def _with_roles_of(model: Model, donors: Int[np.ndarray, " count"]) -> Model:
    core = model.parameters["core"]
    seed_logits = model.parameters["seed_logits"][(np.cumsum(core) - 1)[donors[core[donors]]]]
    return dataclasses.replace(model, parameters={**model.parameters, "core": core[donors], "seed_logits": seed_logits})


def _on_donors(rng: np.random.Generator, model: Model, donors: Int[np.ndarray, " count"]) -> Model:
    nodes, terms = take_nodes(model.nodes, donors, range(len(donors))), tuple(term.take(donors) for term in model.terms)
    moved = dataclasses.replace(_with_roles_of(model, donors), nodes=nodes, terms=terms)
    return _with_sizes_of(jax.random.key(rng.integers(2**31)), model, moved)


def _joiners(key: PRNGKeyArray, model: Model) -> Float[np.ndarray, " 2"]:
    return sampled_joiners(key, *unpack(model), PILOT_EDGES)


def _growth(model: Model, moved: Model) -> Float[np.ndarray, " 2"]:
    before, after = (np.maximum(np.bincount(~m.parameters["core"], minlength=2), 1) for m in (model, moved))
    return after / before


def _with_rates(model: Model, log_factors: Float[np.ndarray, " 2"]) -> Model:
    everyone = offset_term(np.zeros((model.nodes.num_nodes, 1), int), 1, ("",))
    return _tilted(model, everyone, log_factors[:, None, None])


def _in_proportion(model: Model, moved: Model) -> Model:
    return _with_rates(moved, -np.log(_growth(model, moved)))


def _with_sizes_of(key: PRNGKeyArray, model: Model, moved: Model) -> Model:
    """Other nodes can also mix differently, which a pilot sample shows."""
    log_factors, wanted = -np.log(_growth(model, moved)), _joiners(key, model)
    for _ in range(2):
        found = _joiners(key, _with_rates(moved, log_factors))
        log_factors += np.log((wanted + 1e-3) / (found + 1e-3))
        if found[1] == 0 < wanted[1]:  # there is no fringe left, so the core makes up for it
            wanted = np.array([wanted.sum(), 0])
    return _with_rates(moved, log_factors)


def _tilted(model: Model, term: Term, tables: Float[np.ndarray, "2 num_levels num_levels"]) -> Model:
    index, (core, fringe) = len(model.terms), tables.astype(np.float32)
    added = {f"core_terms/{index}/0": core[None], f"fringe_terms/{index}/0": fringe[None]}
    return dataclasses.replace(model, parameters={**model.parameters, **added}, terms=(*model.terms, term))


def _scaled(model: Model, source: SourceColumn, factor: float) -> Model:
    params, name = TypedParams(*params_of(model)), source.column.name
    for index, term in enumerate(model.terms):
        if name in term.columns:
            core, fringe, embeddings, terms = map(list, (*params[3:], model.terms))
            for own in (core, fringe):
                terms[index], own[index] = as_scaled_offset(
                    term, own[index], embeddings[index], name, factor, own is fringe
                )
            embeddings[index] = ()
            changed = as_parameters(TypedParams._make((*params[:3], core, fringe, embeddings)))
            return dataclasses.replace(model, parameters={**model.parameters, **changed}, terms=tuple(terms))
    places, changed, excess = bit_places(model)[source.attributes], {}, []
    for part in ("core_logits", "fringe_logits"):
        logits = changed[part] = model.parameters[part].copy()
        log_theta = with_interaction_scaled(log_expit(logits[places[places >= 0]].astype(float)), factor)
        above = np.maximum(log_theta.max((1, 2), keepdims=True) + 1e-3, 0)  # a table holds probabilities
        logits[places[places >= 0]] = logit(np.exp(log_theta - above)).clip(-60, 60)
        excess.append(above.sum())
    return _with_rates(dataclasses.replace(model, parameters={**model.parameters, **changed}), np.array(excess))


STEERING = Steering(_on_donors, _tilted, _scaled, parts=lambda model: 1 - model.parameters["core"])
