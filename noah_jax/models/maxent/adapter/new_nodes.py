"""Moves a fitted model to other nodes."""

import dataclasses
import warnings

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputWarning
from noah_jax.base.keys import numpy_rng
from noah_jax.models.interface import Model, Moving, NewNodes, Roles
from noah_jax.models.maxent.adapter.fitting import tried
from noah_jax.models.maxent.adapter.stored import from_arrays
from noah_jax.models.maxent.design import centred_on
from noah_jax.models.maxent.sampling.matching import Runner
from noah_jax.models.maxent.summary import Summary, resized
from noah_jax.training.loop import Runtime


def roles(model: Model) -> Roles:
    degrees = model.parameters["degrees"]
    return Roles(degrees > 0, np.zeros(len(degrees), int), np.zeros(len(degrees), int), degrees)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """A node takes its donor's degree, and the sizes are always kept. A hyperedge keeps its excess over chance."""
    summary = from_arrays(model.parameters)
    num_edges = max(round(model.num_edges * new.nodes.num_nodes / model.nodes.num_nodes), 1)
    margins, traits, goal = resized(numpy_rng(key, 0, 0), summary, summary.margins.degrees[new.donors], num_edges)
    moved = Summary(margins, traits, goal._replace(design=centred_on(goal.design, new.nodes, traits)))
    fitted = tried(key, Runner(new.nodes, traits), moved, model.settings, Runtime())
    if fitted.warning:
        warnings.warn("on the new nodes, maxent cannot keep all that it has learnt", InputWarning, stacklevel=2)
    return dataclasses.replace(model, parameters=fitted.parameters, nodes=new.nodes, num_edges=num_edges)


MOVING = Moving(roles, on_new_nodes)
