"""From the features of a group's candidates to their probabilities.

Let x_v be the standardised features of candidate v, of which the first is the logarithm of the walk's chance. With
h_v = relu(x_v A + a), and m = max_v h_v as a summary of all candidates, the logit of v is

    exp(t) · x_v[0] + x_v[1:] · w + relu(h_v + m B) · b.

One more logit, m · c + d, stands for all other nodes. The *walk* is a network with two features and no hidden unit.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from noah_jax.completion.features import NUM_CANDIDATES
from noah_jax.compute.numerics import matmul
from noah_jax.compute.training import State, descend, start

# The examples are split in so many parts, and a network is trained without each. So every example can test one of
# them, which on small data makes the choice between the network and the walk far surer.
NUM_PARTS = 4
# More steps or more units only learn small data by heart. Smaller batches lose on noisy data.
NUM_STEPS, _BATCH, _HIDDEN = 250, 64, 32
# The decay holds the matrices back from learning by heart too.
_LEARNING_RATE, _DECAY = 0.012, 1.0


class Network(NamedTuple):
    """In a fit, each has a leading axis of parts."""

    walk: Float[Array, ""]  # t
    linear: Float[Array, " num_features-1"]  # w
    hidden: Float[Array, "num_features num_hidden"]  # A
    hidden_bias: Float[Array, " num_hidden"]  # a
    by_summary: Float[Array, "num_hidden num_hidden"]  # B
    output: Float[Array, " num_hidden"]  # b
    other: Float[Array, " num_hidden"]  # c
    other_bias: Float[Array, ""]  # d


class Scale(NamedTuple):
    """What standardises the features."""

    mean: Float[Array, " num_features"]
    deviation: Float[Array, " num_features"]


class Examples(NamedTuple):
    """Groups, each with a member that was hidden."""

    features: Float[Array, "count num_candidates num_features"]
    is_candidate: Bool[Array, "count num_candidates"]
    answer: Int[Array, " count"]  # its place among the candidates, or their number if it is not among them
    part: Int[Array, " count"]
    is_for_test: Bool[Array, " count"]


def log_probabilities(
    network: Network,
    scale: Scale,
    features: Float[Array, "count width num_features"],
    is_candidate: Bool[Array, "count width"],
) -> Float[Array, "count width+1"]:
    """Of each candidate, and last of any other node. Candidates beyond the usual number have a share of the last."""
    t, w, A, a, B, b, c, d = network
    x = ((features - scale.mean[None, None]) / scale.deviation[None, None])[:, :, : len(A)]
    h = jax.nn.relu(matmul(x, A) + a[None, None])
    m = (h * is_candidate[:, :, None])[:, :NUM_CANDIDATES].max(1)
    logits = matmul(x, jnp.append(jnp.exp(t), w)) + matmul(jax.nn.relu(h + matmul(m, B)[:, None]), b)
    logits, other = jnp.where(is_candidate, logits, -jnp.inf), (matmul(m, c) + d)[:, None]
    usual, further = logits[:, :NUM_CANDIDATES], logits[:, NUM_CANDIDATES:]
    if further.size:
        further -= jax.nn.relu(jax.nn.logsumexp(further, 1, keepdims=True) - other)
    return jnp.hstack([usual, further, other]) - jax.nn.logsumexp(jnp.hstack([usual, other]), 1, keepdims=True)


by_each_part = jax.vmap(log_probabilities, (0, None, None, None))


def loss(networks: Network, scale: Scale, examples: Examples) -> Float[Array, ""]:
    """The mean surprise at the hidden members, of each network at the parts that it is trained on."""
    rows = jnp.arange(len(examples.answer))
    surprises = -by_each_part(networks, scale, examples.features, examples.is_candidate)[:, rows, examples.answer]
    return jnp.mean(surprises * (examples.part[None] != jnp.arange(NUM_PARTS)[:, None]))


@dataclasses.dataclass(frozen=True)
class Fit:
    """Trains the networks and the walks side by side. All start as the plain walk."""

    def start(self, key: PRNGKeyArray, data: tuple[Scale, Examples]) -> State:
        def as_walks(num_features: int, num_hidden: int) -> Network:
            def zeros(*shape: int) -> Array:
                return jnp.zeros((NUM_PARTS, *shape))

            t, by_unit = zeros() + jnp.log(data[0].deviation[0]), zeros(num_hidden)
            A = jax.random.normal(key, (NUM_PARTS, num_features, num_hidden)) / num_features**0.5
            return Network(
                t, zeros(num_features - 1), A, by_unit, zeros(num_hidden, num_hidden), by_unit, by_unit, zeros()
            )

        return start([as_walks(len(data[0].mean), _HIDDEN), as_walks(2, 0)], _optimizer())

    def step(self, key: PRNGKeyArray, state: State, data: tuple[Scale, Examples]) -> tuple[State, Array]:
        def of_both(both: list[Network], batch: Examples) -> tuple[Array, Array]:
            losses = jnp.stack([loss(own, data[0], batch) for own in both])
            return losses.sum(), losses

        rows = jax.random.randint(key, (_BATCH,), 0, len(data[1].answer))
        return descend(of_both, state, jax.tree.map(lambda array: array[rows], data[1]), _optimizer())


def _optimizer() -> optax.GradientTransformation:
    rate = optax.cosine_decay_schedule(_LEARNING_RATE, NUM_STEPS)
    return optax.adamw(rate, weight_decay=_DECAY, mask=lambda params: jax.tree.map(lambda leaf: leaf.ndim > 2, params))
