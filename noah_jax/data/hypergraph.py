"""The immutable attributed hypergraph."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from noah_jax.compute.processes import ALONE, Processes
from noah_jax.data.columns import Cell, Column, Rule, attribute_names, binary_view
from noah_jax.data.events import Events, Times, Weights, checked_marks
from noah_jax.data.pieces import OverallCounts, count_overall, largest_size
from noah_jax.data.ragged import Edges
from noah_jax.errors import MAX_EDGE_SIZE, InputError, check_attribute_shape, check_can_be_held, excerpt, most_nodes_for

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NodeId = int | str

NO_NODE_TABLE = "there is none; name one that lists every node with --attributes, or give attributes in Python"
# From this share on, repeats are a large part of the data. The paper's datasets have under a tenth.
_MANY_REPEATS = 0.25


class Written(NamedTuple):
    """A node table as text, with the columns that were left out too."""

    columns: Mapping[str, Sequence[Cell]]
    rows: Int[np.ndarray, " num_nodes"]  # −1 for a node that has none
    declared: Mapping[str, Rule]  # by column, what the user has said of it
    are_names_secret: bool = False  # as the keys of records are, since one node can have a key of its own


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Hypergraph:
    """Hyperedges over the nodes ``0 .. num_nodes - 1``, which have binary attributes.

    Build one with `from_edges` or `noah_jax.read`. Hyperedges are non-empty sorted sets, and may repeat.

    Attributes:
        offsets: hyperedge ``i`` is ``members[offsets[i]:offsets[i + 1]]``.
        members: node indices.
        attributes: one row per node.
        node_ids: the name of each node in the user's files.
        attribute_names: the name of each attribute.
        encoding: the rules that turned a table's columns into the attributes.
        notes: what was cleaned on reading.
        columns: the source columns with their raw values, one for each rule. Empty if the input had only bits.
        roster_doubt: why the list of nodes may depend on the hyperedges, with the cure. Empty if a node table gave it.
        read_declared: reads its files again by declared settings alone, for a private fit. None if it had no files.
        privacy: the guarantee of the model, if this is a sample of a private one. `write` records it.
        times: of each hyperedge, as numbers or as ``numpy.datetime64``. None if the input had none.
        weights: of each hyperedge, or None.
        time_zone: the zone that the dates named, if any. The times are then in UTC.
        copies: in a sample on synthetic nodes, which copy of the input each node is in. None if there is only one.
        written: the node table before its cells were given a meaning, for a fit that may not trust those choices.
        processes: the processes that each hold a share of the hyperedges. Only the command makes such shares, and only
            ``overall`` and ``degrees`` count all of them.

    Example:
        >>> real.num_nodes, real.attribute_names[0], real.edge_list()[0][0][:1]
        (120, 'dept=Design', 'p')
    """

    offsets: Int[np.ndarray, " num_edges+1"]
    members: Int[np.ndarray, " num_memberships"]
    attributes: Bool[np.ndarray, "num_nodes num_attributes"]
    node_ids: Sequence[NodeId]
    attribute_names: tuple[str, ...]
    encoding: tuple[Mapping[str, Any], ...] = ()
    notes: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()
    roster_doubt: str = ""
    processes: Processes = ALONE
    read_declared: Callable[[Hypergraph, bool], Hypergraph] | None = None
    privacy: Mapping[str, Any] | None = None
    written: Written | None = None
    times: Times | None = None
    weights: Weights | None = None
    copies: Int[np.ndarray, " num_nodes"] | None = None
    time_zone: str | None = None

    def __post_init__(self) -> None:
        if np.asarray(self.attributes).dtype != bool and not np.isin(self.attributes, (0, 1)).all():
            raise InputError("the attributes must be 0 or 1; give numbers as a table's column, or cut them first")
        for name, dtype in (("offsets", np.int64), ("members", np.int32), ("attributes", bool)):
            view = np.asarray(getattr(self, name), dtype).view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)
        if self.times is not None and "/" in (zone := str(getattr(next(iter(self.times), None), "tzinfo", ""))):
            object.__setattr__(self, "time_zone", zone)
        for name in ("times", "weights"):
            if getattr(self, name) is not None:
                view = checked_marks(name, getattr(self, name), self.num_edges).view()
                view.flags.writeable = False
                object.__setattr__(self, name, view)
        if self.attributes.shape != (len(self.node_ids), len(self.attribute_names)):
            raise InputError(
                f"the attributes have shape {self.attributes.shape}, but there are {len(self.node_ids)} node "
                f"ids and {len(self.attribute_names)} attribute names; give one id a row and one name a column"
            )
        if self.columns and not self._follows_columns():  # as when a caller has replaced the attributes
            object.__setattr__(self, "columns", ())
            object.__setattr__(self, "written", None)
        if largest_size(edges_of(self)) > MAX_EDGE_SIZE:
            raise InputError(f"the limit is {MAX_EDGE_SIZE:,} nodes in a hyperedge; leave out the largest hyperedges")

    def _follows_columns(self) -> bool:
        return (
            [len(column.codes) for column in self.columns] == [self.num_nodes] * len(self.encoding)
            and attribute_names(self.encoding) == self.attribute_names
            and np.array_equal(binary_view(self.columns, self.encoding, self.num_nodes), self.attributes)
        )

    @staticmethod
    def from_edges(
        edges: Iterable[Iterable[NodeId]],
        attributes: ArrayLike | None = None,
        *,
        node_ids: Sequence[NodeId] | None = None,
        attribute_names: Sequence[str] | None = None,
        times: Any = None,
        weights: Any = None,
    ) -> Hypergraph:
        """Builds a hypergraph from sets of nodes and a 0/1 matrix with one row per node.

        Args:
            edges: the members of each hyperedge, as indices from 0 or by their ids, as `edge_list` gives them.
            attributes: default: none.
            node_ids: default: the indices, or the ids that the hyperedges have.
            attribute_names: default: ``attribute_0`` and so on.
            times: a number or a date for each hyperedge.
            weights: a number for each hyperedge.

        Returns:
            The hypergraph.

        Example:
            >>> noah_jax.Hypergraph.from_edges([[0, 1], [1, 2]], [[1], [0], [1]], attribute_names=["senior"])
            Hypergraph(3 nodes, 2 hyperedges, 1 attributes)
        """
        doubt = NO_NODE_TABLE if attributes is None and node_ids is None else ""
        if node_ids is not None:
            node_ids = tuple(map(_plain, node_ids))
            if len(set(node_ids)) < len(node_ids) or not all(isinstance(name, NodeId) for name in node_ids):
                raise InputError("node ids must be distinct integers or strings")
        rows, node_ids = _as_indices([list(map(_plain, edge)) for edge in edges], node_ids, attributes is not None)
        needed = max((max(row) + 1 for row in rows), default=0)
        if attributes is None:
            num_nodes = needed if node_ids is None else len(node_ids)
            check_attribute_shape(num_nodes, 0, "the hyperedges")
            attributes = np.zeros((num_nodes, 0), bool)
        matrix = np.array(attributes)
        if matrix.ndim != 2 or not np.isin(matrix, (0, 1)).all():
            raise InputError("the attributes must be a matrix of 0 and 1, with one row per node")
        if needed > len(matrix):
            raise InputError(f"node {needed - 1} is out of range for {len(matrix)} nodes; count from 0")
        names = default_attribute_names(matrix.shape[1]) if attribute_names is None else attribute_names
        ids = range(len(matrix)) if node_ids is None else node_ids
        sets, names = Edges.from_lists(rows).as_sets(), tuple(map(str, names))
        return Hypergraph(*sets, matrix, ids, names, roster_doubt=doubt, times=times, weights=weights)

    @property
    def num_nodes(self) -> int:
        return self.attributes.shape[0]

    @property
    def num_attributes(self) -> int:
        return self.attributes.shape[1]

    @property
    def num_edges(self) -> int:
        return len(self.offsets) - 1

    @property
    def num_memberships(self) -> int:
        return len(self.members)

    @property
    def sizes(self) -> Int[np.ndarray, " num_edges"]:
        return np.diff(self.offsets)

    @property
    def degrees(self) -> Int[np.ndarray, " num_nodes"]:
        return self.overall.degrees.copy()

    @functools.cached_property
    def overall(self) -> OverallCounts:
        """With several processes, all have to ask for it at the same point."""
        return count_overall(edges_of(self), self.num_nodes, self.processes)

    def edge_list(self) -> list[list[NodeId]]:
        """The hyperedges, in the user's own node ids."""
        return [[self.node_ids[node] for node in edge] for edge in edges_of(self).to_lists()]

    def __repr__(self) -> str:
        counts = f"{self.num_nodes} nodes, {self.num_edges} hyperedges, {self.num_attributes} attributes"
        marks = " and ".join(f"{name}s" for name in events_of(self).marks)
        return f"Hypergraph({counts}{f', with {marks}' * bool(marks)})"


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _as_indices(
    rows: list[list[Any]], node_ids: Sequence[NodeId] | None, has_attributes: bool
) -> tuple[list[list[int]], Sequence[NodeId] | None]:
    """Members are indices if they can be, and else ids."""
    for number, row in enumerate(rows):
        if not row or not all(isinstance(member, NodeId) for member in row):
            raise InputError(f"hyperedge {number} is {excerpt(row)}; give one or more nodes, as integers or strings")
    members = {member for row in rows for member in row}
    limit = len(node_ids) if node_ids is not None else math.inf if has_attributes else most_nodes_for(len(members))
    are_indices = all(isinstance(member, int) and 0 <= member < limit for member in members)
    if node_ids is None and not are_indices:
        if has_attributes:
            raise InputError("the members are no indices from 0; say with node_ids whose each row of attributes is")
        node_ids = tuple(sorted(members, key=natural_key))
    index = {name: node for node, name in enumerate(node_ids or ())}
    unknown = sorted(members.difference(index), key=natural_key)
    may_be_ids = not unknown and list(index) == sorted(index, key=natural_key)  # as those of a file are
    if are_indices and may_be_ids and any(index[member] != member for member in members):
        raise InputError(
            "the members may be indices or node_ids; give the ids as strings, or list node_ids in another order"
        )
    if not are_indices and unknown:
        raise InputError(
            f"node {excerpt(unknown[-1])} is out of range for {len(index)} nodes, and is no node id either"
        )
    return rows if are_indices else [[index[member] for member in row] for row in rows], node_ids


def natural_key(label: NodeId) -> tuple:
    """Sorts integers first and by value, then text with ``n2`` before ``n10``."""
    if isinstance(label, int):
        return (0, label)
    return (1, re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), label), label)


def default_attribute_names(count: int) -> tuple[str, ...]:
    return tuple(f"attribute_{index}" for index in range(count))


def bare_nodes(
    ids: Sequence[NodeId],
    attributes: Bool[np.ndarray, "num_nodes num_attributes"],
    names: Sequence[str],
    rules: Sequence[Mapping[str, Any]] = (),
    columns: Sequence[Column] = (),
    written: Written | None = None,
) -> Hypergraph:
    """A hypergraph without hyperedges."""
    ids = ids if isinstance(ids, range) else tuple(ids)
    return Hypergraph(
        *Edges.from_lists([]), attributes, ids, tuple(names), tuple(rules), (), tuple(columns), written=written
    )


def take_nodes(nodes: Hypergraph, rows: Int[np.ndarray, " num_taken"], ids: Sequence[NodeId]) -> Hypergraph:
    """Some nodes under new ids, without hyperedges. Row −1 is a node without any value."""
    attributes = nodes.attributes[rows] if nodes.num_nodes else np.zeros((len(rows), nodes.num_attributes), bool)
    attributes[rows < 0] = False
    columns = [column.take(rows) for column in nodes.columns]
    written = nodes.written and nodes.written._replace(rows=np.append(nodes.written.rows, -1)[rows])
    return bare_nodes(ids, attributes, nodes.attribute_names, nodes.encoding, columns, written)


def on_nodes_of(nodes: Hypergraph, other: Hypergraph) -> Hypergraph:
    """The other's hyperedges on the given nodes, which must have all its ids."""
    has_same_table = other.node_ids is nodes.node_ids and other.columns is nodes.columns
    if has_same_table and np.array_equal(nodes.attributes, other.attributes):
        return other  # with the counts that it has taken
    edges = edges_of(other)
    if tuple(nodes.node_ids) != tuple(other.node_ids):
        if not set(nodes.node_ids).issuperset(other.node_ids):
            raise InputError(
                f"the node ids differ ({nodes.num_nodes} and {other.num_nodes} nodes); "
                "read the second file with noah_jax.read(path, nodes=first)"
            )
        place = {name: node for node, name in enumerate(nodes.node_ids)}
        edges = Edges(
            edges.offsets, np.array([place[name] for name in other.node_ids], np.int32)[edges.members]
        ).as_sets()
    return with_events(nodes, events_of(other)._replace(edges=edges), other.processes)


def edges_of(hypergraph: Hypergraph) -> Edges:
    return Edges(hypergraph.offsets, hypergraph.members)


def events_of(hypergraph: Hypergraph) -> Events:
    return Events(edges_of(hypergraph), hypergraph.times, hypergraph.weights)


def with_edges(nodes: Hypergraph, edges: Edges, processes: Processes = ALONE) -> Hypergraph:
    """The same nodes under other hyperedges, which are all there are unless other processes have more."""
    return with_events(nodes, Events(edges), processes)


def with_events(nodes: Hypergraph, events: Events, processes: Processes = ALONE) -> Hypergraph:
    (offsets, members), times, weights = events
    result = dataclasses.replace(
        nodes,
        offsets=offsets,
        members=members,
        times=times,
        weights=weights,
        notes=(),
        processes=processes,
        columns=(),
        read_declared=None,
    )
    object.__setattr__(result, "columns", nodes.columns)  # they were checked when the nodes were made
    return result


def without_gaps(hypergraph: Hypergraph) -> Hypergraph:
    """Without a table, an unused row number is a node only because some member has a higher one."""
    if hypergraph.roster_doubt != NO_NODE_TABLE:
        return hypergraph
    used, members = np.unique(hypergraph.members, return_inverse=True)
    return with_edges(take_nodes(hypergraph, used, range(len(used))), Edges(hypergraph.offsets, members))


def has_many_repeats(hypergraph: Hypergraph) -> bool:
    """Then they count as weights. Data that is streamed or shared is not searched for them."""
    if hypergraph.processes.size > 1 or hypergraph.overall.is_large:
        return False
    return len(np.unique(edges_of(hypergraph).fingerprints())) <= (1 - _MANY_REPEATS) * hypergraph.num_edges


def in_canonical_order(hypergraph: Hypergraph) -> Hypergraph:
    """The same hyperedges in an order that depends on their members alone, and not on a file's rows."""
    edges = edges_of(hypergraph)
    return with_edges(hypergraph, edges.take(np.argsort(edges.fingerprints())))


def edge_by_node(edges: Edges, num_nodes: int, dtype: type = np.float64) -> csr_array:
    """The sparse incidence matrix, with one row per hyperedge."""
    from scipy.sparse import csr_array

    check_can_be_held(len(edges.members), "this work")
    ones: np.ndarray = np.ones(len(edges.members), dtype)
    return csr_array((ones, edges.members, edges.offsets.astype(np.int32)), (edges.num_edges, num_nodes))
