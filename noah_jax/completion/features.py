"""The candidates for a group G, and what the evidence says of each candidate v. It runs on the host."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.completion.evidence import Evidence, Table, of_length_one, rows_of, strongest, with_entries
from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import edge_by_node
from noah_jax.data.ragged import Edges, spans, starts_of_runs

# With twice as many, the mean reciprocal rank is no higher.
NUM_CANDIDATES = 256
# A walk goes on from so many of the nodes that its first step reaches, and so many attributes of G bring candidates.
_FIRST_STEPS, _TELLING_ATTRIBUTES = 48, 32
# The candidates are the likeliest by the walk, and with these weights by like attributes and by degree.
_BY_ATTRIBUTES, _BY_DEGREE = 0.2, 0.3
# G is compared with the hyperedges that are most like it, which have about so many members in all.
_COMPARED_MEMBERS, _LEAST_COMPARED = 4096, 16
# A batch has at most so many groups, members, and pairs of a group and a node, which keeps it in the cache.
_BATCH_GROUPS, _BATCH_MEMBERS, _BATCH_PAIRS = 128, 2048, 2**23
# Under a logarithm, these stand for no hyperedge, and for a share of 0.
_NO_COUNT, _NO_SHARE = 0.3, 0.003
# And this share of an even chance stands for a node that the walk does not reach.
_UNREACHED = 0.01

ByCandidate = Float[np.ndarray, "num_groups num_candidates"]
Features = dict[str, ByCandidate]


class Candidates(NamedTuple):
    """For each of some groups, the most promising first."""

    nodes: Int[np.ndarray, "num_groups num_candidates"]  # −1 for none
    features: Float[np.ndarray, "num_groups num_candidates num_features"]  # the walk sees the first two


def in_batches(
    evidence: Evidence, groups: Edges, count: int, as_strangers: Bool[np.ndarray, " num_groups"] | bool = False
) -> Iterator[Candidates]:
    """``count`` candidates for each group. The members of some may be taken for strangers, who have no hyperedges."""
    num_nodes, is_known = len(evidence.degrees), ~np.broadcast_to(as_strangers, groups.num_edges)
    least = max(count / NUM_CANDIDATES / _BATCH_GROUPS, num_nodes / _BATCH_PAIRS)
    share_of_batch = np.maximum(groups.sizes / _BATCH_MEMBERS, least)
    starts = np.flatnonzero(starts_of_runs((np.cumsum(share_of_batch) - share_of_batch).astype(int))).tolist()

    def of_batch(span: tuple[int, int]) -> Candidates:
        nodes, features = describe(evidence, groups.slice(*span), is_known[slice(*span)], min(count, num_nodes))
        return Candidates(nodes, np.stack(np.broadcast_arrays(*features.values()), 2, dtype=np.float32))

    return in_order(of_batch, itertools.pairwise([*starts, groups.num_edges]))


def describe(
    evidence: Evidence, groups: Edges, is_known: Bool[np.ndarray, " num_groups"], count: int
) -> tuple[Int[np.ndarray, "num_groups count"], Features]:
    num_nodes = len(evidence.degrees)
    member = edge_by_node(groups, num_nodes, np.float32)
    mean = Table(member / groups.sizes.astype(np.float32)[:, None])
    known = with_entries(mean, is_known[rows_of(mean)])
    one_step = known @ evidence.steps
    two_steps = strongest(one_step, _FIRST_STEPS) @ evidence.likely_steps
    walk, profile = one_step + two_steps, of_length_one(mean @ evidence.traits.profiles)
    slots = _Slots(_choose(evidence, member, walk, profile, count), num_nodes)

    by_attributes = _of_attributes(evidence, slots.nodes, mean, profile, of_length_one(known @ evidence.circles))
    by_hyperedges = _of_hyperedges(evidence, slots, known)
    unreached = _UNREACHED / num_nodes
    by_likeness = unreached * np.exp(by_attributes["node_like_group"])  # which ranks those that the walk misses
    return slots.nodes, {
        "walk": np.log(slots.read(walk) + by_likeness),
        "is_seen": by_hyperedges["exact"] > 0,
        "two_steps": np.log(slots.read(two_steps) + unreached),
        **_of_pairs(evidence, slots, known),
        **by_hyperedges,
        **by_attributes,
        "degree": np.log1p(evidence.degrees[slots.nodes]),
        "is_new": evidence.degrees[slots.nodes] == 0,
        "size": evidence.mean_log_size[slots.nodes],
        "size_of_group": np.log(groups.sizes)[:, None],
        "degree_of_group": (known @ np.log1p(evidence.degrees))[:, None],
    }


def _choose(
    evidence: Evidence, member: Table, walk: Table, profile: Table, count: int
) -> Int[np.ndarray, "num_groups count"]:
    num_groups, popularity = member.shape[0], evidence.popularity
    like = strongest(profile, _TELLING_ATTRIBUTES) @ evidence.holders
    like.data = like.data**3 * np.sqrt(popularity[like.indices])  # the likest above all, and then the busiest
    like.data /= like.sum(1)[rows_of(like)]
    busy = np.tile(evidence.busiest[: count + np.diff(member.indptr).max()], (num_groups, 1))
    promise = walk + _BY_ATTRIBUTES * like
    anyone = promise + edge_by_node(Edges.from_sizes(np.full(num_groups, busy.shape[1]), busy.ravel()), len(popularity))
    anyone.data = _BY_DEGREE * popularity[anyone.indices]
    promise = promise + anyone
    promise = strongest(promise - promise * member, count)
    nodes = np.full((num_groups, count), -1, np.int32)
    order = np.lexsort((promise.indices, -promise.data, rows_of(promise)))
    nodes[np.arange(count)[None] < np.diff(promise.indptr)[:, None]] = promise.indices[order]
    return nodes


class _Slots:
    """Gathers numbers about pairs of a group and a node in a table of groups by candidates."""

    def __init__(self, nodes: Int[np.ndarray, "num_groups num_candidates"], num_nodes: int) -> None:
        self.nodes, self._slot = nodes, np.zeros((len(nodes), num_nodes), np.int32)
        group, place = np.nonzero(nodes >= 0)
        self._slot[group, nodes[group, place]] = 1 + group * nodes.shape[1] + place

    def find(self, group: np.ndarray, node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of the pairs are a group and one of its candidates, and the slot of each."""
        slots = self._slot[group, node]
        return (found := np.flatnonzero(slots)), slots[found] - 1

    def total(self, slot: np.ndarray, values: np.ndarray) -> ByCandidate:
        return np.bincount(slot, values, self.nodes.size).reshape(self.nodes.shape)

    def read(self, table: Table) -> ByCandidate:
        found, slot = self.find(rows_of(table), table.indices)
        return self.total(slot, table.data[found])


def _of_pairs(evidence: Evidence, slots: _Slots, mean: Table) -> Features:
    """Means over the members u of G, of how often u has met v."""
    steps = evidence.steps
    lengths = np.diff(steps.indptr)[mean.indices]
    step = spans(steps.indptr[mean.indices], lengths)
    found, slot = slots.find(np.repeat(rows_of(mean), lengths), steps.indices[step])
    u, step = np.repeat(np.arange(mean.nnz, dtype=np.int32), lengths)[found], step[found]
    share, met = mean.data[u], evidence.meetings[step]
    of_u, of_v = evidence.degrees[mean.indices][u], evidence.degrees[steps.indices[step]]
    return {
        "has_met": slots.total(slot, share),
        "meetings": slots.total(slot, share * np.log1p(met)),
        "given_member": np.log(slots.total(slot, share * met / of_u) + _NO_SHARE),
        "cosine": np.log(slots.total(slot, share * met / np.sqrt(of_u * of_v)) + _NO_SHARE),
        "over_chance": slots.total(slot, share * np.log1p(met * evidence.counts.sum() / (of_u * of_v))),
    }


def _of_hyperedges(evidence: Evidence, slots: _Slots, mean: Table) -> Features:
    """Sums over the hyperedges e of v. J is the Jaccard index of G and of e without v."""
    edges, shared = evidence.edges, mean.sign() @ evidence.by_node

    def measured(shared: Table) -> tuple[np.ndarray, ...]:
        """The sizes of what G and e share, of G, and of e without v; and J."""
        both, of_group = shared.data, np.diff(mean.indptr)[rows_of(shared)]
        others = edges.offsets[shared.indices + 1] - edges.offsets[shared.indices] - 1
        return both, of_group, others, both / np.maximum(of_group + others - both, 1)

    # One shared member says no more than the pairs do, unless e or G is small.
    both, of_group, others, jaccard = measured(shared)
    is_telling = (both <= others) & ((both > 1) | (of_group == 1) | (others <= 2))
    most = max(_COMPARED_MEMBERS * edges.num_edges // max(len(edges.members), 1), _LEAST_COMPARED)
    shared = strongest(with_entries(shared, is_telling), most, jaccard[is_telling])
    both, of_group, others, jaccard = measured(shared)
    compared = edges.take(shared.indices)
    found, slot = slots.find(rows_of(shared)[owners := compared.owners], compared.members)
    owners = owners[found]

    def total(weight: np.ndarray) -> ByCandidate:
        return slots.total(slot, (weight * evidence.counts[shared.indices])[owners])

    largest = np.zeros(slots.nodes.size)
    np.maximum.at(largest, slot, jaccard[owners])
    return {
        "exact": np.log1p(total(jaccard == 1)),
        "largest_J": largest.reshape(slots.nodes.shape),
        "J^4": np.log(total(jaccard**4) + _NO_SHARE),
        "hold_group": np.log(total(both == of_group) + _NO_COUNT),
        "within_group": np.log(total(both == others) + _NO_COUNT),
        "nearly_within": np.log(total((both > 1) * (both / others) ** 2) + _NO_COUNT),
    }


def _of_attributes(
    evidence: Evidence, nodes: Int[np.ndarray, "num_groups num_candidates"], mean: Table, profile: Table, circle: Table
) -> Features:
    """``profile`` and ``circle`` are those of G."""
    profiles, common, rarity, ranks = evidence.traits

    def cosines(name: str, of_nodes: Table) -> Features:
        own = of_nodes[nodes.ravel()]
        slot = rows_of(own)

        def with_those(of_groups: Table) -> ByCandidate:
            products = own.data * of_groups.toarray()[slot // nodes.shape[1], own.indices]
            return np.bincount(slot, products, nodes.size).reshape(nodes.shape)

        return {f"{name}_like_group": with_those(profile), f"{name}_like_circle": with_those(circle)}

    members = np.unique(mean.indices)
    of_group, ranks_of_group = (mean[:, members] @ table[members] for table in (common, ranks))
    all_have, none_has = (of_group > 0.999) * rarity[None], (of_group == 0) * rarity[None]
    weights = np.stack([of_group @ evidence.attraction, all_have, none_has, np.ones_like(all_have)], 2)
    attraction, shares, brings, num_held = np.moveaxis(common[nodes].astype(np.float32) @ weights, 2, 0)
    lacks, gaps = all_have.sum(1, keepdims=True) - shares, abs(ranks[nodes] - ranks_of_group[:, None])
    return {
        **cosines("node", profiles),
        **cosines("circle", evidence.circles),
        "attraction": attraction / np.sqrt(np.maximum(num_held, 1) * np.maximum(of_group.sum(1, keepdims=True), 1)),
        "shares_with_all": shares,
        "lacks_of_all": lacks,
        "lacks_any": lacks > 1e-3,
        "brings_new": brings,
        "num_attributes": np.log1p(profiles.indptr[1:][nodes] - profiles.indptr[:-1][nodes]),
        **{f"gap_{number}": gaps[:, :, number] for number in range(ranks.shape[1])},
    }
