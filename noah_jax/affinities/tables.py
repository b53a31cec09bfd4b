"""The paper's affinity: a 2×2 table θ for each binary attribute.

A source (a seed, or the mean g of a core group) attracts a target with attributes x with probability

    ∏_l ((1 − g_l) θ_l[0, x_l] + g_l θ_l[1, x_l]).

Its logarithm is linear in x, so all pairs come from one matrix product. For wide, sparse attributes there
is an exact shortcut, `Sources`, for sources that are known beforehand, as they are in a fit.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy import sparse
from scipy.special import logit

from noah_jax.compute.numerics import TINY, lookup, materialized, matmul
from noah_jax.data.ragged import spans

Logits = Float[Array, "num_attributes 2 2"]

# One listed match costs about as much as 1 / this many entries of a dense product on the CPU.
_DENSE_MATCH_SHARE = 0.004
# More matches than these would take over a quarter of a GB.
_MAX_MATCHES = 2**25
# Fewer rare attributes do not repay the lists that they need.
_LEAST_RARE = 64
# Its sigmoid is 0 or 1 for any purpose, and its exponential still fits in float32.
_LARGEST_LOGIT = 60
# Few attributes need no penalty. Its weight rises to the one that suits the held-out likelihood of Cora and Citeseer.
_PENALTY_BY_WIDTH = ((32, 256), (0.0, 3.0))


class Targets(NamedTuple):
    """Binary patterns, split into common attributes (a matrix) and rare ones (a list of the ones)."""

    common: Int[Array, " num_common"]
    values: Float[Array, "num_targets num_common"]
    rare_target: Int[Array, " num_ones"]
    rare_attribute: Int[Array, " num_ones"]


class Sources(NamedTuple):
    """Attribute means, split like their `Targets`. A match is a rare entry and a target that has it too."""

    values: Float[Array, "num_sources num_common"]
    rare_source: Int[Array, " num_entries"]
    rare_attribute: Int[Array, " num_entries"]
    rare_value: Float[Array, " num_entries"]
    match_entry: Int[Array, " num_matches"]
    match_index: Int[Array, " num_matches"]  # source × num_targets + target


def logits_of(theta: Float[np.ndarray, "num_attributes 2 2"]) -> Any:
    """On the host. They are finite even for a probability of 0 or 1."""
    return logit(theta).clip(-_LARGEST_LOGIT, _LARGEST_LOGIT).astype(np.float32)


def _log_factor(if_absent: Array, if_present: Array, share: Array, binary: bool) -> Array:
    """log((1 − g) θ[0, x] + g θ[1, x]) from the logs of the two entries."""
    if binary:
        return if_absent + share * (if_present - if_absent)
    peak = jax.lax.stop_gradient(jnp.maximum(if_absent, if_present))
    mixed = (1 - share) * jnp.exp(if_absent - peak) + share * jnp.exp(if_present - peak)
    return peak + jnp.log(mixed + TINY)


def _linear_form(log_theta: Float[Array, "*shape 2 2"], share: Array, binary: bool) -> tuple[Array, Array]:
    """The log factor of each attribute as ``intercept + slope × x``."""
    intercept = _log_factor(log_theta[..., 0, 0], log_theta[..., 1, 0], share, binary)
    return intercept, _log_factor(log_theta[..., 0, 1], log_theta[..., 1, 1], share, binary) - intercept


def log_affinity_form(
    logits: Logits, sources: Float[Array, "num_sources num_attributes"], *, binary: bool = False
) -> tuple[Float[Array, " num_sources"], Float[Array, "num_sources num_attributes"]]:
    """Each source's log affinity as ``base + slopes · x``.

    ``binary`` promises that every source value is 0 or 1, which saves the logarithms.
    """
    intercept, slope = _linear_form(jax.nn.log_sigmoid(logits)[None], sources, binary)
    return intercept.sum(1), slope


def log_affinity(
    logits: Logits,
    sources: Float[Array, "num_sources num_attributes"],
    targets: Float[Array, "num_targets num_attributes"],
    *,
    binary: bool = False,
) -> Float[Array, "num_sources num_targets"]:
    """The plain form."""
    base, slopes = log_affinity_form(logits, sources, binary=binary)
    return base[:, None] + matmul(slopes, targets.T)


def log_affinity_listed(
    logits: Logits, sources: Sources, targets: Targets, *, binary: bool
) -> Float[Array, "num_sources num_targets"]:
    """The affinity of prepared sources: a small dense product, and corrections for the rare attributes."""
    num_sources, num_targets = len(sources.values), len(targets.values)
    if len(targets.common) == len(logits):
        return log_affinity(logits, sources.values, targets.values, binary=binary)
    log_theta = jax.nn.log_sigmoid(logits)
    intercept, slope = _linear_form(log_theta[targets.common][None], sources.values, binary)

    # Start as if no source had a rare attribute, then correct the entries where one has.
    zero_intercept, zero_slope = log_theta[:, 0, 0], log_theta[:, 0, 1] - log_theta[:, 0, 0]
    rare_intercept, rare_slope = _linear_form(log_theta[sources.rare_attribute], sources.rare_value, binary)
    rare_intercept -= zero_intercept[sources.rare_attribute]
    rare_slope -= zero_slope[sources.rare_attribute]
    by_source = intercept.sum(1) + zero_intercept.at[targets.common].set(0.0).sum()
    by_source += jax.ops.segment_sum(rare_intercept, sources.rare_source, num_sources)
    by_target = jax.ops.segment_sum(zero_slope[targets.rare_attribute], targets.rare_target, num_targets)

    left = jnp.column_stack([slope, by_source, jnp.ones_like(by_source)])
    right = jnp.column_stack([targets.values, jnp.ones_like(by_target), by_target])
    entries = matmul(left, right.T).ravel().at[sources.match_index]
    # Padding points at the appended zero.
    corrections = lookup(materialized(jnp.pad(rare_slope, (1, 0))), sources.match_entry)
    total = entries.add(corrections, mode="promise_in_bounds", wrap_negative_indices=False)
    return total.reshape(num_sources, num_targets)


def log_self_affinity(logits: Logits, targets: Targets) -> Float[Array, " num_targets"]:
    """The affinity of each pattern to another node of the same pattern."""
    log_theta = jax.nn.log_sigmoid(logits)
    gain = log_theta[:, 1, 1] - log_theta[:, 0, 0]
    rare = jax.ops.segment_sum(gain[targets.rare_attribute], targets.rare_target, len(targets.values))
    return log_theta[:, 0, 0].sum() + matmul(targets.values, gain[targets.common]) + rare


def log_self_affinity_between(logits: Logits, values: Float[Array, "count num_attributes"]) -> Float[Array, " count"]:
    """The same for values between 0 and 1, between which log θ is interpolated."""
    intercept, slope = _linear_form(jax.nn.log_sigmoid(logits)[None], values, True)
    return (intercept + slope * values).sum(1)


def table_penalty(logits: Logits) -> Float[Array, ""]:
    """λ Σ (log θ − the mean of its table)². λ rises with the number of attributes."""
    log_theta, weight = jax.nn.log_sigmoid(logits), float(np.interp(len(logits), *_PENALTY_BY_WIDTH))
    return weight * jnp.sum((log_theta - log_theta.mean((1, 2), keepdims=True)) ** 2) if weight else jnp.zeros(())


def dense_targets(values: Float[Array, "num_targets num_attributes"]) -> Targets:
    none = np.zeros(0, np.int32)
    return Targets._make((np.arange(values.shape[1], dtype=np.int32), values, none, none))


def split_targets(
    patterns: Bool[np.ndarray, "num_targets num_attributes"],
    source_share: Float[np.ndarray, " num_attributes"],
    num_sources: int,
) -> Targets:
    """Chooses the attributes to list, from the share of all ``num_sources`` sources that have each."""
    match_share = source_share * patterns.sum(0) / max(len(patterns), 1)
    rare = match_share < _DENSE_MATCH_SHARE
    num_matches = match_share[rare].sum() * num_sources * len(patterns)
    gathers_are_quick = jax.default_backend() == "cpu"  # an accelerator prefers the dense product
    if not gathers_are_quick or rare.sum() < _LEAST_RARE or num_matches > _MAX_MATCHES:
        rare[:] = False
    attribute, target = np.nonzero(patterns.T & rare[:, None])
    common = np.flatnonzero(~rare)
    return Targets._make((common, patterns[:, common].astype(np.float32), target, attribute))


def list_sources(means: sparse.csr_array, targets: Targets) -> Sources:
    """Prepares attribute means for `log_affinity_listed`. All its arrays may be padded with zeros."""
    common = np.asarray(targets.common)
    entries = means.tocoo()
    is_rare = ~np.isin(entries.col, common)
    source, attribute = entries.row[is_rare], entries.col[is_rare]
    first, last = np.searchsorted(targets.rare_attribute, [attribute, attribute + 1])
    entry = np.repeat(np.arange(len(source)), last - first)
    flat_index = source[entry] * len(targets.values) + targets.rare_target[spans(first, last - first)]
    values, rare_value = means[:, common].toarray(), entries.data[is_rare]
    return Sources._make((values, source, attribute, rare_value, entry + 1, flat_index))
