"""Samples of a model as it is, on its own nodes."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, excerpt
from noah_jax.base.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.large.pieces import collect
from noah_jax.data.large.shares import Division
from noah_jax.jobs.generators import find_generator
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.interface import Model, Request, Sampler
from noah_jax.training.devices import own_devices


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
    sampler, nodes = make_sampler(model, request), with_guarantee(model.nodes, model)

    def draw(key: PRNGKeyArray) -> Hypergraph:
        return with_edges(nodes, collect(sampler(key)), request.division.team)

    first = draw(keys[0])  # which compiles the sampler
    return [first, *in_order(draw, keys[1:], may_overlap=not request.mesh)]


def with_guarantee(nodes: Hypergraph, model: Model) -> Hypergraph:
    guarantee = guarantee_of(model.settings)
    return dataclasses.replace(nodes, privacy=guarantee.as_record() if guarantee else None)


def divided(request: Request, division: Division) -> Request:
    """The request for this process's parts, which its own devices draw."""
    return request._replace(division=division, mesh=own_devices() if division.team.size > 1 else request.mesh)
