"""What a generator is, and what it leaves when fitted."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from noah_jax.affinities.terms import Term
from noah_jax.compute.training import Runtime
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import UNDIVIDED, Division
from noah_jax.data.sources import SourceColumn, bits_at
from noah_jax.errors import InputError, warn
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.settings import Setting, Settings
from noah_jax.timelines.record import Timelines


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A fitted generator.

    Attributes:
        name: as given to `fit`.
        parameters: the arrays that sampling needs.
        settings: every setting of the fit, defaults included.
        nodes: the node ids, attributes and encoding, without hyperedges. A model that protects nodes has none.
        num_edges: how many hyperedges were fitted. After a private fit, it is a noisy count.
        loss_history: the loss at each step. Empty if the model has no loss.
        loss: that of the kept parameters, which need not be the last. NaN if it is not known.
        terms: the columns that have an affinity other than 2×2 tables.
        timelines: how often and when the real hyperedges came, if the data says so. ``num_edges`` then counts the
            distinct ones.

    Example:
        >>> model.name, model.num_edges, model.settings["recipe"]
        ('noah', 600, 'paper')
    """

    name: str
    parameters: Mapping[str, np.ndarray]
    settings: Settings
    nodes: Hypergraph
    num_edges: int
    loss_history: Float[np.ndarray, " num_steps"]
    loss: float = math.nan
    terms: tuple[Term, ...] = ()
    timelines: Timelines | None = None

    @property
    def bits(self) -> Bool[np.ndarray, "num_nodes num_bits"]:
        """The yes-or-no facts about each node that the model sees, beside its terms."""
        return bits_at(self.nodes, self.parameters.get("bits", slice(None)))

    def __repr__(self) -> str:
        timelines = f", {len(self.timelines.sizes)} timelines" if self.timelines else ""
        return f"Model({self.name}, {self.nodes.num_nodes} nodes, {self.nodes.num_attributes} attributes{timelines})"


class Fitted(NamedTuple):
    """One outcome of a fit. ``chosen`` holds the settings in which it differs from the others."""

    parameters: Mapping[str, Any]
    loss_history: np.ndarray | Sequence[float] = ()
    chosen: Settings = MappingProxyType({})
    loss: float = math.nan
    warning: str = ""  # to give if this outcome is kept
    terms: tuple[Term, ...] = ()
    num_edges: int = 0  # a private fit's noisy count; any other stands for the input's number


class Request(NamedTuple):
    """What to generate. Without ``num_edges``, a generator gives its natural number."""

    num_edges: int | None = None
    independent: bool = False
    mesh: Mesh | None = None
    division: Division = UNDIVIDED  # a generator that divides gives only this process's parts
    is_for_replicas: bool = False  # then each range of as many as were fitted goes to nodes of its own
    containing: tuple[int, ...] = ()  # distinct nodes that each hyperedge is to hold


# A sampler is set up once for a model, and yields a hypergraph in chunks for each key.
Sampler = Callable[[PRNGKeyArray], Iterator[Edges]]


class Effects(NamedTuple):
    """What a model has learnt about attributes, for the report."""

    title: str
    explanation: str
    column_names: Sequence[str]
    values: Float[np.ndarray, "num_attributes num_columns"]  # as shown
    log_ratios: Float[np.ndarray, "num_attributes num_columns"]  # as coloured: 0 means no effect


class Attraction(NamedTuple):
    """How one source column's values attract, all else being equal."""

    part: str  # of the nodes, as in "a core node"
    nodes: Bool[np.ndarray, " num_nodes"]  # who is in that part
    level: Int[np.ndarray, " num_nodes"]
    log_factors: Float[np.ndarray, "num_levels num_levels"]  # by the group's level, then the joining node's


class Prepared(NamedTuple):
    """A model that is laid out for sampling. Any params of the same shapes can be sampled on that layout."""

    params: Any
    sampler_at: Callable[[Any, Request], Sampler]

    def sampler(self, request: Request) -> Sampler:
        return self.sampler_at(self.params, request)


class Roles(NamedTuple):
    """What a model knows of each node besides its attributes. What it does not tell apart is 0 for all."""

    can_start: Bool[np.ndarray, " num_nodes"]  # whether it can be a hyperedge's first member
    part: Int[np.ndarray, " num_nodes"]  # which of a term's two fits lets it join
    community: Int[np.ndarray, " num_nodes"]
    degree: Int[np.ndarray, " num_nodes"]


class NewNodes(NamedTuple):
    """Other nodes for a model. The *donor* of each is the fitted node whose role it takes."""

    nodes: Hypergraph
    terms: tuple[Term, ...]  # the model's, with a row for each new node
    donors: Int[np.ndarray, " num_new"]


class Moving(NamedTuple):
    """What the jobs need of a model to move it to other nodes.

    Attributes:
        roles: of its nodes.
        on_new_nodes: the model for other nodes, on request with its hyperedges as large as they were.
    """

    roles: Callable[[Model], Roles]
    on_new_nodes: Callable[[PRNGKeyArray, Model, NewNodes, bool], Model]


class Steering(NamedTuple):
    """What the jobs need of a model to change its effects.

    Attributes:
        params_type: the named tuple of its params, to which any term can be added.
        prepare: lays it out for sampling.
        with_bits_scaled: multiplies a column's effect in the parameters that are not a term's.
        keeps_structure: whether it keeps the input's sizes, degrees and communities, whatever its factors are.
        group_fit: the field of its params whose source is a group of nodes and not a single one, if there is one.
    """

    params_type: Any
    prepare: Callable[[Model], Prepared]
    with_bits_scaled: Callable[[Model, SourceColumn, float], Model]
    keeps_structure: bool
    group_fit: str | None = None


class NodePrivacy(NamedTuple):
    """A fit that protects the nodes. Its model has none, and each sample makes its own.

    Attributes:
        release: the only part that sees the real data. It gives what is protected, and warnings for the owner.
        fit: from what was released, a table that has the columns and no row, and parameters that include ``num_nodes``.
        draw: a sample with so many nodes and hyperedges.
        arrays: as in `Generator`, and so is ``check``.
    """

    release: Callable[[Hypergraph, Guarantee, Settings], tuple[Any, list[str]]]
    fit: Callable[[Any], tuple[Hypergraph, Fitted]]
    draw: Callable[[PRNGKeyArray, Model, int, int], Hypergraph]
    arrays: Mapping[str, str]
    check: Callable[[Model], None]


class PrivateFit(NamedTuple):
    """A fit that protects the hyperedges, in two halves. Each gets the nodes as a hypergraph without hyperedges.

    Attributes:
        settle_delta: what is left of a guarantee, once a noisy count of the people has chosen δ or has checked it.
        release: the only half that sees the hyperedges. All that it returns is protected.
        fit: from what was released.
        of_nodes: the fit that protects the nodes instead.
    """

    settle_delta: Callable[[Guarantee, bool, int], Guarantee]
    release: Callable[[Edges, Hypergraph, Guarantee, Settings], Any]
    fit: Callable[[PRNGKeyArray, Hypergraph, Any, Settings, Runtime], Fitted]
    of_nodes: NodePrivacy


@dataclasses.dataclass(frozen=True)
class Generator:
    """The interface behind ``--model``.

    Attributes:
        label: the name in the literature.
        settings: what its fit takes, by name.
        fit: gives one outcome, or several for `fit` to choose from by their average rank.
        sampler: sets up generation.
        arrays: the dtype kind and the axes of each parameter, as in ``"f nodes 2"``, to check a model file by.
        optional: the same for those that a model may lack. The terms' parameters are left to ``check``.
        check: raises `ValueError` if well-shaped parameters still make no sense.
        grid: the settings that the paper searches.
        uses_edge_order: whether the order of the input's hyperedges means something to it.
        has_exact_degrees: whether its samples promise them. It is then fitted on all repeats, unless the user objects.
        divides: whether it can fit a stream or a share of the hyperedges, and draw any part of a sample on its own.
        can_hold_nodes: whether it obeys a request for hyperedges that hold given nodes.
        score: the log-probability of each hyperedge, −inf where it cannot be produced. On request, it may leave out
            what depends on the size alone.
        effects: its tables for the report.
        attraction: for a model, gives a function from a column to the factors between its values.
        moving: set if it can be moved to other nodes.
        steering: set if its effects can be changed too.
        private: set if it can be fitted with a guarantee of privacy.
    """

    label: str
    settings: Mapping[str, Setting]
    fit: Callable[[PRNGKeyArray, Hypergraph, Settings, Runtime], Sequence[Fitted]]
    sampler: Callable[[Model, Request], Sampler]
    arrays: Mapping[str, str]
    check: Callable[[Model], None] = lambda model: None
    optional: Mapping[str, str] = dataclasses.field(default_factory=dict)
    grid: Sequence[Settings] = ({},)
    uses_edge_order: bool = False
    has_exact_degrees: bool = False
    divides: bool = False
    can_hold_nodes: bool = False
    score: Callable[[PRNGKeyArray, Model, Hypergraph, bool], Float[np.ndarray, " num_edges"]] | None = None
    effects: Callable[[Model], list[Effects]] | None = None
    attraction: Callable[[Model], Callable[[SourceColumn], list[Attraction]]] | None = None
    moving: Moving | None = None
    steering: Steering | None = None
    private: PrivateFit | None = None

    @property
    def defaults(self) -> dict[str, Any]:
        return {name: setting.default for name, setting in self.settings.items()}


def check_arrays(model: Model, needed: Mapping[str, str], optional: Mapping[str, str]) -> None:
    """Raises `ValueError` unless the parameters have the kinds and the shapes that a `Generator` lists."""
    arrays, nodes = {**needed, **optional}, model.nodes
    named = {name for name in model.parameters if "/" not in name}  # the others are the terms'
    if type(model.num_edges) is not int or model.num_edges < 0 or not set(needed) <= named <= set(arrays):
        raise ValueError("its list of parameters is wrong")
    lengths = {
        "nodes": nodes.num_nodes,
        "edges": model.num_edges,
        "attributes": (num_bits := model.bits.shape[1]),
        "tables": max(num_bits, 1),
    }
    for name, array in model.parameters.items():
        kind, *axes = arrays[name].split() if name in named else ["f", *map(str, array.shape)]
        # An axis whose length is not known yet takes it from the first array that has it.
        pairs = zip(axes, array.shape, strict=False)
        shape = tuple(int(axis) if axis.isdigit() else lengths.setdefault(axis, length) for axis, length in pairs)
        if array.dtype.kind != kind or array.ndim != len(axes) or array.shape != shape:
            raise ValueError(f"{name} has the wrong shape or type")
        if not np.isfinite(array).all() or (kind == "i" and (array < 0).any()):
            raise ValueError(f"{name} has values out of range")


def packed(name: str, generator: Generator, hypergraph: Hypergraph, own: Fitted) -> Model:
    """A model from a caller's params. Like a file's, they are checked."""
    parameters = {label: np.asarray(value) for label, value in own.parameters.items()}
    nodes, settings = with_edges(hypergraph, Edges.from_lists([])), {**generator.defaults, **own.chosen}
    model = Model(name, parameters, settings, nodes, hypergraph.num_edges, np.zeros(0, np.float32), terms=own.terms)
    try:
        check_arrays(model, generator.arrays, generator.optional)
        generator.check(model)
    except ValueError as error:
        raise InputError(f"these params make no model, since {error}; give pack what you gave prepare") from None
    if own.warning:
        warn(own.warning)
    return model


# ----------------------------------------
# The degrees and sizes of the input, which several models keep as parameters.


COUNTS = {"degrees": "i nodes", "sizes": "i edges"}


def counts_of(hypergraph: Hypergraph) -> dict[str, np.ndarray]:
    return {"degrees": hypergraph.degrees.astype(np.int32), "sizes": hypergraph.sizes.astype(np.int32)}


def check_counts(model: Model) -> None:
    degrees, sizes = (model.parameters[name] for name in COUNTS)
    if degrees.sum() != sizes.sum() or not 1 <= sizes.min() <= sizes.max() <= np.count_nonzero(degrees):
        raise ValueError("the degrees do not fit the sizes")


def fit_counts(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    return [Fitted(counts_of(hypergraph))]
