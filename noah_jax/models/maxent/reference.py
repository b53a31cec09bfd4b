"""The model written plainly: one hyperedge and one trade at a time. The tests hold the fast path to it."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float

from noah_jax.models.maxent.features import Design, Traits

Attributes = Bool[np.ndarray, "num_nodes num_attributes"]
Vector = Float[np.ndarray, " num_sums"]


def phi(edge: Collection[int], attributes: Attributes, traits: Traits, design: Design) -> Vector:
    """φ of one hyperedge, at the places of its bucket among all sums. `features` says what each part is."""
    members, size, chance = attributes[list(edge)], len(edge), design.means.astype(float)
    singles = members[:, traits.singles]
    pairs = list(combinations(range(size), 2))

    who = singles.mean(0) - chance
    together = sum((singles[u] - chance) * (singles[v] - chance) for u, v in pairs) / max(len(pairs), 1) + 0 * chance
    none = (size > 2) * (~singles.any(0) - (1 - chance) ** size)
    every = (size > 3) * (singles.all(0) - chance**size)
    shared = np.zeros(len(traits.pools))
    for u, v in pairs:
        shared += ((traits.pools & members[u] & members[v]).sum(1) - design.shared_by_chance) / len(pairs)
    across = np.array([who[i] * who[j] for i, j in combinations(range(len(who)), 2)])

    of_singles = (
        weight * part for weight, part in zip(design.single_weights, (who, together, none, every), strict=True)
    )
    own = np.concatenate([*of_singles, design.pool_weights * shared])
    by_bucket = np.zeros((len(design.bucket_ends) + 1, len(own)))
    by_bucket[np.searchsorted(design.bucket_ends, size)] = own
    return np.append(by_bucket, design.across_weight * across)


def sums(edges: Sequence[Collection[int]], attributes: Attributes, traits: Traits, design: Design) -> Vector:
    """What a sample has to meet: Σ φ, with each φ clipped to the radius."""
    vectors = (phi(edge, attributes, traits, design) for edge in edges)
    return np.sum([vector / max(float(np.linalg.norm(vector) / design.radius), 1) for vector in vectors], axis=0)


def log_weight(
    edges: Sequence[Collection[int]], theta: Vector, attributes: Attributes, traits: Traits, design: Design
) -> float:
    """log P(H), but for a constant."""
    return sum(len(edge) * float(theta @ phi(edge, attributes, traits, design)) for edge in edges)


def trade(
    rng: np.random.Generator,
    edges: Sequence[frozenset[int]],
    theta: Vector,
    attributes: Attributes,
    traits: Traits,
    design: Design,
    distinct: bool = False,
) -> Sequence[frozenset[int]]:
    """One Metropolis step: two hyperedges propose to trade a member each."""
    first, second = rng.integers(len(edges), size=2)
    given, taken = (rng.choice(sorted(edges[index])) for index in (first, second))
    if taken in edges[first] or given in edges[second]:
        return edges
    proposed = list(edges)
    proposed[first], proposed[second] = edges[first] - {given} | {taken}, edges[second] - {taken} | {given}
    if distinct and len(set(proposed)) < len(proposed):
        return edges
    before, after = (
        log_weight([one[first], one[second]], theta, attributes, traits, design) for one in (edges, proposed)
    )
    return proposed if np.log(rng.random()) < after - before else edges
