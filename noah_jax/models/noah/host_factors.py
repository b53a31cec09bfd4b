"""A source's log factors in NumPy, for the host's sampler: log p = base + slope · bits + Σ_l by_level[l, level]."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.special import expit

from noah_jax.affinities.offset import OFFSET
from noah_jax.affinities.terms import Term, embedded, log_factors, table_of, toward_mean
from noah_jax.base.compiling import compiled_quickly
from noah_jax.models.noah.params import AnyParams, Population, TypedParams

_MAX_TABLE_LEVELS = 1024
_embedded, _table_of = compiled_quickly(embedded), compiled_quickly(table_of)
_log_factors = jax.jit(log_factors, static_argnums=0)


class Factors(NamedTuple):
    base: Float[np.ndarray, " count"]
    slope: Float[np.ndarray, "count num_attributes"]
    by_level: list[Float[np.ndarray, "count num_columns num_levels"]]


@dataclasses.dataclass(frozen=True)
class HostAttachment:
    """``bits`` and ``terms`` describe the core's patterns."""

    theta: Float[np.ndarray, "num_attributes 2 2"]
    bits: Float[np.ndarray, "num_patterns num_attributes"]
    terms: tuple[Term, ...]
    params: tuple[Any, ...]
    tables: tuple[np.ndarray | None, ...]

    @property
    def redraws(self) -> bool:
        return any(term.affinity.redraw == "hyperedge" for term in self.terms)

    def of_seeds(self, patterns: Int[np.ndarray, " count"], drawn: np.ndarray | None = None) -> Factors:
        by_level = [
            self._at_values(index, drawn)
            if drawn is not None and term.affinity.redraw == "hyperedge"
            else self._at_patterns(index, patterns)
            for index, term in enumerate(self.terms)
        ]
        return self._with_tables(self.bits[patterns], by_level)

    def of_groups(self, patterns: Int[np.ndarray, " count"], mix: sparse.csr_array, drawn: Any = None) -> Factors:
        """Row i of ``mix`` holds the share of each of the patterns in group i."""
        by_level = []
        for index, term in enumerate(self.terms):
            if term.affinity.of_mean:
                is_drawn = term.affinity.redraw == "hyperedge"
                by_level.append(self._at_values(index, drawn if is_drawn else mix @ _values(term, patterns)))
            else:
                rows = np.exp(self._at_patterns(index, patterns))
                by_level.append(np.log(mix @ rows.reshape(len(rows), -1) + 1e-20).reshape(-1, *rows.shape[1:]))
            if term.affinity.toward_mean:
                by_level[-1] = by_level[-1] + self._at_values(index, mix @ _values(term, patterns), of_mean=True)
        return self._with_tables(mix @ self.bits[patterns], by_level)

    def with_bits_drawn(self, rng: np.random.Generator) -> tuple[Term, ...]:
        """NoAH-X: one draw of the latent bits serves a whole hypergraph."""
        return tuple(
            dataclasses.replace(term, values=(rng.random(term.values.shape) < term.values).astype(np.float32))
            if term.affinity.redraw == "once"
            else term
            for term in self.terms
        )

    def draw_bits(self, rng: np.random.Generator, patterns: np.ndarray, seed_bits: Any = None) -> np.ndarray:
        """NoAH-X+: the bits that nodes have in one hyperedge; given the seed's, those of nodes that joined it."""
        index = [term.affinity.redraw for term in self.terms].index("hyperedge")
        chance = _values(self.terms[index], patterns)
        if seed_bits is not None:
            ends = np.tile(np.array([0, 1], np.float32), (chance.shape[1], 1))
            without, with_bit = np.moveaxis(np.exp(self._at_values(index, seed_bits, ends)), 2, 0)
            chance = chance * with_bit / (chance * with_bit + (1 - chance) * without)
        return (rng.random(chance.shape) < chance).astype(np.float32)

    def _with_tables(self, share: np.ndarray, by_level: list[np.ndarray]) -> Factors:
        absent, present = (
            np.log((1 - share) * self.theta[None, :, 0, x] + share * self.theta[None, :, 1, x] + 1e-37) for x in (0, 1)
        )
        return Factors(absent.sum(1), present - absent, by_level)

    def _at_patterns(self, index: int, patterns: np.ndarray) -> np.ndarray:
        term, table = self.terms[index], self.tables[index]
        if table is None:
            return self._at_values(index, _values(term, patterns))
        return table[np.arange(len(table))[None], term.level[patterns]]

    def _at_values(self, index: int, sources: np.ndarray, targets: Any = None, of_mean: bool = False) -> np.ndarray:
        """Padded to a power of 2, so that few shapes are compiled."""
        term, length = self.terms[index], max(1 << (len(sources) - 1).bit_length(), 64)
        padded = np.pad(sources.astype(np.float32), ((0, length - len(sources)), (0, 0)), "edge")
        affinity = toward_mean(term.affinity) if of_mean else term.affinity
        found = _log_factors(affinity, self.params[index], padded, term.values if targets is None else targets)
        return np.asarray(found, np.float32)[: len(sources)]


def _values(term: Term, patterns: np.ndarray) -> Float[np.ndarray, "count num_columns"]:
    return np.take_along_axis(term.values.T, term.level[patterns], 0)


def host_attachments(params: AnyParams, population: Population) -> list[HostAttachment]:
    """That of the core, and that of the fringe."""
    typed, terms = TypedParams(*params), population.core.terms
    if any(term.affinity.embedding for term in terms):
        terms = jax.device_get(_embedded(terms, typed.embeddings))
    return [
        HostAttachment(
            expit(np.asarray(logits, np.float32)),
            np.asarray(population.core.attributes),
            terms,
            own,
            tuple(map(host_table, terms, own)),
        )
        for logits, own in ((typed.core_logits, typed.core_terms), (typed.fringe_logits, typed.fringe_terms))
    ]


def host_table(term: Term, params: Any) -> Float[np.ndarray, "num_columns num_levels num_levels"] | None:
    """None if it would be large, or if the values change."""
    if term.affinity == OFFSET:
        return np.asarray(params, np.float32)
    if term.values.shape[1] > _MAX_TABLE_LEVELS or term.affinity.redraw != "never":
        return None
    return np.asarray(_table_of(term.take(np.zeros(1, int)), params), np.float32)
