"""Pads blocks to one shape, and stacks them, so that a compiled loop can go through them."""

import jax
import numpy as np

from noah_jax.models.noah.layout.blocks import Block, padding_values


def stack_blocks(blocks: list[Block], num_batches: int) -> Block:
    """Pads the blocks to one shape. Empties ``blocks`` on the way, so that memory does not double."""
    structure, fills = jax.tree.structure(blocks[0]), padding_values(blocks[0])  # the first is the longest
    columns = list(zip(*map(jax.tree.leaves, blocks), strict=True))
    blocks.clear()
    leaves = [stack_padded(columns.pop(0), fill) for fill in jax.tree.leaves(fills)]
    shaped = [leaf.reshape(num_batches, len(leaf) // num_batches, *leaf.shape[1:]) for leaf in leaves]
    return jax.tree.unflatten(structure, shaped)


def stack_padded(arrays: tuple[np.ndarray, ...], fill: int = 0) -> np.ndarray:
    shape = np.max([array.shape for array in arrays], axis=0).astype(int)
    stacked = np.full((len(arrays), *shape), fill, np.float32 if arrays[0].dtype.kind == "f" else np.int32)
    for index, array in enumerate(arrays):
        stacked[index, ...][tuple(slice(length) for length in array.shape)] = array
    return stacked
