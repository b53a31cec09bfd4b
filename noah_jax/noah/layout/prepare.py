"""`prepare`: from a hypergraph and its core to the arrays that the pure functions take."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float
from numpy.typing import ArrayLike

from noah_jax.affinities.choice import Choice, as_text, choose_design
from noah_jax.affinities.forms.tables import Targets, dense_targets
from noah_jax.affinities.names import BINARY
from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputError, check_can_be_held
from noah_jax.base.lengths import next_multiple
from noah_jax.base.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.sources import bits_at
from noah_jax.noah.layout.blocks import Block, Layout, group_mix, make_block
from noah_jax.noah.layout.plan import make_layout, make_plan
from noah_jax.noah.layout.sampled_patterns import blocks_with_sampled_patterns, most_present, sample_lengths
from noah_jax.noah.layout.stacking import lengths_of, stack_blocks, stack_sorted
from noah_jax.noah.params import Params, Population, check_recipe, initial_params, is_in_core, make_population
from noah_jax.noah.penalties import Probe, SortedCounts, probe_of, sort_counts
from noah_jax.training.devices import place


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class NoahData:
    """A pytree. Only `population` and `with_attributes` are public.

    Hyperedge i lies in batch ``i % num_batches``; within a batch the blocks take turns in the same way. A
    `Feed` holds only a few batches at a time.
    """

    population: Population
    initial_params: Params
    core_targets: Targets
    fringe_targets: Targets
    blocks: Block  # every leaf starts with the axes (num_held, num_blocks)
    degrees: tuple[SortedCounts, SortedCounts]  # core, fringe
    sizes: tuple[SortedCounts, SortedCounts]  # core, fringe; every leaf starts with the axis num_held
    num_edges: int = dataclasses.field(metadata={"static": True})
    num_memberships: int = dataclasses.field(metadata={"static": True})
    num_batches: int = dataclasses.field(metadata={"static": True})
    recipe: str = dataclasses.field(metadata={"static": True})
    mesh: Mesh | None = dataclasses.field(metadata={"static": True})
    is_learnt: bool = dataclasses.field(metadata={"static": True})
    degree_probe: Probe | None = None  # some core nodes that stand for all in the penalty on degrees

    @property
    def num_held(self) -> int:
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
        affinity: as for `fit`, but the default is the paper's tables.
        learnt_attributes: this many take the place of the hypergraph's, and ``data.with_attributes`` sets them.

    Returns:
        A pytree, whose ``population`` is the argument of `sample`.

    Example:
        >>> data = noah_jax.prepare(real, noah_jax.split_core(key, real), affinity="native")
        >>> [term.columns for term in data.population.core.terms]
        [('dept',)]
    """
    check_recipe(recipe)
    if learnt_attributes < 0 or (learnt_attributes and affinity != BINARY):
        raise InputError("learnt_attributes takes a count, and 2×2 tables; drop affinity")
    if learnt_attributes:
        attributes, terms = np.zeros((hypergraph.num_nodes, learnt_attributes), bool), tuple[Term, ...]()
    else:
        bits, terms = choose_design(hypergraph, *as_text(affinity))
        attributes = bits_at(hypergraph, bits)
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
    """`prepare` for a given population. ``may_estimate`` lets it sample very many patterns, or core degrees."""
    check_can_be_held(hypergraph.num_memberships, "a layout of all batches")
    edges, is_core = edges_of(hypergraph), is_in_core(population)
    core_sizes = edges.keep_members(is_core[edges.members]).sizes
    if not core_sizes.all():
        raise InputError(f"hyperedge {core_sizes.argmin()} has no core member; use split_core")
    num_batches, least_blocks, samples_patterns = make_plan(hypergraph.census, population, batch_size, may_estimate)
    num_blocks = next_multiple(least_blocks, mesh.size if mesh else 1)
    stride = num_batches * num_blocks
    layout = make_layout(hypergraph.census, population, stride, 1.0, is_dense=is_learnt or samples_patterns)

    # The hyperedges are dealt out in turn, so a block has every stride-th one from its first on.
    firsts = [batch + block * num_batches for batch in range(num_batches) for block in range(num_blocks)]
    parts = (edges.every(first, stride) for first in firsts)
    if samples_patterns:
        held = list(parts)
        lengths = sample_lengths(most_present(held, layout), population)
        blocks = list(blocks_with_sampled_patterns(np.random.default_rng(0), held, layout, population, lengths))
    else:
        blocks = list(in_order(lambda part: make_block(part, layout), parts))
    by_batch = [
        [sizes[at::num_batches] for at in range(num_batches)] for sizes in (core_sizes, edges.sizes - core_sizes)
    ]
    return NoahData(
        **place(of_all_batches(hypergraph, population, layout, recipe, may_estimate and num_batches > 1), mesh),
        blocks=place(stack_blocks(blocks, num_batches, lengths_of(blocks)), mesh, split_axis=1),
        sizes=place(tuple(map(stack_sorted, by_batch)), mesh),  # type: ignore[arg-type]
        num_edges=edges.num_edges,
        num_memberships=len(edges.members),
        num_batches=num_batches,
        recipe=recipe,
        mesh=mesh,
        is_learnt=is_learnt,
    )


def of_all_batches(
    hypergraph: Hypergraph, population: Population, layout: Layout, recipe: str, probes_degrees: bool
) -> dict[str, Any]:
    """The arrays of `NoahData` that do not depend on the batch."""
    degrees = [hypergraph.census.degrees[part.nodes] for part in population]
    return {
        "population": population,
        "initial_params": initial_params(hypergraph, population, recipe),
        "core_targets": layout.core_targets,
        "fringe_targets": layout.fringe_targets,
        "degrees": tuple(map(sort_counts, degrees)),
        "degree_probe": probe_of(degrees[0]) if probes_degrees else None,
    }


def _checked_core(hypergraph: Hypergraph, core: ArrayLike | None) -> Bool[np.ndarray, " num_nodes"]:
    if hypergraph.num_edges == 0:
        raise InputError("the hypergraph has no hyperedges; give at least one")
    is_core = np.ones(hypergraph.num_nodes, bool) if core is None else np.asarray(core)
    if is_core.dtype != bool or is_core.shape != (hypergraph.num_nodes,):
        raise InputError(f"the core must be {hypergraph.num_nodes} bools, one per node; use split_core")
    return is_core
