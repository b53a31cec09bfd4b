"""Lays a hypergraph out for the chain, in fixed shapes whose size follows the memberships.

A hyperedge fills some *tiles*, which are short rows of members. The hyperedges are dealt into *blocks* of like sizes,
and the blocks into pairs and *batches* of pairs.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int, UInt32

from noah_jax.base.lengths import rounded_up
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.ragged import Edges, offsets_of, spans
from noah_jax.maxent.traits import Counter, Tally, Traits

# Among twice so many hyperedges each finds partners enough, and they are few enough to make batches of middling data.
BLOCK_EDGES = 1024
# θ is corrected after each batch. A smaller one has noisy sums, and with more of them θ outruns the chain.
_LEAST_PAIRS_IN_BATCH, _MOST_BATCHES = 4, 16
# A tile is about as wide as the mean hyperedge, within these limits.
_NARROWEST_TILE, _WIDEST_TILE = 4, 32
# Shapes are rounded up by at most an eighth, so that like inputs share a compiled program.
_STEPS_PER_DOUBLING = 8


class Blocks(NamedTuple):
    """The state of the chain. The node after the last pads a tile, and hyperedges of size 0 pad a block."""

    tiles: Int[Array, "*blocks num_tiles width"]
    owners: Int[Array, "*blocks num_tiles"]  # the hyperedge of each tile, counted within its block
    starts: Int[Array, "*blocks num_edges"]  # where each hyperedge's members start among its block's
    sizes: Int[Array, "*blocks num_edges"]
    tally: Tally


class NodeBits(NamedTuple):
    """Each node's traits, 32 to a word. The last row is the padding's, and empty."""

    singles: UInt32[Array, " num_nodes+1"]
    pools: tuple[UInt32[Array, "num_nodes+1 _num_words"], ...]


def node_bits(nodes: Hypergraph, traits: Traits) -> NodeBits:
    def words(chosen: np.ndarray) -> np.ndarray:
        octets = np.packbits(nodes.attributes[:, chosen], axis=1, bitorder="little")
        padded = np.zeros((nodes.num_nodes + 1, max(-(-octets.shape[1] // 4), 1) * 4), np.uint8)
        padded[:-1, : octets.shape[1]] = octets
        return padded.view("<u4")

    return jax.device_put(NodeBits._make([words(traits.singles)[:, 0], tuple(map(words, traits.pools))]))


def to_blocks(rng: np.random.Generator, edges: Edges, count: Counter, num_nodes: int) -> Blocks:
    """On three leading axes: the batch, the pair within it, and the block within that."""
    sizes = edges.sizes
    shape = _arrangement(sizes)
    num_blocks = math.prod(shape)
    width = int(np.clip(2 ** round(np.log2(sizes.mean())), _NARROWEST_TILE, _WIDEST_TILE))
    by_size = np.argsort(-sizes, kind="stable")
    dealt = [edges.take(rng.permutation(by_size[block::num_blocks])) for block in range(num_blocks)]
    # The first block has the most hyperedges, and the largest.
    num_edges = rounded_up(dealt[0].num_edges, 1, _STEPS_PER_DOUBLING)
    num_tiles = rounded_up(int((-(-dealt[0].sizes // width)).sum()), 1, _STEPS_PER_DOUBLING)

    def block(own: Edges) -> list[np.ndarray]:
        own = Edges(np.pad(own.offsets, (0, num_edges - own.num_edges), "edge"), own.members)
        first_tiles = offsets_of(-(-own.sizes // width))[:-1]
        members = np.full(num_tiles * width, num_nodes)
        members[spans(first_tiles * width, own.sizes)] = own.members
        owners = np.searchsorted(first_tiles, np.arange(num_tiles), "right") - 1
        places = (members.reshape(num_tiles, width), owners, first_tiles * width, own.sizes)
        return [*(array.astype(np.int32) for array in places), *(array.astype(np.float32) for array in count(own))]

    stacks = map(np.stack, zip(*map(block, dealt), strict=True))
    *places, holders, shared = (stack.reshape(*shape, *stack.shape[1:]) for stack in stacks)
    return Blocks._make([*places, Tally(holders, shared)])


def _arrangement(sizes: Int[np.ndarray, " num_edges"]) -> tuple[int, int, int]:
    """No block may have fewer members than the largest hyperedge, or padding would fill them all."""
    num_pairs = max(min(-(-len(sizes) // (2 * BLOCK_EDGES)), int(sizes.sum() // (2 * sizes.max()))), 1)
    num_batches = min(max(num_pairs // _LEAST_PAIRS_IN_BATCH, 1), _MOST_BATCHES)
    return num_batches, num_pairs // num_batches, 2


def to_edges(blocks: Blocks, num_nodes: int) -> Edges:
    members, sizes = np.asarray(blocks.tiles).ravel(), np.asarray(blocks.sizes).ravel()
    return Edges.from_sizes(sizes[sizes > 0], members[members < num_nodes]).as_sets()
