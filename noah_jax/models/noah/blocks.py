"""A block: some hyperedges, with everything that their likelihood needs, as flat index lists.

Hyperedges whose core members have the same patterns form one *group*. A *slot* is a group together with
the pattern of its seed. The attachment terms are computed once per slot, not once per hyperedge.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from noah_jax.affinities.tables import Sources, Targets, dense_targets, list_sources
from noah_jax.affinities.terms import Mix
from noah_jax.compute.lengths import stacked
from noah_jax.compute.numerics import lookup
from noah_jax.data.ragged import Edges, spans
from noah_jax.errors import InputError
from noah_jax.models.noah.params import Population
from noah_jax.models.noah.penalties import SortedCounts, sort_counts

# The list takes 12 bytes for each pair, so this is 3 GB.
_MAX_PAIRS = 2**28


class Pairs(NamedTuple):
    """For each slot, the core patterns that are present in its group."""

    slot: Int[Array, " num_pairs"]
    index_in_table: Int[Array, " num_pairs"]  # seed row × num_core_patterns + pattern
    repeats: Float[Array, " num_pairs"]
    slot_row: Int[Array, " num_slots"]
    slot_group: Int[Array, " num_slots"]


class PatternSample(NamedTuple):
    """The patterns that a block sees in place of all of a part's, and how many nodes each counts for."""

    pattern: Int[Array, " num_sampled"]
    counts: Float[Array, " num_sampled"]


class Block(NamedTuple):
    """See `padding_values` for what fills the unused places."""

    edge_mask: Float[Array, " num_edges"]
    edge_group: Int[Array, " num_edges"]
    group_count: Int[Array, " num_groups"]
    group_means: Sources  # against the fringe patterns
    seeds: Sources  # one row per core pattern that occurs here, against all core patterns
    seed_pattern: Int[Array, " num_rows"]
    core_edge: Int[Array, " num_core_memberships"]
    core_node: Int[Array, " num_core_memberships"]  # place in the core
    core_row: Int[Array, " num_core_memberships"]
    core_slot: Int[Array, " num_core_memberships"]
    fringe_edge: Int[Array, " num_fringe_memberships"]
    fringe_index: Int[Array, " num_fringe_memberships"]  # group × num_fringe_patterns + pattern
    present: Pairs
    # Of the core and of the fringe. Where they are set, the patterns above are places in these.
    sampled_patterns: tuple[PatternSample, PatternSample] | None = None


class Layout(NamedTuple):
    """What all blocks share."""

    is_core: np.ndarray
    place: np.ndarray  # of each node in the core or in the fringe
    pattern: np.ndarray  # of each node, among those of its part
    core_attributes: sparse.csr_array
    core_targets: Targets
    fringe_targets: Targets


def make_block(edges: Edges, layout: Layout) -> Block:
    """The block of some hyperedges, not yet padded."""
    in_core = layout.is_core[edges.members]
    core, fringe = edges.keep_members(in_core), edges.keep_members(~in_core)
    core_edge, fringe_edge = core.owners, fringe.owners
    num_patterns = layout.core_attributes.shape[0]

    patterns = Edges(core.offsets, layout.pattern[core.members])
    _, example, edge_group = np.unique(patterns.fingerprints(), return_index=True, return_inverse=True)
    groups = patterns.take(example)
    ones = np.ones(len(groups.members), np.float32)
    composition = sparse.csr_array((ones, (groups.owners, groups.members)), (len(example), num_patterns))
    means = composition @ layout.core_attributes
    means.data /= np.repeat(groups.sizes, np.diff(means.indptr))

    seed_pattern, core_row = np.unique(patterns.members, return_inverse=True)
    _, core_slot = np.unique(edge_group[core_edge] * num_patterns + patterns.members, return_inverse=True)
    fringe_index = edge_group[fringe_edge] * len(layout.fringe_targets.values) + layout.pattern[fringe.members]
    fields: dict[str, Any] = {
        "edge_mask": np.ones(edges.num_edges, np.float32),
        "edge_group": edge_group,
        "group_count": np.bincount(edge_group),
        "group_means": list_sources(means, layout.fringe_targets),
        "seeds": list_sources(layout.core_attributes[seed_pattern], layout.core_targets),
        "seed_pattern": seed_pattern,
        "core_edge": core_edge,
        "core_node": layout.place[core.members],
        "core_row": core_row,
        "core_slot": core_slot,
        "fringe_edge": fringe_edge,
        "fringe_index": fringe_index,
        "present": _list_pairs(composition),
    }
    return Block(**fields)


def group_mix(block: Block) -> Mix:
    """Averages values of the seed rows over each group."""
    num_groups = len(block.group_count)
    group = jnp.append(block.edge_group, num_groups)[block.core_edge]
    share = 1 / jnp.maximum(jax.ops.segment_sum(jnp.ones_like(group), group, num_groups), 1)[:, None]

    def mix(rows: Array) -> Array:
        return jax.ops.segment_sum(lookup(rows, block.core_row), group, num_groups) * share

    return mix


def padding_values(block: Block, num_edges: int) -> Block:
    """Zeros, but for the indices of sums: those point past the end, so that padding adds to nothing."""
    zeros, beyond = jax.tree.map(lambda _: 0, block), np.iinfo(np.int32).max
    sources = zeros.seeds._replace(rare_source=beyond)
    present = zeros.present._replace(slot_group=beyond)
    return zeros._replace(
        core_edge=num_edges, fringe_edge=num_edges, seeds=sources, group_means=sources, present=present
    )


def _list_pairs(composition: sparse.csr_array) -> Pairs:
    """The slots are the stored entries of ``composition``, which come by group and then by pattern."""
    num_groups, num_patterns = composition.shape
    widths = np.diff(composition.indptr).astype(np.int64)
    if (widths**2).sum() > _MAX_PAIRS:
        raise InputError(
            f"a hyperedge has {widths.max():,} core members with distinct attributes, too many to fit in "
            "memory; leave it out, or pick fewer attributes with --columns"
        )
    slot_group = np.repeat(np.arange(num_groups), widths)
    _, slot_row = np.unique(composition.indices, return_inverse=True)
    slot = np.repeat(np.arange(len(slot_group), dtype=np.int32), widths[slot_group])
    other = spans(composition.indptr[slot_group], widths[slot_group])
    flat_index = slot_row[slot] * num_patterns + composition.indices[other]
    return Pairs._make((slot, flat_index, composition.data[other], slot_row, slot_group))


# ----------------------------------------
# Blocks for when nearly no two nodes are alike, and a pass over all patterns would be slow.
#
# A block then sees the patterns of its own members, and a random sample of the others that is weighted up to their
# number. "Nobody else joins" is a sum over patterns, so its estimate has no bias.


ByPart = Int[np.ndarray, " 2"]  # for the core, and for the fringe

# So many other patterns give "nobody else joins" to a few percent.
LEAST_SAMPLED = 512


def most_present(parts: Sequence[Edges], layout: Layout) -> ByPart:
    """The most patterns that the members of one block have."""
    return np.max([list(map(len, _present_patterns(edges, layout))) for edges in parts], axis=0)


def sample_lengths(num_present: ByPart, population: Population) -> ByPart:
    return np.minimum(num_present + LEAST_SAMPLED, [len(nodes.counts) for nodes in population])


def blocks_with_sampled_patterns(
    rng: np.random.Generator, parts: Sequence[Edges], layout: Layout, population: Population, lengths: ByPart
) -> Iterator[Block]:
    counts = [np.asarray(nodes.counts) for nodes in population]
    for edges in parts:
        present = _present_patterns(edges, layout)
        core, fringe = (_choose(rng, present[side], counts[side], lengths[side]) for side in (0, 1))
        # A sample begins with the patterns that are present, so a member's place among those is its place there.
        in_core, in_fringe = (np.searchsorted(own, layout.pattern[edges.members]) for own in present)
        place = np.zeros_like(layout.pattern)
        place[edges.members] = np.where(layout.is_core[edges.members], in_core, in_fringe)
        seen = layout._replace(
            pattern=place,
            core_attributes=layout.core_attributes[core.pattern],
            core_targets=dense_targets(population.core.attributes[core.pattern]),
            fringe_targets=dense_targets(population.fringe.attributes[fringe.pattern]),
        )
        yield make_block(edges, seen)._replace(sampled_patterns=(core, fringe))


def _present_patterns(edges: Edges, layout: Layout) -> list[Int[np.ndarray, " count"]]:
    patterns, in_core = layout.pattern[edges.members], layout.is_core[edges.members]
    return [np.unique(patterns[in_core]), np.unique(patterns[~in_core])]


def _choose(
    rng: np.random.Generator, own: Int[np.ndarray, " num_own"], counts: Int[np.ndarray, " num_patterns"], length: int
) -> PatternSample:
    """The others are drawn in proportion to their nodes, at even steps, so that common patterns are never missed."""
    others = counts.copy()
    others[own] = 0
    if length == len(counts):
        pattern = np.concatenate([own, np.flatnonzero(others)])
        return PatternSample._make((pattern, counts[pattern].astype(np.float32)))
    num_drawn, ends = length - len(own), np.cumsum(others)
    drawn = np.searchsorted(ends, (np.arange(num_drawn) + rng.random(num_drawn)) * ends[-1] / num_drawn, "right")
    return PatternSample._make(
        (np.append(own, drawn), np.append(counts[own], np.full(num_drawn, ends[-1] / num_drawn)))
    )


# ----------------------------------------
# Pads blocks to one shape, and stacks them, so that a compiled loop can go through them.


Lengths = Int[np.ndarray, " num_leaves"]  # of the first axis of each of a block's arrays


def lengths_of(blocks: Sequence[Block]) -> Lengths:
    return np.max([list(map(len, jax.tree.leaves(block))) for block in blocks], axis=0)


def most_lengths(num_edges: int, num_memberships: int, num_patterns: int, patterns_in_group: int) -> Lengths:
    """Of any block within these bounds that lists no rare attributes."""
    by_group, by_seed = (Sources._make((rows, 0, 0, 0, 0, 0)) for rows in (num_edges, num_patterns))
    pairs = Pairs._make((*[num_memberships * patterns_in_group] * 3, num_memberships, num_memberships))
    block = Block._make((*[num_edges] * 3, by_group, by_seed, num_patterns, *[num_memberships] * 6, pairs, None))
    return np.array(jax.tree.leaves(block))


def stack_blocks(blocks: list[Block], num_batches: int, lengths: Lengths) -> Block:
    """Empties ``blocks`` on the way, so that memory does not double."""
    structure = jax.tree.structure(blocks[0])
    fills = padding_values(blocks[0], num_edges=jax.tree.unflatten(structure, lengths).edge_mask)
    columns = list(zip(*map(jax.tree.leaves, blocks), strict=True))
    blocks.clear()
    leaves = [_stacked_in_32_bits(columns.pop(0), *how) for how in zip(lengths, jax.tree.leaves(fills), strict=True)]
    shaped = [leaf.reshape(num_batches, len(leaf) // num_batches, *leaf.shape[1:]) for leaf in leaves]
    return jax.tree.unflatten(structure, shaped)


def stack_sorted(sizes: Sequence[Int[np.ndarray, " num_edges"]], num_edges: int = 0) -> SortedCounts:
    """The sizes of each batch, with room for at least so many."""
    prefix_sums, *numbers = zip(*map(sort_counts, sizes), strict=True)
    length = max(num_edges, *map(len, sizes)) + 1
    return SortedCounts._make((_stacked_in_32_bits(prefix_sums, length, 0), *map(np.array, numbers)))


def _stacked_in_32_bits(arrays: Sequence[np.ndarray], length: int, fill: int) -> np.ndarray:
    return stacked(arrays, length, np.float32 if arrays[0].dtype.kind == "f" else np.int32, fill)
