"""Minibatches of data that is too large to lay out at once. Each process lays out its own share of each batch."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Int

from noah_jax.base.lengths import rounded_up
from noah_jax.base.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.large.pieces import take_ascending
from noah_jax.data.ragged import Edges
from noah_jax.noah.layout.blocks import Block, make_block
from noah_jax.noah.layout.plan import Plan, make_layout
from noah_jax.noah.layout.prepare import NoahData, of_all_batches
from noah_jax.noah.layout.sampled_patterns import blocks_with_sampled_patterns, most_present, sample_lengths
from noah_jax.noah.layout.stacking import lengths_of, stack_blocks, stack_sorted
from noah_jax.noah.params import Population
from noah_jax.training.devices import place, place_own

# The devices hold up to so many batches, and fewer if those would have more than so many memberships.
_MOST_HELD, _HELD_MEMBERSHIPS = 10, 2**21
# A batch that outgrows the arrays costs another compiled program. So an array has room for this share more than the
# first batches need, and for so many times the deviation that a count of that size has by chance.
_SPARE_SHARE, _SPARE_DEVIATIONS = 0.02, 6


class Feed:
    """The hyperedges form rows of ``num_batches``, and each row gives one to every batch, from a random place on.

    So a batch is spread evenly over a sorted file, and cannot fall into step with a periodic one.
    """

    def __init__(
        self, seed: int, hypergraph: Hypergraph, population: Population, plan: Plan, recipe: str, mesh: Mesh | None
    ) -> None:
        census, self._team, self._edges = hypergraph.census, hypergraph.team, edges_of(hypergraph)
        self._seed, self._plan, self._population, self._mesh = seed, plan, population, mesh
        self.num_batches = plan.num_batches
        fitting = _HELD_MEMBERSHIPS * plan.num_batches // census.num_memberships
        self.num_held = max(min(fitting, _MOST_HELD, plan.num_batches), 1)

        num_devices = len(mesh.local_devices) if mesh else 1
        largest_share = self._team.max(hypergraph.num_edges / census.num_edges / num_devices)
        self._num_blocks = math.ceil(plan.least_blocks * largest_share) * num_devices
        held_share = self.num_held / plan.num_batches
        self._layout = make_layout(
            census, population, self.num_held * plan.least_blocks, held_share, plan.samples_patterns
        )

        rng = np.random.default_rng([seed, self._team.place])
        self._shifts = rng.integers(plan.num_batches, size=math.ceil(hypergraph.num_edges / plan.num_batches))
        self._usual: dict[str, np.ndarray] = {}
        self._without_batches = NoahData(
            **place(of_all_batches(hypergraph, population, self._layout, recipe, probes_degrees=True), mesh),
            blocks=None,  # type: ignore[arg-type]
            sizes=None,  # type: ignore[arg-type]
            num_edges=census.num_edges,
            num_memberships=census.num_memberships,
            num_batches=plan.num_batches,
            recipe=recipe,
            mesh=mesh,
            is_learnt=False,
        )

    def holding(self, batches: Sequence[int]) -> NoahData:
        """The first call sets the usual shapes. With the same first call, the same batches give the same arrays."""
        parts = self._batches(batches)
        blocks = self._blocks(parts, np.random.default_rng([self._seed, self._team.place, *batches]))
        lengths = lengths_of(blocks)
        # The arrays of sampled patterns come last, and have their lengths already.
        num_padded = len(lengths) - len(jax.tree.leaves(blocks[0].sampled_patterns))
        lengths[:num_padded] = self._with_room("blocks", lengths[:num_padded])
        stacked = place_own(stack_blocks(blocks, len(batches), lengths), self._mesh, split_axis=1)
        return dataclasses.replace(self._without_batches, blocks=stacked, sizes=place(self._sizes(parts), self._mesh))

    def _batches(self, numbers: Sequence[int]) -> list[Edges]:
        """They are fetched together, since neighbouring batches lie in the same pages."""
        num_batches = self._plan.num_batches
        rows = num_batches * np.arange(len(self._shifts)) + (self._shifts + np.array(numbers)[:, None]) % num_batches
        wanted = np.sort(rows[rows < self._edges.num_edges])
        edges = take_ascending(self._edges, wanted)
        return [edges.take(np.searchsorted(wanted, own[own < self._edges.num_edges])) for own in rows]

    def _blocks(self, batches: Sequence[Edges], rng: np.random.Generator) -> list[Block]:
        count = self._num_blocks
        parts = [edges.every(at, count) for edges in batches for at in range(count)]
        if self._plan.samples_patterns:
            lengths = sample_lengths(self._with_room("patterns", most_present(parts, self._layout)), self._population)
            return list(blocks_with_sampled_patterns(rng, parts, self._layout, self._population, lengths))
        with self._team.failing_together():
            return list(in_order(lambda part: make_block(part, self._layout), parts))

    def _sizes(self, batches: Sequence[Edges]) -> tuple:
        """Of the core groups and of the fringes, in the whole of each batch."""
        is_core = self._layout.is_core
        in_core = [edges.keep_members(is_core[edges.members]).sizes for edges in batches]
        in_fringe = [edges.sizes - own for edges, own in zip(batches, in_core, strict=True)]
        width = int(self._team.max(max(edges.sizes.max(initial=0) for edges in batches))) + 1
        of_size = self._team.sum([[np.bincount(own, minlength=width) for own in part] for part in (in_core, in_fringe)])
        (length,) = self._with_room("sizes", of_size[0].sum(1).max(keepdims=True))
        return tuple(stack_sorted([np.repeat(np.arange(width), own) for own in part], length) for part in of_size)

    def _with_room(self, name: str, needed: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """Lengths on which all processes agree: the usual ones, or else the next power of two."""
        needed = self._team.max(needed)
        spare = np.ceil(_SPARE_SHARE * needed + _SPARE_DEVIATIONS * np.sqrt(needed)).astype(int)
        usual = self._usual.setdefault(name, needed + spare * (self._plan.num_batches > 1))
        return np.where(needed <= usual, usual, [rounded_up(int(length)) for length in needed])
