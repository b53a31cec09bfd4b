"""How the core or the fringe attaches: the 2×2 tables' log probabilities plus those of the typed columns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from noah_jax.affinities.forms.tables import Logits
from noah_jax.affinities.terms import Mix, Term, embedded, log_attraction, log_self_attraction
from noah_jax.base.numerics import materialized
from noah_jax.noah.params import Params, Population


class Attachment(NamedTuple):
    """``sources`` has a row for each core pattern, and ``targets`` for each pattern of the part that joins."""

    logits: Logits
    params: tuple[Any, ...]
    sources: tuple[Term, ...]
    targets: tuple[Term, ...]

    def with_terms(
        self, by_tables: Float[Array, "count num_targets"], patterns: Int[Array, " num_sources"], mix: Mix | None = None
    ) -> Float[Array, "count num_targets"]:
        """log p for seeds of the given patterns, or with ``mix`` log q for groups of them."""
        for params, sources, targets in zip(self.params, self.sources, self.targets, strict=True):
            by_tables += log_attraction(params, sources.take(patterns), targets, mix)
        return materialized(jnp.minimum(by_tables, 0)) if self.params else by_tables

    def with_own_terms(self, by_tables: Float[Array, " num_targets"]) -> Float[Array, " num_targets"]:
        """log p between two nodes of one pattern."""
        total = sum(map(log_self_attraction, self.params, self.targets), by_tables)
        return jnp.minimum(total, 0) if self.params else total


def attachments(params: Params, population: Population) -> tuple[Attachment, Attachment]:
    """That of the core, and that of the fringe."""
    core, fringe = (embedded(part.terms, params.embeddings) for part in population)
    return (
        Attachment(params.core_logits, params.core_terms, core, core),
        Attachment(params.fringe_logits, params.fringe_terms, core, fringe),
    )
