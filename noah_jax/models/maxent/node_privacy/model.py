"""The fit that protects nodes, and its samples, as the jobs call them. Nothing here is given the real data."""

import json

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.data.columns import attribute_names
from noah_jax.data.hypergraph import Hypergraph, bare_nodes, with_edges
from noah_jax.models.generator import Fitted, Model, NodePrivacy
from noah_jax.models.maxent.node_privacy.fields import as_stored, from_stored, levels_of_fields
from noah_jax.models.maxent.node_privacy.population import (
    Population,
    draw_levels,
    nodes_with,
    population_from,
    summary_for,
)
from noah_jax.models.maxent.node_privacy.release import Release, checked_release
from noah_jax.models.maxent.sampler import Runner, length_for

_RNG_PATH = 7  # which no other job gives to `numpy_rng`

ARRAYS = {
    "num_nodes": "i",
    "degree_values": "i degrees",
    "degree_counts": "f degrees",
    "size_values": "i sizes",
    "size_counts": "f sizes",
    "field": "i levels",
    "closes": "b levels",
    "attracts": "b levels",
    "shares": "f levels",
    "cap": "f",
    "weight_shares": "f levels",
    "middle_size": "f",
    "leanings": "f levels",
    "correlations": "f 2 levels",
    "singles": "i singles",
    "covariance": "f singles singles",
}


def fit(released: Release) -> tuple[Hypergraph, Fitted]:
    population, rules = population_from(released), as_stored(released.fields)
    names = released.bit_names or attribute_names(rules)
    chosen = {"schema": json.dumps(released.public, sort_keys=True) if released.public else None}
    fitted = Fitted(population._asdict(), chosen=chosen, num_edges=population.num_edges)
    return bare_nodes([], np.zeros((0, len(names)), bool), names, rules), fitted


def draw(key: PRNGKeyArray, model: Model, num_nodes: int, num_edges: int) -> Hypergraph:
    population, rng = Population(**model.parameters), numpy_rng(key, _RNG_PATH)
    if not model.settings["use_attributes"]:
        population = population._replace(attracts=np.zeros_like(population.attracts))
    held = draw_levels(rng, population, num_nodes)
    seen = bare_nodes(range(num_nodes), held, list(map(str, range(held.shape[1]))))
    summary = summary_for(rng, population, seen, num_edges)
    length = length_for(summary, model.settings["steps"], model.settings["sweeps"])
    return with_edges(
        nodes_with(rng, model.nodes, population.levels, held), Runner(seen, summary.traits)(key, summary, length).edges
    )


def check(model: Model) -> None:
    population, fields = Population(**model.parameters), from_stored(model.nodes.encoding)
    num_levels = len(levels_of_fields(fields).field) if fields else model.nodes.num_attributes
    if len(population.field) != num_levels or (population.singles >= num_levels).any() or model.nodes.num_nodes:
        raise ValueError("its levels do not fit its columns")
    is_in_order, shares = np.isin(np.diff(population.field, prepend=0), (0, 1)).all(), population.shares
    if not (is_in_order and ((shares >= 0) & (shares <= 1)).all()):
        raise ValueError("its levels are out of order or of range")
    amounts = (population.degree_counts.sum(), population.size_counts.sum(), population.size_values.min())
    if min(*amounts, population.cap) <= 0:
        raise ValueError("it has no degrees or no sizes")


NODE_PRIVACY = NodePrivacy(checked_release, fit, draw, ARRAYS, check)
