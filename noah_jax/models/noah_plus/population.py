"""The nodes, grouped into strata, and the sizes.

A *stratum* is a community together with a pattern of attributes. Its nodes differ only in their own weights, so
the normaliser of a choice is a sum over strata and not over nodes.
"""

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from noah_jax.affinities.terms import Term
from noah_jax.compute.lengths import lengthened
from noah_jax.data.ragged import offsets_of
from noah_jax.data.sources import distinct_nodes

# Every member costs a pass over the strata. Beyond so many, like patterns share one.
MAX_STRATA = 6144
# Sizes that share their parameters form a *bucket*. These are the largest size of each but the last.
BUCKET_TOPS = (1, 2, 3, 4, 8, 16, 32)
NUM_BUCKETS = len(BUCKET_TOPS) + 1
# Fewer strata are quick to sum as a list. An entry of a matrix product costs about 1 / the second number of one.
_FEW_STRATA, _ENTRIES_PER_STRATUM = 256, 128


class PlusPopulation(NamedTuple):
    """What `sample` needs besides the parameters."""

    stratum: Int[Array, " num_nodes"]
    grouped_nodes: Int[Array, " num_nodes"]  # ordered by stratum
    place: Int[Array, " num_nodes"]  # of each node in `grouped_nodes`
    stratum_offsets: Int[Array, " num_strata+1"]
    stratum_pattern: Int[Array, " num_strata"]
    pattern_attributes: Float[Array, "num_patterns num_attributes"]
    stratum_community: Int[Array, " num_strata"]
    community_sizes: Int[Array, " num_communities"]
    mean_attributes: Float[Array, " num_attributes"]
    degrees: Int[Array, " num_nodes"]
    size_counts: Int[Array, " max_size+1"]
    terms: tuple[Term, ...] = ()  # of the typed columns, with one row per pattern


def bucket_of(size: Int[Any, " count"]) -> Int[Any, " count"]:
    """Works on host arrays too."""
    return sum((size > top for top in BUCKET_TOPS), 0 * size)


def is_worth_factorising(population: PlusPopulation) -> bool:
    """Whether a table of patterns by communities is about as small as the list of strata, which is long."""
    num_strata = len(population.stratum_community)
    table_entries = len(population.pattern_attributes) * len(population.community_sizes)
    return num_strata > _FEW_STRATA and table_entries <= _ENTRIES_PER_STRATUM * num_strata


def make_population(
    attributes: Bool[np.ndarray, "num_nodes num_attributes"],
    communities: Int[np.ndarray, " num_nodes"],
    degrees: Int[np.ndarray, " num_nodes"],
    size_counts: Int[np.ndarray, " max_size+1"],
    terms: Sequence[Term] = (),
    keep_apart: bool = False,
) -> PlusPopulation:
    """With ``keep_apart``, node i has pattern i, whatever its attributes are."""
    apart = (np.arange(len(attributes)),) * 2
    example, pattern = apart if keep_apart else distinct_nodes(attributes, [term.level for term in terms])
    codes, stratum = np.unique(communities.astype(np.int64) * len(example) + pattern, return_inverse=True)
    if is_coarse := len(codes) > MAX_STRATA and not keep_apart:
        stratum = _coarse_strata(np.hstack([attributes, *map(_as_bits, terms)]), communities)
    grouped = np.argsort(stratum, kind="stable")
    counts = np.bincount(stratum)
    offsets = offsets_of(counts)
    if is_coarse:
        means = np.add.reduceat(attributes[grouped], offsets[:-1], dtype=np.float32) / counts[:, None]
        example, pattern = grouped[offsets[:-1]], stratum
    fields = {
        "stratum": stratum,
        "grouped_nodes": grouped,
        "place": np.argsort(grouped),
        "stratum_offsets": offsets,
        "stratum_pattern": pattern[grouped[offsets[:-1]]],
        "pattern_attributes": means if is_coarse else attributes[example].astype(np.float32),
        "stratum_community": communities[grouped[offsets[:-1]]],
        "community_sizes": np.bincount(communities),
        "mean_attributes": attributes.mean(0),
        "degrees": degrees,
        "size_counts": size_counts,
    }
    arrays: dict[str, Any] = {n: a.astype(np.float32 if a.dtype.kind == "f" else np.int32) for n, a in fields.items()}
    return PlusPopulation(**arrays, terms=tuple(term.take(example) for term in terms))


def padded_population(population: PlusPopulation, num_nodes: int, num_patterns: int, max_size: int) -> PlusPopulation:
    """There is a stratum and a community for each node, most of them empty. A node that pads has the degree −1."""
    by_node = ("stratum", "grouped_nodes", "place", "stratum_pattern", "stratum_community", "community_sizes")
    return population._replace(
        **{name: lengthened(getattr(population, name), num_nodes) for name in by_node},
        stratum_offsets=lengthened(population.stratum_offsets, num_nodes + 1, mode="edge"),
        pattern_attributes=lengthened(population.pattern_attributes, num_patterns),
        degrees=lengthened(population.degrees, num_nodes, constant_values=-1),
        size_counts=lengthened(population.size_counts, max_size + 1),
    )


def _as_bits(term: Term) -> Bool[np.ndarray, "num_nodes width"]:
    """Which eighths of the levels a node lies above."""
    cuts = np.arange(1, 8) * term.values.shape[1] / 8
    return (term.level[:, :, None] >= cuts[None, None]).reshape(len(term.level), -1)


def _coarse_strata(attributes: np.ndarray, communities: np.ndarray) -> Int[np.ndarray, " num_nodes"]:
    """From the communities on, keeps splitting the most varied stratum on its most varied attribute.

    The model then sees each node as having its stratum's mean attributes, and the typed values of its first node.
    """

    def entry(nodes: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        holders = attributes[nodes].sum(0)
        spread = holders * (len(nodes) - holders) / len(nodes)
        return -spread.sum(), int(nodes[0]), int(spread.argmax()), nodes

    strata = [entry(np.flatnonzero(communities == community)) for community in np.unique(communities)]
    heapq.heapify(strata)
    while len(strata) < MAX_STRATA:
        if strata[0][0] == 0:
            break
        *_, attribute, nodes = heapq.heappop(strata)
        for value in (False, True):
            heapq.heappush(strata, entry(nodes[attributes[nodes, attribute] == value]))
    stratum = np.zeros(len(attributes), np.int32)
    for index, (*_, nodes) in enumerate(strata):
        stratum[nodes] = index
    return stratum
