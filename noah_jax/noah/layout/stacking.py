"""Pads blocks to one shape, and stacks them, so that a compiled loop can go through them."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Int

from noah_jax.base.lengths import stacked
from noah_jax.noah.layout.blocks import Block, padding_values
from noah_jax.noah.penalties import SortedCounts, sort_counts

Lengths = Int[np.ndarray, " num_leaves"]  # of the first axis of each of a block's arrays


def lengths_of(blocks: Sequence[Block]) -> Lengths:
    return np.max([list(map(len, jax.tree.leaves(block))) for block in blocks], axis=0)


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
