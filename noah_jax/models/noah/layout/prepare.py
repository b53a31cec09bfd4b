"""`prepare`: from a hypergraph and its core to the arrays that the pure functions take."""

import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike
from scipy import sparse

from noah_jax.affinities.choice import Choice, as_text, choose_design
from noah_jax.affinities.forms.tables import Targets, dense_targets, split_targets
from noah_jax.affinities.names import BINARY
from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputError
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.models.noah.layout.blocks import Block, Layout, group_mix, make_block
from noah_jax.models.noah.layout.sampled_patterns import blocks_with_sampled_patterns
from noah_jax.models.noah.layout.stacking import stack_blocks, stack_padded
from noah_jax.models.noah.params import Params, Population, check_recipe, initial_params, make_population
from noah_jax.models.noah.penalties import SortedCounts, sort_counts
from noah_jax.training.devices import place

# A block's largest array has about this many entries, which is 32 MB.
BLOCK_ENTRIES = 2**23
# Up to these a full pass is quick. Beyond them a step takes a minibatch of the second size.
_FULL_PASS = {"entries": 2**26, "memberships": 2**21}
_MINIBATCH = {"entries": 2**24, "memberships": 2**18}
# With more patterns, their pairs alone are over half of the largest full pass, so a fit samples them.
_MAX_EXACT_PATTERNS = 6000
# A batch then has so many memberships, whose own patterns are about as many as those that are sampled for it.
_MEMBERSHIPS_WITH_SAMPLED_PATTERNS = 1200
# A step's work for so many attributes is about that for one pattern.
_ATTRIBUTES_PER_ENTRY = 16


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class NoahData:
    """A pytree. Only `population` and `with_attributes` are public.

    Hyperedge i lies in batch ``i % num_batches``; within a batch the blocks take turns in the same way.
    """

    population: Population
    initial_params: Params
    core_targets: Targets
    fringe_targets: Targets
    blocks: Block  # every leaf starts with the axes (num_batches, num_blocks)
    degrees: tuple[SortedCounts, SortedCounts]  # core, fringe
    sizes: tuple[SortedCounts, SortedCounts]  # core, fringe; every leaf starts with the axis num_batches
    num_edges: int = dataclasses.field(metadata={"static": True})
    recipe: str = dataclasses.field(metadata={"static": True})
    mesh: Mesh | None = dataclasses.field(metadata={"static": True})
    is_learnt: bool = dataclasses.field(metadata={"static": True})

    @property
    def num_batches(self) -> int:
        return self.blocks.edge_mask.shape[0]

    def with_attributes(self, attributes: Float[Array, "num_nodes num_attributes"]) -> "NoahData":
        """The same hyperedges on attributes from 0 to 1, which gradients reach. It needs ``learnt_attributes``."""
        shape = (sum(len(part.nodes) for part in self.population), self.population.core.attributes.shape[1])
        if not self.is_learnt or attributes.shape != shape:
            wanted = f"give the shape {shape}" if self.is_learnt else "prepare the data with learnt_attributes"
            raise InputError(f"attributes of shape {attributes.shape} cannot replace this data's; {wanted}")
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


def prepare(
    hypergraph: Hypergraph,
    core: ArrayLike | None = None,
    *,
    recipe: str = "paper",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    affinity: Choice = BINARY,
    learnt_attributes: int = 0,
) -> NoahData:
    """Builds the input of `init`, `log_prob`, `loss` and `fit_step`. Runs on the host.

    Args:
        hypergraph: the hyperedges to fit or score.
        core: one bool per node, as from `split_core`. None puts every node in the core, which is NoAH-CF.
        recipe: ``paper``, ``released`` or ``footnote``.
        batch_size: hyperedges per step. None takes all of them unless a full pass would be slow; 0 takes all.
        mesh: a mesh with one axis, over whose devices the hyperedges are spread.
        affinity: as for `fit`.
        learnt_attributes: this many take the place of the hypergraph's, and ``data.with_attributes`` sets them.

    Returns:
        A pytree, whose ``population`` is the argument of `sample`.

    Example:
        >>> data = noah_jax.prepare(real, noah_jax.split_core(key, real), affinity="native")
        >>> [term.columns for term in data.population.core.terms]
        [('dept',)]
    """
    if learnt_attributes < 0 or (learnt_attributes and affinity != BINARY):
        raise InputError("learnt_attributes takes a count, and 2×2 tables; drop affinity")
    if learnt_attributes:
        attributes, terms = np.zeros((hypergraph.num_nodes, learnt_attributes), bool), tuple[Term, ...]()
    else:
        bits, terms = choose_design(hypergraph, *as_text(affinity))
        attributes = hypergraph.attributes[:, bits]
    population = make_population(attributes, _checked_core(hypergraph, core), terms, learnt_attributes > 0)
    return lay_out(hypergraph, population, recipe, batch_size, mesh, is_learnt=learnt_attributes > 0)


def lay_out(
    hypergraph: Hypergraph,
    population: Population,
    recipe: str = "paper",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    *,
    is_learnt: bool = False,
    may_estimate: bool = False,
) -> NoahData:
    """`prepare` for a given population. ``may_estimate`` lets it sample the patterns if they are very many."""
    check_recipe(recipe)
    is_core = np.zeros(hypergraph.num_nodes, bool)
    is_core[population.core.nodes] = True
    edges = edges_of(hypergraph)
    core_groups = edges.keep_members(is_core[edges.members])
    if not core_groups.sizes.all():
        raise InputError(f"hyperedge {core_groups.sizes.argmin()} has no core member; use split_core")
    num_patterns = max(len(part.counts) for part in population)
    samples_patterns = may_estimate and batch_size is None and num_patterns > _MAX_EXACT_PATTERNS
    if samples_patterns:
        num_batches = min(math.ceil(len(edges.members) / _MEMBERSHIPS_WITH_SAMPLED_PATTERNS), edges.num_edges)
        num_blocks = mesh.size if mesh else 1
    else:
        num_batches, num_blocks = _plan(edges, core_groups, population, batch_size, mesh.size if mesh else 1)
    stride = num_batches * num_blocks
    layout = _make_layout(core_groups, population, is_core, stride, is_dense=is_learnt or samples_patterns)

    # The hyperedges are dealt out in turn, so a block has every stride-th one from its first on.
    firsts = [batch + block * num_batches for batch in range(num_batches) for block in range(num_blocks)]

    def part_from(first: int) -> Edges:
        return edges.take(np.arange(first, edges.num_edges, stride))

    if samples_patterns:
        blocks = list(blocks_with_sampled_patterns(list(map(part_from, firsts)), layout, population))
    else:
        with ThreadPoolExecutor(2) as pool:
            blocks = list(pool.map(lambda first: make_block(part_from(first), layout), firsts))
    degrees, fringe_sizes = hypergraph.degrees, edges.sizes - core_groups.sizes
    shared: dict[str, Any] = {
        "population": population,
        "initial_params": initial_params(core_groups, fringe_sizes.mean(), population, recipe),
        "core_targets": layout.core_targets,
        "fringe_targets": layout.fringe_targets,
        "degrees": (sort_counts(degrees[is_core]), sort_counts(degrees[~is_core])),
        "sizes": tuple(_sort_batches(sizes, num_batches) for sizes in (core_groups.sizes, fringe_sizes)),
    }
    stacked = place(stack_blocks(blocks, num_batches), mesh, split_axis=1)
    return NoahData(
        **place(shared, mesh), blocks=stacked, num_edges=edges.num_edges, recipe=recipe, mesh=mesh, is_learnt=is_learnt
    )


def _checked_core(hypergraph: Hypergraph, core: ArrayLike | None) -> Bool[np.ndarray, " num_nodes"]:
    if hypergraph.num_edges == 0:
        raise InputError("the hypergraph has no hyperedges; give at least one")
    is_core = np.ones(hypergraph.num_nodes, bool) if core is None else np.asarray(core)
    if is_core.dtype != bool or is_core.shape != (hypergraph.num_nodes,):
        raise InputError(f"the core must be {hypergraph.num_nodes} bools, one per node; use split_core")
    return is_core


def _plan(
    edges: Edges, core_groups: Edges, population: Population, batch_size: int | None, num_devices: int
) -> tuple[int, int]:
    """The number of batches, which does not depend on the devices, and of blocks in each."""
    num_core_patterns, num_fringe_patterns = len(population.core.counts), len(population.fringe.counts)
    num_attributes = population.core.attributes.shape[1]
    # The widest row that a step computes for each hyperedge: by pattern, by attribute, or by the terms' levels.
    width = max(num_fringe_patterns, num_core_patterns, num_attributes // _ATTRIBUTES_PER_ENTRY)
    width = max(width, sum(min(term.values.size, width * len(term.columns)) for term in population.core.terms))

    def entries(parts: int) -> float:
        """Of the largest array, if the hyperedges are dealt into so many parts."""
        num_seed_rows = min(num_core_patterns, len(core_groups.members) / parts)
        return max(num_seed_rows * num_core_patterns, edges.num_edges / parts * width)

    def parts_within(max_entries: int, least: int) -> int:
        parts = least
        while entries(parts) > max_entries and parts < edges.num_edges:
            parts = math.ceil(parts * 1.1)
        return parts

    if batch_size is not None:
        if batch_size < 0:
            raise InputError(f"batch_size is {batch_size}; give a number of hyperedges, or 0 for all")
        num_batches = math.ceil(edges.num_edges / batch_size) if batch_size else 1
    elif entries(1) <= _FULL_PASS["entries"] and len(edges.members) <= _FULL_PASS["memberships"]:
        num_batches = 1
    else:
        least = math.ceil(len(edges.members) / _MINIBATCH["memberships"])
        num_batches = min(parts_within(_MINIBATCH["entries"], least), edges.num_edges)
    num_blocks = math.ceil(parts_within(BLOCK_ENTRIES, num_batches) / num_batches)
    return num_batches, math.ceil(num_blocks / num_devices) * num_devices


def _make_layout(
    core_groups: Edges, population: Population, is_core: np.ndarray, num_blocks: int, is_dense: bool
) -> Layout:
    place_in_part, pattern = np.zeros((2, len(is_core)), np.int32)
    for part in population:
        place_in_part[part.nodes], pattern[part.nodes] = np.arange(len(part.nodes)), part.pattern
    core, fringe = (np.asarray(part.attributes) > 0 for part in population)
    memberships = np.bincount(pattern[core_groups.members], minlength=len(core))
    attributes = sparse.csr_array(core, dtype=np.float32)
    if is_dense:
        return Layout(is_core, place_in_part, pattern, attributes, *(dense_targets(p.attributes) for p in population))
    group_share = np.minimum(memberships @ attributes / core_groups.num_edges, 1)
    num_seed_rows = min(len(core) * num_blocks, len(core_groups.members))
    core_targets = split_targets(core, core.mean(0), num_seed_rows)
    fringe_targets = split_targets(fringe, group_share, core_groups.num_edges)
    return Layout(is_core, place_in_part, pattern, attributes, core_targets, fringe_targets)


def _sort_batches(sizes: np.ndarray, num_batches: int) -> SortedCounts:
    batches = [sort_counts(sizes[first::num_batches]) for first in range(num_batches)]
    return jax.tree.map(lambda *leaves: stack_padded(leaves), *batches)
