"""The sums of a block in JAX. Unlike `features.features`, it never spells out the products across attributes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from noah_jax.base.numerics import materialized, matmul
from noah_jax.maxent import features
from noah_jax.maxent.design import Design
from noah_jax.maxent.summary import Sums
from noah_jax.maxent.traits import Tally

BySingle = Float[Array, "num_singles num_edges"]


class Measured(NamedTuple):
    sums: Sums  # of the clipped φ
    squares: Sums  # of the same
    response: Sums  # how far each sum would have moved for a unit of its own θ


def measure(design: Design, before: Tally, after: Tally, sizes: Float[Array, " num_edges"]) -> Measured:
    """After some sweeps."""
    *weights, across_weight = features.weights(design, sizes)
    root_weight, in_bucket = jnp.sqrt(across_weight), features.in_bucket(design, sizes)
    old, new = (features.by_bucket(design, tally, sizes) for tally in (before, after))
    own = _stacked([(a - b) * w for a, b, w in zip(new, features.by_chance(design, sizes), weights, strict=True)])
    moved = _stacked([(a.astype(w.dtype) - b) * w for a, b, w in zip(new, old, weights, strict=True)])
    # The part across attributes is the product of two of these rows.
    was, now = (materialized(root_weight * features.deviations(design, tally, sizes)) for tally in (before, after))

    across_squares = ((now**2).sum(0) ** 2 - (now**4).sum(0)) / 2
    clip = design.radius / jnp.sqrt(jnp.maximum((own**2).sum(0) + across_squares, design.radius**2))[None]

    def total(by_bucket: Array, across: Array, factor: Array) -> Sums:
        return jnp.append(matmul(in_bucket * factor, by_bucket.T), across[np.triu_indices(len(across), 1)])

    def products(rows: BySingle, factor: Array) -> Float[Array, "num_singles num_singles"]:
        return matmul(rows * factor, rows.T)

    # By the fluctuation-response relation, a sum follows θ as far as it wanders by chance in the same time.
    half = sizes[None] / 2
    wandered = products(now**2, half) - 2 * products(now * was, half) + products(was**2, half)
    return Measured(
        total(own, products(now, clip), clip),
        total(own**2, products(now**2, clip**2), clip**2),
        total(moved**2, jnp.maximum(wandered, 0), half),
    )


def _stacked(parts: list[Array]) -> Array:
    """XLA would work the parts out within the concatenation, and there far more slowly."""
    return jnp.concatenate([materialized(part) for part in parts])
