"""Blocks for when nearly no two nodes are alike, and a pass over all patterns would be slow.

A block then sees the patterns of its own members, and a random sample of the others that is weighted up to
their number. "Nobody else joins" is a sum over patterns, so its estimate has no bias.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from noah_jax.affinities.forms.tables import dense_targets
from noah_jax.data.ragged import Edges
from noah_jax.noah.layout.blocks import Block, Layout, PatternSample, make_block
from noah_jax.noah.params import Population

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
