"""Blocks for when nearly no two nodes are alike, and a pass over all patterns would be slow.

A block then sees the patterns of its own members, and a random sample of the others that is weighted up to
their number. "Nobody else joins" is a sum over patterns, so its estimate has no bias.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int

from noah_jax.affinities.tables import dense_targets
from noah_jax.data.ragged import Edges
from noah_jax.models.noah.layout.blocks import Block, Layout, StandIns, make_block
from noah_jax.models.noah.params import Population

LEAST_SAMPLED = 512


def blocks_with_stand_ins(parts: Sequence[Edges], layout: Layout, population: Population) -> Iterator[Block]:
    rng = np.random.default_rng(0)
    sides = (layout.is_core, ~layout.is_core)
    present = [[np.unique(layout.pattern[e.members[side[e.members]]]) for side in sides] for e in parts]
    counts = [np.asarray(part.counts) for part in population]
    lengths = [min(max(len(own[side]) for own in present) + LEAST_SAMPLED, len(counts[side])) for side in (0, 1)]
    for edges, own in zip(parts, present, strict=True):
        core, fringe = (_choose(rng, own[side], counts[side], lengths[side]) for side in (0, 1))
        place, patterns = np.zeros_like(layout.pattern), layout.pattern[edges.members]
        place[edges.members] = np.where(layout.is_core[edges.members], *(np.searchsorted(o, patterns) for o in own))
        seen = layout._replace(
            pattern=place,
            core_attributes=layout.core_attributes[core.pattern],
            core_targets=dense_targets(population.core.attributes[core.pattern]),
            fringe_targets=dense_targets(population.fringe.attributes[fringe.pattern]),
        )
        yield make_block(edges, seen)._replace(stand_ins=(core, fringe))


def _choose(
    rng: np.random.Generator, own: Int[np.ndarray, " num_own"], counts: Int[np.ndarray, " num_patterns"], length: int
) -> StandIns:
    """The others are drawn in proportion to their nodes, at even steps, so that common patterns are never missed."""
    others = counts.copy()
    others[own] = 0
    if length == len(counts):
        pattern = np.concatenate([own, np.flatnonzero(others)])
        return StandIns._make((pattern, counts[pattern].astype(np.float32)))
    num_drawn, ends = length - len(own), np.cumsum(others)
    drawn = np.searchsorted(ends, (np.arange(num_drawn) + rng.random(num_drawn)) * ends[-1] / num_drawn, "right")
    return StandIns._make((np.append(own, drawn), np.append(counts[own], np.full(num_drawn, ends[-1] / num_drawn))))
