"""A fitted NoAH-plus on other nodes, or with other effects."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.affinities.choice import for_new_nodes
from noah_jax.affinities.terms import Term
from noah_jax.base.keys import numpy_rng
from noah_jax.data.hypergraph import Hypergraph, take_nodes
from noah_jax.data.ragged import starts_of_runs
from noah_jax.data.sources import SourceColumn
from noah_jax.jobs.population.donors import choose_donors
from noah_jax.models.columns import as_scaled_offset
from noah_jax.models.interface import Model, Steering
from noah_jax.models.noah_plus.adapter.stored import as_parameters, params_of
from noah_jax.models.noah_plus.matching.scores import OWN_TRAITS
from noah_jax.models.noah_plus.params import TypedPlusParams


def transfer(key: PRNGKeyArray, model: Model, nodes: Hypergraph, keep_sizes: bool) -> Model:
    """A new node takes the degree and the community of a fitted node like it. Sizes are always kept."""
    donors = choose_donors(key, model.nodes, model.parameters["degrees"] > 0, nodes)
    terms = for_new_nodes(model.terms, model.nodes, nodes, donors)
    return dataclasses.replace(_on_donors(numpy_rng(key, 0), model, donors), nodes=nodes, terms=terms)


def _on_donors(rng: np.random.Generator, model: Model, donors: Int[np.ndarray, " count"]) -> Model:
    """A community that gains nodes is split, so that communities multiply. Hyperedges follow their homes."""
    kept, num_communities = model.parameters, len(model.parameters["cohesion"])
    origin, degrees = kept["communities"][donors], kept["degrees"][donors]
    growth = np.bincount(origin, None, num_communities) / np.maximum(np.bincount(kept["communities"]), 1)
    num_copies = np.maximum(np.round(growth), 1).astype(int)
    # Dealing nodes out by donor and degree makes the copies alike.
    order = np.lexsort((donors, -degrees, origin))
    turn = np.arange(len(order)) - np.maximum.accumulate(np.arange(len(order)) * starts_of_runs(origin[order]))
    copy = np.zeros(len(order), int)
    copy[order] = turn % num_copies[origin[order]]
    codes, communities = np.unique(origin.astype(np.int64) * num_copies.max() + copy, return_inverse=True)
    origin_of = codes // num_copies.max()

    volume = np.bincount(kept["communities"], kept["degrees"])[origin_of]
    shares = np.bincount(communities, degrees) / np.maximum(volume, 1)
    by_home = np.lexsort((kept["sizes"], kept["homes"]))
    first, last = np.searchsorted(kept["homes"][by_home], [origin_of, origin_of + 1])
    count = max(round(model.num_edges * len(donors) / model.nodes.num_nodes), 1)
    ends = np.append(0, np.cumsum(shares * (last - first + 1e-6)))
    points = (np.arange(count) + rng.random()) * ends[-1] / count
    homes = np.searchsorted(ends, points, "right") - 1
    within = (points - ends[homes]) / np.diff(ends)[homes]
    chosen = by_home[np.minimum(first[homes] + (within * (last - first)[homes]).astype(int), len(by_home) - 1)]
    sizes = np.minimum(kept["sizes"][chosen], np.count_nonzero(degrees))

    # Degrees make up the difference in memberships, but nobody's falls to 0.
    spare = np.maximum(degrees - 1, 0) if sizes.sum() < degrees.sum() else degrees
    change = np.cumsum(spare) * max((sizes.sum() - degrees.sum()) / max(spare.sum(), 1), -1)
    degrees = degrees + np.diff(np.floor(change + rng.random()), prepend=0).astype(np.int32)
    changed = {
        "node": kept["node"][donors],
        "cohesion": kept["cohesion"][origin_of],
        "communities": communities.astype(np.int32),
        "degrees": np.maximum(degrees, kept["degrees"][donors] > 0),
        "sizes": sizes.astype(np.int32),
        "homes": homes.astype(np.int32),
    }
    nodes, terms = take_nodes(model.nodes, donors, range(len(donors))), tuple(term.take(donors) for term in model.terms)
    return dataclasses.replace(model, parameters={**kept, **changed}, nodes=nodes, terms=terms, num_edges=count)


def _tilted(model: Model, term: Term, tables: Float[np.ndarray, "2 num_levels num_levels"]) -> Model:
    index, table = len(model.terms), tables[:1].astype(np.float32)
    added = {f"toward_all/{index}/0": table, f"toward_any/{index}/0": np.zeros_like(table)}
    return dataclasses.replace(model, parameters={**model.parameters, **added}, terms=(*model.terms, term))


def _scaled(model: Model, source: SourceColumn, factor: float) -> Model:
    params, name, terms = TypedPlusParams(*params_of(model)), source.column.name, list(model.terms)
    to_all, to_any, embeddings = map(list, params[-3:])
    for index, term in enumerate(model.terms):
        if name in term.columns:
            for own in (to_all, to_any):
                terms[index], own[index] = as_scaled_offset(term, own[index], embeddings[index], name, factor)
            embeddings[index] = ()
    typed = params._replace(toward_all=tuple(to_all), toward_any=tuple(to_any), embeddings=tuple(embeddings))
    kept, scale = {**model.parameters, **as_parameters(typed)}, np.ones(len(params.all_have), np.float32)
    scale[source.attributes] = factor
    for part in {"likeness", "all_have", "none_has", "agreement"} & set(kept):
        kept[part] = kept[part] * scale
    if params.interaction.size:
        kept["interaction"] = kept["interaction"] * np.where(scale[None] != 1, scale[None], scale[:, None])
    if "tightness" in kept:
        names = [*[""] * OWN_TRAITS, *(column for term in model.terms for column in term.columns)][
            : len(kept["tightness"])
        ]
        kept["tightness"] = kept["tightness"] * np.where(np.array(names) == name, factor, 1)
        kept["sameness"] = kept["sameness"] * np.where(np.array(names[OWN_TRAITS:], str) == name, factor, 1)
    return dataclasses.replace(model, parameters=kept, terms=tuple(terms))


STEERING = Steering(_on_donors, _tilted, _scaled, communities=lambda model: model.parameters["communities"])
