"""Spreads blocks of work over the devices of a mesh, which may belong to several processes."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

TreeT = TypeVar("TreeT")


def all_devices() -> Mesh | None:
    """A mesh over every device of every process, or None if there is only one."""
    return Mesh(np.array(jax.devices()), ("blocks",)) if jax.device_count() > 1 else None


def own_devices() -> Mesh | None:
    """The same for this process alone."""
    return Mesh(np.array(jax.local_devices()), ("blocks",)) if jax.local_device_count() > 1 else None


def place(tree: TreeT, mesh: Mesh | None, split_axis: int | None = None) -> TreeT:
    """Puts host arrays on the devices: a copy on each, or split along one axis. Every process has them all."""
    if mesh is None:
        return jax.device_put(tree)
    sharding = _sharding(mesh, split_axis)

    def put(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    return jax.tree.map(put, tree)


def place_own(tree: TreeT, mesh: Mesh | None, split_axis: int) -> TreeT:
    """As `place`, where each process has only what is for its own devices."""
    if mesh is None:
        return jax.device_put(tree)
    sharding = _sharding(mesh, split_axis)
    return jax.tree.map(lambda leaf: jax.make_array_from_process_local_data(sharding, leaf), tree)


def replicate(tree: TreeT, mesh: Mesh | None) -> TreeT:
    """Under ``jit``, gives every device the whole of each array."""
    if mesh is None:
        return tree
    return jax.lax.with_sharding_constraint(tree, _sharding(mesh))


def on_each_device(function: Callable[[Any, Any], Any], mesh: Mesh | None, shared: Any, split: Any) -> Any:
    """Calls ``function(shared, part)`` on each device's part of ``split``. The results stay split along axis 0."""
    if mesh is None:
        return function(shared, split)
    along = PartitionSpec(mesh.axis_names[0])
    # Every result is declared to differ by device, so there is no claim of replication to check.
    mapped = jax.shard_map(
        function, mesh=_automatic(mesh), in_specs=(PartitionSpec(), along), out_specs=along, check_vma=False
    )
    return mapped(shared, split)


def gather(tree: TreeT, mesh: Mesh | None) -> TreeT:
    """`replicate` in one exchange, for arrays of one type that are split along the same first axis."""
    if mesh is None:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    rows = [leaf.reshape(len(leaf), math.prod(leaf.shape[1:])) for leaf in leaves]
    packed = replicate(jax.lax.with_sharding_constraint(jnp.hstack(rows), _sharding(mesh, split_axis=0)), mesh)
    parts = jnp.split(packed, np.cumsum([row.shape[1] for row in rows[:-1]]), axis=1)
    return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)])


def map_reduce(
    function: Callable[[Any, Any], tuple[Any, Any]], shared: Any, blocks: Any, mesh: Mesh | None
) -> tuple[Any, Any]:
    """Calls ``function(shared, block)`` on each block. Stacks its first results and sums its second.

    A device holds one block's intermediate arrays at a time, also under ``grad``.
    """

    def in_turn(shared: Any, blocks: Any) -> tuple[Any, Any]:
        first = jax.tree.map(lambda leaf: leaf[0], blocks)

        def add(totals: Any, block: Any) -> tuple[Any, Any]:
            stacked, summed = jax.checkpoint(function, prevent_cse=False)(shared, block)
            return jax.tree.map(jnp.add, totals, summed), stacked

        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, shared, first)[1])
        totals, stacked = jax.lax.scan(add, zeros, blocks)
        return stacked, jax.tree.map(lambda leaf: leaf[None], totals)

    stacked, totals = on_each_device(in_turn, mesh, shared, blocks)
    return gather(stacked, mesh), replicate(jax.tree.map(lambda leaf: leaf.sum(0), totals), mesh)


def _sharding(mesh: Mesh, split_axis: int | None = None) -> NamedSharding:
    spec = PartitionSpec() if split_axis is None else PartitionSpec(*[None] * split_axis, mesh.axis_names[0])
    return NamedSharding(_automatic(mesh), spec)


def _automatic(mesh: Mesh) -> Mesh:
    """The same devices with automatic axes; `jax.make_mesh` gives explicit ones."""
    return Mesh(mesh.devices, mesh.axis_names)
