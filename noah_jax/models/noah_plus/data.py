"""`prepare`: from a hypergraph and its communities to the arrays that the pure functions take."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from noah_jax.affinities.affinity import Affinity
from noah_jax.affinities.choice import Choice, Design, as_text, choose_design
from noah_jax.affinities.names import BINARY
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.lengths import lengthened
from noah_jax.compute.numerics import lookup, materialized
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.padded import Sizes, check_learnt, checked_learnt_shape
from noah_jax.data.ragged import Edges, spans
from noah_jax.data.sources import bits_at, bits_for, source_columns
from noah_jax.errors import InputError
from noah_jax.models.columns import MOST_LEVELS, most_common
from noah_jax.models.noah_plus.population import PlusPopulation, make_population, padded_population

# ----------------------------------------
# Minibatches of memberships, in a shape that one large hyperedge does not widen for all.
#
# The memberships are ordered by the size of their hyperedges, and row i of a batch takes its *target* from the i-th
# of equal parts of that order. That is stratified sampling. A row has *entries* for the target's fellow members, as
# many as the largest hyperedge of its part needs, and the entries of all rows lie end to end.


class Rows(NamedTuple):
    by_size: Int[Array, " num_memberships"]
    firsts: Int[Array, " batch_size+1"]  # a part begins within this place of `by_size`,
    fractions: Float[Array, " batch_size"]  # by this much
    lasts: Int[Array, " batch_size"]
    of_entry: Int[Array, " num_entries"]
    place_of_entry: Int[Array, " num_entries"]  # in the hyperedge


def make_rows(edges: Edges, batch_size: int) -> Rows:
    """Runs on the host."""
    sizes, count = np.repeat(edges.sizes, edges.sizes), len(edges.members)
    by_size = np.argsort(sizes, kind="stable")
    firsts, remainders = np.divmod(np.arange(batch_size + 1) * count, batch_size)
    lasts = firsts[1:] - (remainders[1:] == 0)
    widths = sizes[by_size[lasts]]
    of_entry, place = np.repeat(np.arange(batch_size), widths), spans(np.zeros_like(widths), widths)
    fields = (by_size, firsts, remainders[:-1] / batch_size, lasts, of_entry, place)
    return Rows._make(field.astype(np.float32 if field.dtype.kind == "f" else np.int32) for field in fields)


def random_targets(rows: Rows, uniform_draw: Float[Array, " batch_size"]) -> Int[Array, " batch_size"]:
    """Every membership is as likely as any other to be among them."""
    further = rows.fractions + uniform_draw * (rows.firsts[-1] / len(uniform_draw))
    return lookup(rows.by_size, jnp.minimum(rows.firsts[:-1] + further.astype(jnp.int32), rows.lasts))


def targets_in_turn(rows: Rows, turn: Int[Array, ""]) -> tuple[Int[Array, " batch_size"], Bool[Array, " batch_size"]]:
    """Also which of them count. Over `num_turns` turns, each membership counts once."""
    places = rows.firsts[:-1] + turn
    return lookup(rows.by_size, jnp.minimum(places, rows.lasts)), places < rows.firsts[1:]


def num_turns(rows: Rows) -> int:
    return -(-len(rows.by_size) // len(rows.lasts))


def fellow_places(
    rows: Rows, targets: Int[Array, " batch_size"], starts: Int[Array, " batch_size"], sizes: Int[Array, " batch_size"]
) -> Int[Array, " num_entries"]:
    """Each entry's membership, in hyperedges of the given starts and sizes. Spare entries get the target itself."""
    target, start, size = (lookup(materialized(by_row), rows.of_entry) for by_row in (targets, starts, sizes))
    return jnp.where(rows.place_of_entry < size, start + rows.place_of_entry, target)


# ----------------------------------------
# The data of a fit.


# A batch has a table of its rows by the strata, and an entry for each fellow member, which costs far more.
_MAX_TABLE_ENTRIES, _MAX_FELLOWS = 2**23, 2**18
# Memberships in a batch. Large data gets more, so that a fit of 300 steps still sees each about twice.
_SMALLEST_BATCH, _USUAL_BATCH, _LARGEST_BATCH, _STEPS_PER_PASS = 8, 1024, 4096, 128
# A membership costs more with terms, and more still if the patterns' attributes have so many entries.
_BATCH_IF_TYPED, _BATCH_IF_WIDE, _WIDE_ENTRIES = 512, 256, 2**20


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PlusData:
    """A pytree. Only `population` and `with_attributes` are public."""

    population: PlusPopulation
    offsets: Int[Array, " num_edges+1"]
    members: Int[Array, " num_memberships"]
    owners: Int[Array, " num_memberships"]
    rows: Rows
    learnt_shape: tuple[int, int] | None = dataclasses.field(default=None, metadata={"static": True})

    @property
    def num_memberships(self) -> Int[Array, ""]:
        """Without the padding."""
        return self.offsets[-1]

    def with_attributes(self, attributes: Float[Array, "num_nodes num_attributes"]) -> "PlusData":
        """The same hyperedges on attributes from 0 to 1, which gradients reach. It needs ``learnt_attributes``."""
        check_learnt(attributes, self.learnt_shape)
        attributes = jnp.asarray(attributes)
        mean = attributes.mean(0, where=self.population.degrees[:, None] >= 0)
        population = self.population._replace(pattern_attributes=attributes, mean_attributes=mean)
        return dataclasses.replace(self, population=population)


@with_checked_types
def prepare(
    hypergraph: Hypergraph,
    communities: ArrayLike | None = None,
    *,
    population: PlusPopulation | None = None,
    batch_size: int | None = None,
    affinity: Choice = BINARY,
    learnt_attributes: int = 0,
    pad_to: Sizes | None = None,
) -> PlusData:
    """Builds the input of the pure functions. Runs on the host.

    Args:
        hypergraph: the hyperedges to fit or score.
        communities: an index per node, as from `find_communities`. Default: one community.
        population: that of a fit, to score other hyperedges on the same nodes. It has its own communities.
        batch_size: memberships per step. Default: 1,024; fewer with wide attributes or huge hyperedges, and up to
            4,096 on large data.
        affinity: as for `fit`, but the default is bits alone.
        learnt_attributes: this many take the place of the hypergraph's, and ``data.with_attributes`` sets them.
        pad_to: gives data whose shapes depend on these sizes and on the number of attributes alone.

    Returns:
        A pytree, whose ``population`` is the argument of `sample`.

    Example:
        >>> len(noah_plus.prepare(real).population.degrees)
        120
    """
    learnt_shape = checked_learnt_shape(hypergraph, affinity != BINARY, learnt_attributes, pad_to)
    if population is None:
        bits, terms = choose_plus_design(hypergraph, *as_text(affinity))
        unknown = np.zeros((hypergraph.num_nodes, learnt_attributes), bool)
        attributes, labels = (
            unknown if learnt_attributes else bits_at(hypergraph, bits),
            numbered(hypergraph, communities),
        )
        population = make_population(attributes, labels, *hypergraph.overall, terms, unknown.size > 0)
    elif communities is not None or learnt_attributes or pad_to or len(population.stratum) != hypergraph.num_nodes:
        raise InputError("a population needs the nodes that it was made for, and no other communities or layout")
    edges = edges_of(hypergraph)
    batch_size = batch_size or (_padded_batch_size(pad_to) if pad_to else _default_batch_size(edges, population))
    fields: Any = (
        population,
        edges.offsets.astype(np.int32),
        edges.members,
        edges.owners,
        make_rows(edges, batch_size),
    )
    data = dataclasses.replace(PlusData(*fields), learnt_shape=learnt_shape)
    return jax.device_put(_padded(data, pad_to) if pad_to else data)


def numbered(hypergraph: Hypergraph, communities: ArrayLike | None) -> Int[np.ndarray, " num_nodes"]:
    """A caller's communities, from 0 on."""
    labels = np.zeros(hypergraph.num_nodes, int) if communities is None else np.asarray(communities)
    if labels.shape != (hypergraph.num_nodes,) or labels.dtype.kind not in "iu":
        raise InputError(f"the communities must be {hypergraph.num_nodes} integers, one per node")
    return np.unique(labels, return_inverse=True)[1].astype(np.int32)


def _padded(data: PlusData, sizes: Sizes) -> PlusData:
    """The further hyperedges are empty, and the further entries lie past the end of any hyperedge."""
    (num_nodes, num_edges, num_memberships, max_size), rows = sizes, data.rows
    num_patterns = num_nodes if data.learnt_shape else min(num_nodes, 2 ** len(data.population.mean_attributes))
    rows = rows._replace(
        by_size=lengthened(rows.by_size, num_memberships),
        of_entry=lengthened(rows.of_entry, len(rows.lasts) * max_size),
        place_of_entry=lengthened(rows.place_of_entry, len(rows.lasts) * max_size, constant_values=max_size),
    )
    return PlusData(
        padded_population(data.population, num_nodes, num_patterns, max_size),
        lengthened(data.offsets, num_edges + 1, mode="edge"),
        lengthened(data.members, num_memberships),
        lengthened(data.owners, num_memberships),
        rows,
        data.learnt_shape,
    )


def _padded_batch_size(sizes: Sizes) -> int:
    return max(
        min(_USUAL_BATCH, _MAX_TABLE_ENTRIES // sizes.num_nodes, _MAX_FELLOWS // sizes.max_size), _SMALLEST_BATCH
    )


def _default_batch_size(edges: Edges, population: PlusPopulation) -> int:
    if np.size(population.pattern_attributes) > _WIDE_ENTRIES:
        wanted = _BATCH_IF_WIDE
    elif population.terms:
        wanted = _BATCH_IF_TYPED
    else:
        wanted = int(np.clip(len(edges.members) // _STEPS_PER_PASS, _USUAL_BATCH, _LARGEST_BATCH))
    mean_fellows = np.average(edges.sizes, weights=edges.sizes)
    affordable = min(_MAX_TABLE_ENTRIES / len(population.stratum_community), _MAX_FELLOWS / mean_fellows)
    return int(min(wanted, max(affordable, _SMALLEST_BATCH)))


def choose_plus_design(real: Hypergraph, text: str, own: Iterable[Affinity] = ()) -> Design:
    """The terms come on top of all bits. A category's rarest values share a level, to keep its table small."""
    terms = []
    for term in choose_design(real, text, own).terms:
        if term.affinity.name.startswith("latent"):
            raise InputError("latent attributes are for noah and noah-cf; noah-plus has communities in their place")
        if term.values.shape[1] > MOST_LEVELS + 1 and term.affinity.levels > len(term.level):
            kept, level = most_common(term.level[:, 0])
            level = np.where(level < 0, len(kept), level).astype(np.int32)[:, None]
            term = dataclasses.replace(term, values=np.arange(len(kept) + 1, dtype=np.float32)[None], level=level)
        terms.append(term)
    bits = slice(None) if text == BINARY else bits_for(real, source_columns(real))
    return Design(bits, tuple(terms))
