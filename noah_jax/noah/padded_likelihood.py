"""The likelihood of padded rows, with no step on the host."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from noah_jax.affinities.forms.tables import log_affinity
from noah_jax.base.numerics import log1mexp, matmul
from noah_jax.noah.attachment import attachments
from noah_jax.noah.params import Params, Population

# Rows are scored so many entries of their tables at a time, which is 16 MB.
_BATCH_ENTRIES = 2**22


def log_prob_padded(
    params: Params,
    population: Population,
    members: Int[Array, "num_edges max_size"],
    mask: Bool[Array, "num_edges max_size"],
) -> Float[Array, " num_edges"]:
    """log P_core(e) + log P_fringe(e) for hyperedges as `sample` gives them.

    It works under ``jit``, ``vmap`` and ``grad``.

    Args:
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        members: node indices, distinct within a row, in any order.
        mask: which of them count.

    Returns:
        One value per row, −inf for one without a core node.

    Example:
        >>> draw = jax.jit(noah_jax.sample, static_argnums=(3, 4))
        >>> members, mask, _ = draw(key, state.params, data.population, 100, 64)
        >>> bool(jax.jit(noah_jax.log_prob_padded)(state.params, data.population, members, mask).max() < 0)
        True
    """
    params, (core, fringe) = jax.tree.map(jnp.asarray, (params, population))
    to_core, to_fringe = attachments(params, Population(core, fringe))
    nowhere = jnp.zeros(len(core.nodes) + len(fringe.nodes), jnp.int32)
    is_core = nowhere.at[core.nodes].set(1) > 0
    pattern = nowhere.at[core.nodes].set(core.pattern).at[fringe.nodes].set(fringe.pattern)
    log_seed = nowhere.astype(params.seed_logits.dtype).at[core.nodes].set(jax.nn.log_softmax(params.seed_logits))

    def log_p_core(nodes: Array, in_core: Array, seeds: Array) -> Array:
        """Each member has a row, as if it were the seed. ``seeds`` are their patterns."""
        by_tables = log_affinity(to_core.logits, core.attributes[seeds], core.attributes, binary=True)
        log_p = to_core.with_terms(by_tables, seeds)
        log_absent = log1mexp(log_p)
        nobody_joins = (log_absent * core.counts[None]).sum(1)
        odds_of_members = jnp.where(in_core[None], (log_p - log_absent)[:, seeds], 0).sum(1)
        given_seed = nobody_joins + odds_of_members - jnp.diag(log_p[:, seeds])  # the seed does not join itself
        return jax.nn.logsumexp(log_seed[nodes] + given_seed, where=in_core | ~in_core.any())

    def log_p_fringe(nodes: Array, in_core: Array, in_fringe: Array, seeds: Array) -> Array:
        def mix(rows: Array) -> Array:
            return matmul((in_core / jnp.maximum(in_core.sum(), 1))[None], rows)

        by_tables = log_affinity(to_fringe.logits, mix(core.attributes[seeds]), fringe.attributes)
        log_q = to_fringe.with_terms(by_tables, seeds, mix)[0]
        log_absent = log1mexp(log_q)
        log_odds = (log_q - log_absent)[jnp.where(in_fringe, pattern[nodes], 0)]
        return (log_absent * fringe.counts).sum() + jnp.where(in_fringe, log_odds, 0).sum()

    def of_edge(row: tuple[Array, Array]) -> Array:
        padded_nodes, counts = row
        nodes = jnp.where(counts, padded_nodes, 0)
        in_core, in_fringe = counts & is_core[nodes], counts & ~is_core[nodes]
        seeds = jnp.where(in_core, pattern[nodes], 0)
        total = log_p_core(nodes, in_core, seeds)
        if len(fringe.nodes):
            total += log_p_fringe(nodes, in_core, in_fringe, seeds)
        return jnp.where(in_core.any(), total, -jnp.inf)

    width = members.shape[1] * max(*core.attributes.shape, len(fringe.counts))
    return jax.lax.map(of_edge, (jnp.asarray(members), jnp.asarray(mask)), batch_size=max(_BATCH_ENTRIES // width, 1))
