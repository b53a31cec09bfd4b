"""Draws hyperedges: a seed, then the core group around it, then the fringe."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from noah_jax.base.errors import InputError, excerpt
from noah_jax.base.numerics import lookup, pick_category
from noah_jax.base.threefry import streams
from noah_jax.data.padded import Sample, check_shape
from noah_jax.noah.attachment import Attachment, attachments
from noah_jax.noah.params import Params, Population
from noah_jax.noah.sampling import factors, latent_bits
from noah_jax.noah.sampling.joining import METHODS, Chance, Draft, Invitation


def sample(
    key: PRNGKeyArray,
    params: Params,
    population: Population,
    num_edges: int,
    max_size: int,
    *,
    method: str | None = None,
) -> Sample:
    """Draws independent hyperedges, as rows of node indices that start with the seed.

    A hyperedge depends on the key and on its own number alone, so these are the first ones that `generate` gives.

    Args:
        key: the source of randomness.
        params: fitted or written down.
        population: ``data.population``, or from `unpack`.
        num_edges: static under ``jit``.
        max_size: the row length, static under ``jit``. Longer hyperedges are cut and flagged in ``overflow``.
        method: ``poisson``, the default, takes time in proportion to the output. ``bernoulli`` tosses a coin per
            node. Both have the same law.

    Returns:
        ``members``, padded with −1, their ``mask``, and an ``overflow`` flag per hyperedge.

    Example:
        >>> draw = jax.jit(noah_jax.sample, static_argnums=(3, 4))
        >>> members, mask, overflow = draw(key, state.params, data.population, 100, 64)
        >>> members.shape, bool(overflow.any())
        ((100, 64), False)
    """
    check_shape(num_edges, max_size)
    if method not in (None, *METHODS):
        raise InputError(f"there is no method {excerpt(method)}; choose from {', '.join(METHODS)}")
    return Sample.from_sizes(*draw(key, (params, population), 0, num_edges, num_edges, max_size, method or "poisson"))


def draw(
    key: PRNGKeyArray,
    model: tuple[Params, Population],
    first: Int[Array, ""] | int,
    count: Int[Array, ""] | int,
    num_rows: int,
    max_size: int,
    method: str = "poisson",
) -> tuple[Int[Array, "num_rows max_size"], Int[Array, " num_rows"]]:
    """The members and true sizes of ``count`` hyperedges from number ``first`` on. Further rows hold only seeds."""
    params, (core, fringe) = jax.tree.map(jnp.asarray, model)
    chex.assert_shape(params.seed_logits, core.nodes.shape)
    chex.assert_shape([params.core_logits, params.fringe_logits], (core.attributes.shape[1], 2, 2))
    for_seeds, for_core, for_fringe, *for_bits = (Chance(s, first, count) for s in streams(key, 3 + len(core.terms)))
    to_core, to_fringe = (_with_bits_drawn(for_bits, own) for own in attachments(params, Population(core, fringe)))
    join, edges = METHODS[method], jnp.arange(num_rows, dtype=jnp.int32)

    def values_of(edge: Array, node: Array, pattern: Array, seed_values: tuple[Array, ...] = ()) -> tuple[Array, ...]:
        """Each term's values for members of core groups. Without those of their seeds, they are the seeds."""
        found = []
        for index, term in enumerate(to_core.sources):
            values = term.take(pattern).values_by_row()
            if term.affinity.redraw == "hyperedge":
                if seed_values:
                    seed_bits = lookup(seed_values[index], edge)
                    values = latent_bits.chance_given_joining(term, to_core.params[index], values, seed_bits)
                values = latent_bits.drawn_in_hyperedge(for_bits[index].stream, values, first + edge, node)
            found.append(values)
        return tuple(found)

    # 1. A seed, by π.
    place = pick_category(params.seed_logits, for_seeds.of(edges[None], jnp.arange(2)[:, None]))
    seed, seed_pattern = lookup(core.nodes, place), lookup(core.pattern, place)
    seed_values = values_of(edges, seed, seed_pattern)
    draft = Draft(jnp.pad(seed[:, None], ((0, 0), (0, max_size - 1))), jnp.ones_like(seed), None)

    # 2. Each other core node, by p(seed, node).
    invitation = Invitation(core, factors.of_seeds(to_core, lookup(core.attributes, seed_pattern), seed_values), seed)
    if len(fringe.nodes) == 0:
        return join(for_core, draft, invitation)[:2]
    summary = factors.summariser(to_fringe, core)

    def summary_of(edge: Array, node: Array, pattern: Array) -> factors.Summary:
        return summary(pattern, values_of(edge, node, pattern, seed_values))

    draft = draft._replace(sums=summary(seed_pattern, seed_values))
    members, sizes, sums = join(for_core, draft, invitation._replace(summary_of=summary_of))

    # 3. Each fringe node, by q(core group, node).
    mean = jax.tree.map(lambda total: total / jnp.expand_dims(sizes, range(1, total.ndim)), sums)
    invitation = Invitation(fringe, factors.of_groups(to_fringe, mean), seed)
    return join(for_fringe, Draft(members, sizes, None), invitation)[:2]


def _with_bits_drawn(chances: list[Chance], attachment: Attachment) -> Attachment:
    sources, targets = (
        tuple(latent_bits.drawn_once(chance.stream, term) for chance, term in zip(chances, terms, strict=True))
        for terms in (attachment.sources, attachment.targets)
    )
    return attachment._replace(sources=sources, targets=targets)
