"""Moves a fitted model to other nodes."""

import dataclasses

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError
from noah_jax.base.keys import numpy_rng
from noah_jax.maxent.adapter.fitting import tried
from noah_jax.maxent.adapter.stored import from_arrays, nodes_of
from noah_jax.maxent.design import centred_on
from noah_jax.maxent.sampling.matching import Runner
from noah_jax.maxent.summary import resized
from noah_jax.models.interface import Model, Moving, NewNodes, Roles
from noah_jax.training.loop import Runtime


def roles(model: Model) -> Roles:
    degrees = model.parameters["degrees"]
    return Roles(degrees > 0, np.zeros(len(degrees), int), np.zeros(len(degrees), int), degrees)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """A node takes its donor's degree, and the sizes are always kept. A hyperedge keeps its excess over chance."""
    summary = from_arrays(model.parameters)
    num_edges = max(round(model.num_edges * new.nodes.num_nodes / model.nodes.num_nodes), 1)
    moved = resized(numpy_rng(key, 0, 0), summary, summary.margins.degrees[new.donors], num_edges)
    seen = nodes_of(model := dataclasses.replace(model, nodes=new.nodes, num_edges=num_edges))
    moved = moved._replace(goal=moved.goal._replace(design=centred_on(moved.goal.design, seen, moved.traits)))
    fitted = tried(key, Runner(seen, moved.traits), moved, model.settings, Runtime())
    if fitted.warning:
        raise InputError("these nodes cannot mix as the fitted ones do under maxent; give more, or use noah-plus")
    return dataclasses.replace(model, parameters={**model.parameters, **fitted.parameters})


MOVING = Moving(roles, on_new_nodes)
