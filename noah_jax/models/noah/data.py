"""`prepare`: from a hypergraph and its core to the arrays that the pure functions take."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike
from scipy import sparse

from noah_jax.affinities.choice import Choice, as_text, choose_design
from noah_jax.affinities.names import BINARY
from noah_jax.affinities.tables import Targets, dense_targets, split_targets
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.devices import place, place_own
from noah_jax.compute.lengths import lengthened, rounded_up
from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.padded import Sizes, check_learnt, checked_learnt_shape
from noah_jax.data.patterns import padded_node_set
from noah_jax.data.pieces import OverallCounts, take_ascending
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import bits_at
from noah_jax.errors import InputError, check_can_be_held
from noah_jax.models.noah.blocks import (
    Block,
    Layout,
    blocks_with_sampled_patterns,
    group_mix,
    lengths_of,
    make_block,
    most_lengths,
    most_present,
    sample_lengths,
    stack_blocks,
    stack_sorted,
)
from noah_jax.models.noah.params import Params, Population, check_recipe, initial_params, is_in_core, make_population
from noah_jax.models.noah.penalties import Probe, SortedCounts, probe_of, sort_counts

# The logit of a place that pads the core. It is finite, so that any optimizer can take it.
_NEVER_THE_SEED = -1e4


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class NoahData:
    """A pytree. Only `population` and `with_attributes` are public.

    Hyperedge i lies in batch ``i % num_batches``; within a batch the blocks take turns in the same way. In a
    fit of large data, a `BatchLoader` holds only a few batches at a time.
    """

    population: Population
    initial_params: Params
    core_targets: Targets
    fringe_targets: Targets
    blocks: Block  # every leaf starts with the axes (num_held, num_blocks)
    degrees: tuple[SortedCounts, ...]  # core, fringe
    sizes: tuple[SortedCounts, SortedCounts]  # core, fringe; every leaf starts with the axis num_held
    num_edges: int = dataclasses.field(metadata={"static": True})
    num_memberships: int = dataclasses.field(metadata={"static": True})
    num_batches: int = dataclasses.field(metadata={"static": True})
    recipe: str = dataclasses.field(metadata={"static": True})
    mesh: Mesh | None = dataclasses.field(metadata={"static": True})
    learnt_shape: tuple[int, int] | None = dataclasses.field(metadata={"static": True})
    degree_probe: Probe | None = None  # some core nodes that stand for all in the penalty on degrees

    @property
    def num_held(self) -> int:
        return self.blocks.edge_mask.shape[0]

    def with_attributes(self, attributes: Float[Array, "num_nodes num_attributes"]) -> "NoahData":
        """The same hyperedges on attributes from 0 to 1, which gradients reach. It needs ``learnt_attributes``."""
        check_learnt(attributes, self.learnt_shape)
        core, fringe = (part._replace(attributes=jnp.asarray(attributes)[part.nodes]) for part in self.population)

        def of_block(block: Block) -> Block:
            seeds = core.attributes[block.seed_pattern]
            means = block.group_means._replace(values=group_mix(block)(seeds))
            return block._replace(seeds=block.seeds._replace(values=seeds), group_means=means)

        return dataclasses.replace(
            self,
            population=Population(core, fringe),
            core_targets=dense_targets(core.attributes),
            fringe_targets=dense_targets(fringe.attributes),
            blocks=jax.vmap(jax.vmap(of_block))(self.blocks),
        )


@with_checked_types
def prepare(
    hypergraph: Hypergraph,
    core: ArrayLike | None = None,
    *,
    recipe: str = "paper",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    affinity: Choice = BINARY,
    learnt_attributes: int = 0,
    pad_to: Sizes | None = None,
) -> NoahData:
    """Builds the input of `init`, `log_prob`, `loss` and `fit_step`. Runs on the host.

    Args:
        hypergraph: the hyperedges to fit or score.
        core: one bool per node, as from `split_core`. None puts every node in the core, which is NoAH-CF.
        recipe: ``paper``, ``released`` or ``footnote``.
        batch_size: hyperedges per step. None takes all of them unless a full pass would be slow; 0 takes all.
        mesh: a mesh with one axis, over whose devices the hyperedges are spread.
        affinity: as for `fit`, but the default is the paper's tables.
        learnt_attributes: this many take the place of the hypergraph's, and ``data.with_attributes`` sets them.
        pad_to: gives data of one batch, whose shapes depend on these sizes and on the number of attributes alone.

    Returns:
        A pytree, whose ``population`` is the argument of `sample`.

    Example:
        >>> data = noah_jax.prepare(real, noah_jax.split_core(key, real), affinity="native")
        >>> [term.columns for term in data.population.core.terms]
        [('dept',)]
    """
    check_recipe(recipe)
    learnt_shape = checked_learnt_shape(hypergraph, affinity != BINARY, learnt_attributes, pad_to)
    bits, terms = choose_design(hypergraph, *as_text(affinity))
    attributes = (
        np.zeros((hypergraph.num_nodes, learnt_attributes), bool) if learnt_shape else bits_at(hypergraph, bits)
    )
    population = make_population(attributes, checked_core(hypergraph, core), terms, keep_apart=bool(learnt_shape))
    if pad_to is None:
        return lay_out(hypergraph, population, recipe, batch_size, mesh, learnt_shape)
    if batch_size or mesh:
        raise InputError("padded data is one batch on one device; drop batch_size and mesh")
    return _padded(hypergraph, population, recipe, learnt_shape, pad_to)


def checked_core(hypergraph: Hypergraph, core: ArrayLike | None) -> Bool[np.ndarray, " num_nodes"]:
    is_core = np.ones(hypergraph.num_nodes, bool) if core is None else np.asarray(core)
    if is_core.dtype != bool or is_core.shape != (hypergraph.num_nodes,):
        raise InputError(f"the core must be {hypergraph.num_nodes} bools, one per node; use split_core")
    return is_core


def lay_out(
    hypergraph: Hypergraph,
    population: Population,
    recipe: str = "paper",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    learnt_shape: tuple[int, int] | None = None,
) -> NoahData:
    """`prepare` for a given population."""
    _check_has_cores(hypergraph, population)
    plan = make_plan(hypergraph.overall, population, batch_size, may_estimate=False)
    return BatchLoader(None, hypergraph, population, plan, recipe, mesh, learnt_shape).holding(range(plan.num_batches))


def _check_has_cores(hypergraph: Hypergraph, population: Population) -> None:
    check_can_be_held(hypergraph.num_memberships, "a layout of all batches")
    edges = edges_of(hypergraph)
    core_sizes = edges.keep_members(is_in_core(population)[edges.members]).sizes
    if not core_sizes.all():
        raise InputError(f"hyperedge {core_sizes.argmin()} has no core member; use split_core")


def _padded(
    hypergraph: Hypergraph, population: Population, recipe: str, learnt_shape: tuple[int, int] | None, sizes: Sizes
) -> NoahData:
    """Each array is as long as any hypergraph of those sizes could need. The padding adds nothing to the loss."""
    _check_has_cores(hypergraph, population)
    num_nodes, num_edges, num_memberships, max_size = sizes
    num_patterns = num_nodes if learnt_shape else min(num_nodes, 2 ** population.core.attributes.shape[1])
    population = Population._make(padded_node_set(part, len(part.nodes), num_patterns) for part in population)
    lengths = most_lengths(num_edges, num_memberships, num_patterns, min(max_size, num_patterns))
    usual = {"blocks": lengths, "sizes": np.array([num_edges])}
    data = BatchLoader(None, hypergraph, population, Plan(1, 1), recipe, None, learnt_shape, usual).holding([0])

    seed_logits = lengthened(data.initial_params.seed_logits, num_nodes, constant_values=_NEVER_THE_SEED)
    places = np.arange(num_nodes, dtype=np.int32)
    data = dataclasses.replace(
        data,
        population=Population._make(padded_node_set(part, num_nodes, num_patterns) for part in population),
        initial_params=data.initial_params._replace(seed_logits=seed_logits),
        degrees=tuple(own._replace(prefix_sums=lengthened(own.prefix_sums, num_nodes + 1)) for own in data.degrees),
        degree_probe=Probe._make((places, (places < len(population.core.nodes)).astype(np.int32))),
        num_edges=num_edges,
        num_memberships=num_memberships,
    )
    return jax.device_put(data)


# ----------------------------------------
# Into how many batches and blocks the hyperedges are dealt.


# A block's largest array has about this many entries, which is 32 MB.
BLOCK_ENTRIES = 2**23
# Beyond the first sizes, minibatches of at most the second reach the same likelihood sooner.
_FULL_PASS = {"entries": 2**26, "memberships": 2**18}
_MINIBATCH = {"entries": 2**24, "memberships": 2**18}
# Noisy losses take more steps to settle, which fewer batches would not pay for.
_LEAST_BATCHES = 4
# With more patterns, their pairs alone are over half of the largest full pass, so a fit samples them.
_MAX_EXACT_PATTERNS = 6000
# A batch then has so many memberships, whose own patterns are about as many as those that are sampled for it.
_MEMBERSHIPS_WITH_SAMPLED_PATTERNS = 1200
# A step's work for so many attributes is about that for one pattern.
_ATTRIBUTES_PER_ENTRY = 16
# And that for so many pairs of core members is about that for one membership.
_PAIRS_PER_MEMBERSHIP = 16


class Plan(NamedTuple):
    """It does not depend on the devices."""

    num_batches: int
    least_blocks: int  # in each batch
    samples_patterns: bool = False
    probes_degrees: bool = False


def make_plan(overall: OverallCounts, population: Population, batch_size: int | None, may_estimate: bool) -> Plan:
    """``may_estimate`` lets it sample the patterns if they are very many, and with minibatches the core's degrees."""
    num_edges, num_memberships = overall.num_edges, overall.num_memberships
    num_core_patterns, num_patterns = len(population.core.counts), max(len(part.counts) for part in population)
    if may_estimate and batch_size is None and num_patterns > _MAX_EXACT_PATTERNS:
        return Plan(min(math.ceil(num_memberships / _MEMBERSHIPS_WITH_SAMPLED_PATTERNS), num_edges), 1, True)
    num_core_memberships = int(overall.degrees[population.core.nodes].sum())
    # The widest row that a step computes for each hyperedge: by pattern, by attribute, or by the terms' levels.
    width = max(num_patterns, population.core.attributes.shape[1] // _ATTRIBUTES_PER_ENTRY)
    width = max(width, sum(min(term.values.size, width * len(term.columns)) for term in population.core.terms))

    # Each core member is weighed as the seed of all the others, so large core groups count for more than their members.
    group_sizes = np.arange(len(overall.of_size)) * num_core_memberships / num_memberships
    num_pairs = overall.of_size @ np.minimum(group_sizes, num_core_patterns) ** 2
    work = max(num_memberships, num_pairs / _PAIRS_PER_MEMBERSHIP)

    def entries(parts: int) -> float:
        """Of the largest array, if the hyperedges are dealt into so many parts."""
        num_seed_rows = min(num_core_patterns, num_core_memberships / parts)
        return max(num_seed_rows * num_core_patterns, num_edges / parts * width)

    def parts_within(max_entries: int, least: int) -> int:
        parts = least
        while entries(parts) > max_entries and parts < num_edges:
            parts = math.ceil(parts * 1.1)
        return parts

    if batch_size is not None:
        if batch_size < 0:
            raise InputError(f"batch_size is {batch_size}; give a number of hyperedges, or 0 for all")
        num_batches = math.ceil(num_edges / batch_size) if batch_size else 1
    elif entries(1) <= _FULL_PASS["entries"] and work <= _FULL_PASS["memberships"]:
        num_batches = 1
    else:
        least = max(math.ceil(work / _MINIBATCH["memberships"]), _LEAST_BATCHES)
        num_batches = min(parts_within(_MINIBATCH["entries"], least), num_edges)
    least_blocks = math.ceil(parts_within(BLOCK_ENTRIES, num_batches) / num_batches)
    return Plan(num_batches, least_blocks, probes_degrees=may_estimate and num_batches > 1)


# ----------------------------------------
# Batches are laid out by one class, whether all of them fit in memory or a few at a time.


# Of large data, the devices hold up to so many batches, and fewer if those would have more than so many memberships.
_MOST_HELD, _HELD_MEMBERSHIPS = 10, 2**21
# A batch that outgrows the arrays costs another compiled program. So an array has room for this share more than the
# first batches need, and for so many times the deviation that a count of that size has by chance.
_SPARE_SHARE, _SPARE_DEVIATIONS = 0.02, 6


class BatchLoader:
    """Lays minibatches out. Each process lays out its own share of each.

    The hyperedges form rows of ``num_batches``, and each row gives one to every batch. Without a seed, all batches are
    held at once. With one, only a few are, and each row starts at a random place: a batch is then spread evenly over a
    sorted file, and cannot fall into step with a periodic one.
    """

    def __init__(
        self,
        seed: int | None,
        hypergraph: Hypergraph,
        population: Population,
        plan: Plan,
        recipe: str,
        mesh: Mesh | None,
        learnt_shape: tuple[int, int] | None = None,
        usual_lengths: dict[str, np.ndarray] | None = None,
    ) -> None:
        overall, self._processes, self._edges = hypergraph.overall, hypergraph.processes, edges_of(hypergraph)
        self._seed, self._plan, self._population, self._mesh = seed or 0, plan, population, mesh
        self.num_held = self.num_batches = plan.num_batches
        self._shifts = np.zeros(math.ceil(hypergraph.num_edges / plan.num_batches), int)
        if seed is not None:
            fitting = _HELD_MEMBERSHIPS * plan.num_batches // overall.num_memberships
            self.num_held = max(min(fitting, _MOST_HELD, plan.num_batches), 1)
            self._shifts += np.random.default_rng([seed, self._processes.place]).integers(
                plan.num_batches, size=len(self._shifts)
            )

        num_devices = mesh.size // self._processes.size if mesh else 1
        largest_share = self._processes.max(hypergraph.num_edges / overall.num_edges)
        self._num_blocks = math.ceil(plan.least_blocks * largest_share / num_devices) * num_devices
        held_share = self.num_held / plan.num_batches
        is_dense = bool(learnt_shape or usual_lengths or plan.samples_patterns)
        self._layout = _make_layout(overall, population, self.num_held * plan.least_blocks, held_share, is_dense)
        self._usual = usual_lengths or {}

        degrees = [overall.degrees[part.nodes] for part in population]
        of_all_batches: dict[str, Any] = {
            "population": population,
            "initial_params": initial_params(hypergraph, population, recipe),
            "core_targets": self._layout.core_targets,
            "fringe_targets": self._layout.fringe_targets,
            "degrees": tuple(map(sort_counts, degrees)),
            "degree_probe": probe_of(degrees[0]) if plan.probes_degrees else None,
        }
        self._with_batches = functools.partial(
            NoahData,
            **place(of_all_batches, mesh),
            num_edges=overall.num_edges,
            num_memberships=overall.num_memberships,
            num_batches=plan.num_batches,
            recipe=recipe,
            mesh=mesh,
            learnt_shape=learnt_shape,
        )

    def holding(self, batches: Sequence[int]) -> NoahData:
        """The first call sets the usual shapes. With the same first call, the same batches give the same arrays."""
        parts = self._batches(batches)
        blocks = self._blocks(parts, np.random.default_rng([self._seed, self._processes.place, *batches]))
        lengths = lengths_of(blocks)
        # The arrays of sampled patterns come last, and have their lengths already.
        num_padded = len(lengths) - len(jax.tree.leaves(blocks[0].sampled_patterns))
        lengths[:num_padded] = self._with_room("blocks", lengths[:num_padded])
        on_devices = place_own if self._processes.size > 1 else place
        stacked = on_devices(stack_blocks(blocks, len(batches), lengths), self._mesh, split_axis=1)
        return self._with_batches(blocks=stacked, sizes=place(self._sizes(parts), self._mesh))

    def _batches(self, numbers: Sequence[int]) -> list[Edges]:
        """They are fetched together, since neighbouring batches lie in the same pages."""
        num_batches = self.num_batches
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
        with self._processes.failing_together():
            return list(in_order(lambda part: make_block(part, self._layout), parts))

    def _sizes(self, batches: Sequence[Edges]) -> tuple:
        """Of the core groups and of the fringes, in the whole of each batch."""
        is_core = self._layout.is_core
        in_core = [edges.keep_members(is_core[edges.members]).sizes for edges in batches]
        in_fringe = [edges.sizes - own for edges, own in zip(batches, in_core, strict=True)]
        width = int(self._processes.max(max(edges.sizes.max(initial=0) for edges in batches))) + 1
        of_size = self._processes.sum(
            [[np.bincount(own, minlength=width) for own in part] for part in (in_core, in_fringe)]
        )
        (length,) = self._with_room("sizes", of_size[0].sum(1).max(keepdims=True))
        return tuple(stack_sorted([np.repeat(np.arange(width), own) for own in part], length) for part in of_size)

    def _with_room(self, name: str, needed: Int[np.ndarray, " count"]) -> Int[np.ndarray, " count"]:
        """Lengths on which all processes agree: the usual ones, or else the next power of two."""
        needed = self._processes.max(needed)
        spare = np.ceil(_SPARE_SHARE * needed + _SPARE_DEVIATIONS * np.sqrt(needed)).astype(int)
        usual = self._usual.setdefault(name, needed + spare * (self.num_held < self.num_batches))
        return np.where(needed <= usual, usual, [rounded_up(int(length)) for length in needed])


def _make_layout(
    overall: OverallCounts, population: Population, num_blocks: int, held_share: float, is_dense: bool
) -> Layout:
    """``num_blocks`` and ``held_share`` say how much of the data is laid out at once."""
    is_core = is_in_core(population)
    place_in_part, pattern = np.zeros((2, len(is_core)), np.int32)
    for part in population:
        place_in_part[part.nodes], pattern[part.nodes] = np.arange(len(part.nodes)), part.pattern
    core, fringe = (np.asarray(part.attributes) > 0 for part in population)
    attributes = sparse.csr_array(core, dtype=np.float32)
    if is_dense:
        return Layout(is_core, place_in_part, pattern, attributes, *(dense_targets(p.attributes) for p in population))
    memberships = np.bincount(pattern[is_core], overall.degrees[is_core], len(core))
    group_share = np.minimum(memberships @ attributes / overall.num_edges, 1)
    num_seed_rows = min(len(core) * num_blocks, int(held_share * memberships.sum()))
    core_targets = split_targets(core, core.mean(0), num_seed_rows)
    fringe_targets = split_targets(fringe, group_share, int(held_share * overall.num_edges))
    return Layout(is_core, place_in_part, pattern, attributes, core_targets, fringe_targets)
