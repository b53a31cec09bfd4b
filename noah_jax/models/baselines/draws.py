"""Draws that several baselines share."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.data.ragged import Edges, offsets_of
from noah_jax.models.generator import Model, Request, Sampler
from noah_jax.models.streaming import in_whole_runs

# After so many rounds of rejection only a few hyperedges are left, which are then drawn one by one.
_REJECTION_ROUNDS = 12


def draw_distinct(
    rng: np.random.Generator,
    sizes: Int[np.ndarray, " num_edges"],
    weights: Float[np.ndarray, " num_nodes"],
    bounds: tuple[Int[np.ndarray, " num_edges"], Int[np.ndarray, " num_edges"]] | None = None,
    held: Edges | None = None,
) -> Edges:
    """Successive weighted sampling without replacement, until each hyperedge has its size.

    Args:
        rng: the source of randomness.
        sizes: how many distinct nodes each hyperedge needs.
        weights: of the nodes.
        bounds: each hyperedge draws from the nodes ``low <= node < high``. Default: from all.
        held: members that the hyperedges start with.
    """
    count = len(sizes)
    low, high = bounds or (np.zeros(count, int), np.full(count, len(weights)))
    cumulative = np.append(0, np.cumsum(weights, dtype=float))
    held = Edges(offsets_of(np.zeros(count, int)), np.zeros(0, np.int32)) if held is None else held
    waiting, owners, members = np.arange(count), [], []
    for _ in range(_REJECTION_ROUNDS):
        row = np.repeat(np.arange(len(waiting)), sizes[waiting] - held.sizes)
        first, beyond = low[waiting[row]], high[waiting[row]]
        positions, drawn = rng.uniform(cumulative[first], cumulative[beyond]), np.empty(len(row), int)
        order = np.argsort(positions)  # searches in ascending order find their way in the cache
        drawn[order] = np.searchsorted(cumulative, positions[order], "right") - 1
        drawn = np.minimum(drawn, beyond - 1)
        held = Edges.from_pairs(np.append(held.owners, row), np.append(held.members, drawn), len(waiting))
        is_full = held.sizes == sizes[waiting]
        full = held.take(np.flatnonzero(is_full))
        owners.append(waiting[is_full][full.owners])
        members.append(full.members)
        waiting, held = waiting[~is_full], held.take(np.flatnonzero(~is_full))
    # Where repeats keep coming, an exponential race gives the same law without rejection.
    for edge, have in zip(waiting, held.to_lists(), strict=True):
        candidates = np.setdiff1d(low[edge] + np.flatnonzero(weights[low[edge] : high[edge]]), have)
        arrival = rng.exponential(size=len(candidates)) / weights[candidates]
        members.append(np.append(have, candidates[np.argsort(arrival)[: sizes[edge] - len(have)]]))
        owners.append(np.full(len(members[-1]), edge))
    return Edges.from_pairs(np.concatenate(owners), np.concatenate(members), count)


def assign_identities(rng: np.random.Generator, edges: Edges, num_nodes: int) -> Edges:
    """For generators that know nothing of the real nodes: node i becomes π(i mod n), for a uniform π."""
    identities = rng.permutation(num_nodes).astype(np.int32)
    return Edges(edges.offsets, identities[edges.members % num_nodes]).as_sets()


def sampler_of(run: Callable[..., Edges], *, keeps_identity: bool) -> Callable[[Model, Request], Sampler]:
    """``run`` takes the key, and by name whatever it needs of the parameters, the settings and ``num_nodes``."""

    def set_up(model: Model, request: Request) -> Sampler:
        def whole(key: PRNGKeyArray) -> Edges:
            edges = run(key, num_nodes=model.nodes.num_nodes, **model.parameters, **model.settings)
            return edges if keeps_identity else assign_identities(numpy_rng(key, 0, 0), edges, model.nodes.num_nodes)

        return in_whole_runs(whole, request.num_edges)

    return set_up
