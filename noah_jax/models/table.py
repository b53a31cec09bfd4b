"""From a name to its generator, and the checks of settings and parameters that hold for any of them."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.affinities.names import BINARY
from noah_jax.compute.devices import own_devices
from noah_jax.compute.threads import in_order
from noah_jax.data.events import collect_events
from noah_jax.data.hypergraph import Hypergraph, with_events
from noah_jax.data.shares import UNDIVIDED, Division, own_events
from noah_jax.errors import MAX_HELD_MEMBERSHIPS, InputError, check_attribute_shape, excerpt, warn
from noah_jax.models.baselines import hycosbm, hyper_dk, hypercl, hyperff, hyperlap, hyperpa, hyrec, thera
from noah_jax.models.generator import Generator, Model, NodePrivacy, Request, Sampler, check_arrays
from noah_jax.models.guarantee import PRIVACY, guarantee_of, protects_nodes
from noah_jax.models.maxent.model import MAXENT
from noah_jax.models.noah.model import NOAH, NOAH_CF
from noah_jax.models.noah_plus.model import NOAH_PLUS
from noah_jax.models.settings import Settings, checked
from noah_jax.timelines.sample import Copy, stream_events

GENERATORS = {
    "noah": NOAH,
    "noah-cf": NOAH_CF,
    "noah-plus": NOAH_PLUS,
    "maxent": MAXENT,
    "hypercl": hypercl.GENERATOR,
    "hyperlap": hyperlap.GENERATOR,
    "hyperpa": hyperpa.GENERATOR,
    "hyperff": hyperff.GENERATOR,
    "hyper-dk": hyper_dk.GENERATOR,
    "thera": thera.GENERATOR,
    "hycosbm": hycosbm.GENERATOR,
    "hyrec": hyrec.GENERATOR,
}
SETTINGS = {name: setting for generator in GENERATORS.values() for name, setting in generator.settings.items()}


def find_generator(name: str) -> Generator:
    if name not in GENERATORS:
        raise InputError(f"there is no model {excerpt(name)}; choose from {', '.join(GENERATORS)}")
    return GENERATORS[name]


def resolve(model: str, given: Settings) -> dict[str, Any]:
    """A model's defaults, overridden by the checked settings."""
    generator = find_generator(model)
    resolved = generator.defaults
    if generator.private is None and any(given.get(name) is not None for name in (*PRIVACY, "schema")):
        raise InputError(f"{model} gives no guarantee of privacy; use --model={names_with('private')} with --epsilon")
    guarantee_of(given)  # which has better words for their faults
    for name, value in given.items():
        if name == "affinity" and value == BINARY and name not in resolved:
            continue  # which is what a model without affinities does anyway
        if name not in SETTINGS:
            raise InputError(f"there is no setting {excerpt(name)}; {model} has {', '.join(resolved) or 'none'}")
        if name not in resolved:
            warn(f"{model} has no setting {name}, so it is ignored")
        elif value is not None:
            resolved[name] = checked(name, generator.settings[name], value)
    return resolved


def names_with(ability: str) -> str:
    """The generators that have an optional part of the interface, for a message."""
    return ", ".join(name for name, generator in GENERATORS.items() if getattr(generator, ability))


def node_privacy_of(model: Model) -> NodePrivacy | None:
    """Set if the model has no nodes, and each sample makes its own."""
    private = find_generator(model.name).private
    return private.of_nodes if private and protects_nodes(model.settings) else None


def check_model(model: Model) -> None:
    """Raises `ValueError` unless the parameters have the kinds and the shapes that their generator needs."""
    generator = find_generator(model.name)
    resolve(model.name, model.settings)
    needed, check = (own.arrays, own.check) if (own := node_privacy_of(model)) else (generator.arrays, generator.check)
    check_arrays(model, needed, generator.optional)
    check(model)


# ----------------------------------------
# Samples of a model as it is, on its own nodes.


def make_sampler(model: Model, request: Request) -> Sampler:
    check_num_edges(model, request)
    return find_generator(model.name).sampler(model, request)


def check_num_edges(model: Model, request: Request) -> None:
    count = model.num_edges if request.num_edges is None else request.num_edges
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"num_edges is {excerpt(count)}; ask for at least one hyperedge")


def generate_many(keys: Sequence[PRNGKeyArray], model: Model, request: Request | None = None) -> list[Hypergraph]:
    """A sample for each key, from one set-up of the sampler."""
    request = request or Request()
    if own := node_privacy_of(model):
        draw = functools.partial(with_own_nodes, own, model, request, None)
    else:
        draw = functools.partial(_on_fitted_nodes, make_sampler(model, for_groups(model, request)), model, request)
    first = draw(keys[0])  # which compiles the sampler
    return [first, *in_order(draw, keys[1:], may_overlap=not request.mesh)]


def _on_fitted_nodes(sampler: Sampler, model: Model, request: Request, key: PRNGKeyArray) -> Hypergraph:
    chunks = stream_events(key, model.timelines, lambda own: [Copy(sampler(own), model.timelines)], request.num_edges)
    events, division = collect_events(chunks), request.division
    share = own_events(events, division) if model.timelines else events
    return with_events(with_guarantee(model.nodes, model), share, division.processes)


def for_groups(model: Model, request: Request) -> Request:
    """What the generator itself is asked for. Under timelines that is a whole sample, whatever the events are to be."""
    check_num_edges(model, request)
    return request._replace(num_edges=None, division=UNDIVIDED) if model.timelines else request


def with_own_nodes(
    own: NodePrivacy, model: Model, request: Request, num_nodes: int | None, key: PRNGKeyArray
) -> Hypergraph:
    """A sample of a model that protects nodes."""
    check_num_edges(model, request)
    fitted = int(model.parameters["num_nodes"])
    num_nodes = fitted if num_nodes is None else num_nodes
    sample = own.draw(key, model, num_nodes, num_edges_for(model, fitted, num_nodes, request.num_edges))
    return with_guarantee(sample, model)


def num_edges_for(model: Model, num_fitted: int, num_nodes: int, num_edges: int | None) -> int:
    """In proportion to the nodes, unless it is given. Refuses at once what is past the limits."""
    if not isinstance(num_nodes, int | np.integer) or num_nodes < 2:
        raise InputError(f"num_nodes is {excerpt(num_nodes)}; ask for at least two nodes")
    check_attribute_shape(num_nodes, model.nodes.num_attributes, "--num_nodes")
    count = num_edges or max(round(model.num_edges * num_nodes / num_fitted), 1)
    if count > MAX_HELD_MEMBERSHIPS:
        raise InputError(
            f"that makes {excerpt(count)} hyperedges; ask for 1 to {MAX_HELD_MEMBERSHIPS:,} with --num_edges"
        )
    return count


def with_guarantee(nodes: Hypergraph, model: Model) -> Hypergraph:
    guarantee = guarantee_of(model.settings)
    return dataclasses.replace(nodes, privacy=guarantee.as_record() if guarantee else None)


def divided(request: Request, division: Division) -> Request:
    """The request for this process's parts, which its own devices draw."""
    return request._replace(division=division, mesh=own_devices() if division.processes.size > 1 else request.mesh)
