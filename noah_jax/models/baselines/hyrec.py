"""HyRec and SingFit (Choe, Ko, Kwon, Shin and Faloutsos, WWW 2025): a Kronecker product of two random units."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import sparse

from noah_jax.compute.keys import Purpose, key_for
from noah_jax.compute.numerics import matmul
from noah_jax.compute.training import Runtime, State, descend, start, train
from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError
from noah_jax.metrics.structure import squared_singular_values
from noah_jax.models.baselines.draws import sampler_of
from noah_jax.models.generator import Fitted, Generator, Model
from noah_jax.models.settings import LEARNING_RATE, PATIENCE, STEPS, W_DEGREE, W_SIZE, Settings, grid

# This limit gives the shapes of initiator that NoAH's authors record, and the rate of cooling is from their scripts.
_MAX_INITIATOR_CELLS, _ANNEALING_RATE = 1000, 5e-5
# A barely fitted model can be so much denser than its input that a sample would fill the memory.
_MAX_GROWTH = 2000

Theta = Float[Array, "rows columns"]


class Targets(NamedTuple):
    """The input's statistics, in decreasing order."""

    singular_values: Float[Array, " num_values"]
    degrees: Float[Array, " rows**order"]
    sizes: Float[Array, " columns**order"]


def choose_shape(num_nodes: int, num_edges: int) -> tuple[int, int, int]:
    """The initiator's rows and columns, and the order, that cover the incidence matrix most tightly."""

    def root(value: int, order: int) -> int:
        guess = max(round(value ** (1 / order)), 2)
        return guess if guess**order >= value else guess + 1

    shapes = [(root(num_nodes, order), root(num_edges, order), order) for order in range(2, 33)]
    allowed = (shape for shape in shapes if shape[0] * shape[1] < _MAX_INITIATOR_CELLS)
    return min(allowed, key=lambda shape: (shape[0] * shape[1]) ** shape[2])


def prepare(hypergraph: Hypergraph) -> Targets:
    rows, columns, order = choose_shape(hypergraph.num_nodes, hypergraph.num_edges)
    count = max(min(1000, (min(hypergraph.num_nodes, hypergraph.num_edges) - 1) // 2), 1)
    spectrum = squared_singular_values(edge_by_node(edges_of(hypergraph), hypergraph.num_nodes))
    degrees = np.pad(np.sort(hypergraph.degrees)[::-1], (0, rows**order - hypergraph.num_nodes))
    sizes = np.pad(np.sort(hypergraph.sizes)[::-1], (0, columns**order - hypergraph.num_edges))
    return Targets._make(part.astype(np.float32) for part in (np.sqrt(spectrum[:count]), degrees, sizes))


def initiator(theta: Theta, order: int, num_memberships: float | Array) -> Theta:
    """P, scaled so that ‖P‖^(2K) = Z."""
    positive = jax.nn.softplus(theta)
    return num_memberships ** (1 / (2 * order)) * positive / jnp.linalg.norm(positive)


def unit_probabilities(theta: Theta, order: int, num_memberships: float | Array) -> list[Array]:
    base = initiator(theta, order, num_memberships)
    return [jnp.minimum(functools.reduce(jnp.kron, [base] * power), 1) for power in (order - order // 2, order // 2)]


def product_statistics(first: Array, second: Array) -> Targets:
    """The singular values, row sums and column sums of ``first ⊗ second``, which is never formed."""

    def of_unit(unit: Array) -> Targets:
        gram = matmul(unit, unit.T) if unit.shape[0] <= unit.shape[1] else matmul(unit.T, unit)
        squares = jnp.linalg.eigvalsh(gram)
        # The root has no derivative at 0, and below this a value is rounding noise.
        is_zero = squares < 1e-6 * squares[-1] + 1e-6
        return Targets(jnp.where(is_zero, 0, jnp.sqrt(jnp.where(is_zero, 1, squares))), unit.sum(1), unit.sum(0))

    return jax.tree.map(lambda one, other: -jnp.sort(-jnp.kron(one, other)), of_unit(first), of_unit(second))


def init(key: PRNGKeyArray, shape: tuple[int, int], optimizer: optax.GradientTransformation) -> State:
    return start(jax.random.uniform(key, shape), optimizer)


def fit_step(
    key: PRNGKeyArray,
    state: State,
    targets: Targets,
    optimizer: optax.GradientTransformation,
    order: int,
    w_degree: float | Array,
    w_size: float | Array,
) -> tuple[State, Float[Array, ""]]:
    """One epoch of SingFit, on fresh straight-through Gumbel samples of the units."""
    coolings = (state.step // 100).astype(jnp.float32)
    temperature = jnp.maximum(0.1, jnp.exp(-_ANNEALING_RATE * coolings * (50 * (coolings + 1) + 1)))

    def draw(key: PRNGKeyArray, probability: Array) -> Array:
        logit = jnp.log(probability + 1e-20) - jnp.log(jnp.maximum(1 - probability, 1e-20))
        soft = jax.nn.sigmoid((logit + jax.random.logistic(key, logit.shape)) / temperature)
        return soft + jax.lax.stop_gradient((soft > 0.5) - soft)

    def objective(theta: Theta, targets: Targets) -> tuple[Array, Array]:
        units = map(draw, jax.random.split(key), unit_probabilities(theta, order, targets.sizes.sum()))
        errors = [
            jnp.mean((drawn[: len(target)] - target[: len(drawn)]) ** 2)
            for drawn, target in zip(product_statistics(*units), targets, strict=True)
        ]
        loss = errors[0] + w_degree * errors[1] + w_size * errors[2]
        return loss, loss

    return descend(objective, state, targets, optimizer)


def sample(key: PRNGKeyArray, theta: Theta, order: int, num_memberships: int) -> Edges:
    """The non-empty columns of the product. Node indices can reach rows^order − 1."""
    first, second = (sparse.csr_array(np.asarray(unit).T) for unit in sample_units(key, theta, order, num_memberships))
    if first.nnz * second.nnz > _MAX_GROWTH * num_memberships:
        raise InputError(f"this HyRec model is over {_MAX_GROWTH} times as dense as its input; raise --steps")
    product = sparse.kron(first, second, "coo")
    return Edges.from_pairs(product.row, product.col, product.shape[0]).without_empty()


@functools.partial(jax.jit, static_argnames="order")
def sample_units(key: PRNGKeyArray, theta: Theta, order: int, num_memberships: int) -> list[Array]:
    return list(map(jax.random.bernoulli, jax.random.split(key), unit_probabilities(theta, order, num_memberships)))


@dataclasses.dataclass(frozen=True)
class _SingFit:
    shape: tuple[int, int]
    order: int
    learning_rate: float
    w_degree: float
    w_size: float

    def start(self, key: PRNGKeyArray, data: Targets) -> State:
        return init(key_for(key, Purpose.FITTING), self.shape, optax.adam(self.learning_rate))

    def step(self, key: PRNGKeyArray, state: State, data: Targets) -> tuple[State, Array]:
        state, loss = fit_step(key, state, data, optax.adam(self.learning_rate), self.order, self.w_degree, self.w_size)
        return state, loss[None]


def _fit(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    rows, columns, order = choose_shape(hypergraph.num_nodes, hypergraph.num_edges)
    method = _SingFit((rows, columns), order, settings["learning_rate"], settings["w_degree"], settings["w_size"])
    limits = {name: settings[name] for name in ("steps", "patience")}
    theta, history, loss, *_ = train(key, method, prepare(hypergraph), runtime, **limits)
    parameters = {"theta": theta, "order": order, "num_memberships": hypergraph.num_memberships}
    return [Fitted(parameters, history, loss=float(loss))]


def _run(key: PRNGKeyArray, theta: Array, order: np.ndarray, num_memberships: np.ndarray, **_: Any) -> Edges:
    return sample(key, theta, int(order), int(num_memberships))


def _check(model: Model) -> None:
    shape = (*model.parameters["theta"].shape, model.parameters["order"])
    if shape != choose_shape(model.nodes.num_nodes, model.num_edges):
        raise ValueError("the initiator has the wrong shape")


GENERATOR = Generator(
    "HyRec",
    {
        "steps": STEPS.at(10_000),
        "patience": PATIENCE.at(1000),
        "learning_rate": LEARNING_RATE.at(0.01),
        "w_degree": W_DEGREE,
        "w_size": W_SIZE,
    },
    _fit,
    sampler_of(_run, keeps_identity=False),
    {"theta": "f rows columns", "order": "i", "num_memberships": "i"},
    _check,
    grid=grid(w_degree=(0.0, 0.01, 0.1), w_size=(0.0, 1.0, 2.0)),
)
