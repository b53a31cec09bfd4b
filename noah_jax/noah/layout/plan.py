"""Into how many batches and blocks the hyperedges are dealt, and what all blocks share."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from noah_jax.affinities.forms.tables import dense_targets, split_targets
from noah_jax.base.errors import InputError
from noah_jax.data.large.census import Census
from noah_jax.noah.layout.blocks import Layout
from noah_jax.noah.params import Population, is_in_core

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


class Plan(NamedTuple):
    """It does not depend on the devices."""

    num_batches: int
    least_blocks: int  # in each batch
    samples_patterns: bool = False
    probes_degrees: bool = False


def make_plan(census: Census, population: Population, batch_size: int | None, may_estimate: bool) -> Plan:
    """``may_estimate`` lets it sample the patterns if they are very many, and with minibatches the core's degrees."""
    num_edges, num_memberships = census.num_edges, census.num_memberships
    num_core_patterns, num_patterns = len(population.core.counts), max(len(part.counts) for part in population)
    if may_estimate and batch_size is None and num_patterns > _MAX_EXACT_PATTERNS:
        return Plan(min(math.ceil(num_memberships / _MEMBERSHIPS_WITH_SAMPLED_PATTERNS), num_edges), 1, True)
    num_core_memberships = int(census.degrees[population.core.nodes].sum())
    # The widest row that a step computes for each hyperedge: by pattern, by attribute, or by the terms' levels.
    width = max(num_patterns, population.core.attributes.shape[1] // _ATTRIBUTES_PER_ENTRY)
    width = max(width, sum(min(term.values.size, width * len(term.columns)) for term in population.core.terms))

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
    elif entries(1) <= _FULL_PASS["entries"] and num_memberships <= _FULL_PASS["memberships"]:
        num_batches = 1
    else:
        least = math.ceil(num_memberships / _MINIBATCH["memberships"])
        num_batches = min(parts_within(_MINIBATCH["entries"], least), num_edges)
    least_blocks = math.ceil(parts_within(BLOCK_ENTRIES, num_batches) / num_batches)
    return Plan(num_batches, least_blocks, probes_degrees=may_estimate and num_batches > 1)


def make_layout(census: Census, population: Population, num_blocks: int, held_share: float, is_dense: bool) -> Layout:
    """``num_blocks`` and ``held_share`` say how much of the data is laid out at once."""
    is_core = is_in_core(population)
    place_in_part, pattern = np.zeros((2, len(is_core)), np.int32)
    for part in population:
        place_in_part[part.nodes], pattern[part.nodes] = np.arange(len(part.nodes)), part.pattern
    core, fringe = (np.asarray(part.attributes) > 0 for part in population)
    attributes = sparse.csr_array(core, dtype=np.float32)
    if is_dense:
        return Layout(is_core, place_in_part, pattern, attributes, *(dense_targets(p.attributes) for p in population))
    memberships = np.bincount(pattern[is_core], census.degrees[is_core], len(core))
    group_share = np.minimum(memberships @ attributes / census.num_edges, 1)
    num_seed_rows = min(len(core) * num_blocks, int(held_share * memberships.sum()))
    core_targets = split_targets(core, core.mean(0), num_seed_rows)
    fringe_targets = split_targets(fringe, group_share, int(held_share * census.num_edges))
    return Layout(is_core, place_in_part, pattern, attributes, core_targets, fringe_targets)
