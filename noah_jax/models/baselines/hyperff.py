"""HyperFF (Kook, Ko and Shin, ICDM 2020): each new node starts a forest fire."""

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError
from noah_jax.models.baselines.draws import sampler_of
from noah_jax.models.generator import Fitted, Generator
from noah_jax.models.settings import Setting, grid

# Past this the fires have run away, and the hypergraph would fill the memory.
_MAX_MEMBERSHIPS_PER_NODE = 5000


def sample(key: PRNGKeyArray, num_nodes: int, burning: float, expanding: float) -> Edges:
    rng = numpy_rng(key)
    ties: list[list[int]] = [[]]
    edges: list[list[int]] = []
    num_memberships = 0
    for node in range(1, num_nodes):
        burned = fire(rng, ties, int(rng.integers(node)), burning)
        created = [[node, *fire(rng, ties, start, expanding)] for start in burned]
        edges += created
        num_memberships += sum(map(len, created))
        if num_memberships > _MAX_MEMBERSHIPS_PER_NODE * num_nodes:
            raise InputError("HyperFF's fires burn nearly everything; lower --burning or --expanding")
        for other in burned:
            ties[other].append(node)
        ties.append(burned)
    return Edges.from_lists(edges).as_sets()


def fire(rng: np.random.Generator, ties: list[list[int]], start: int, spread: float) -> list[int]:
    """Each burned node ignites a geometric number, with mean spread / (1 − spread), of unburned neighbours."""
    order, burned = [start], {start}
    for node in order:
        if count := rng.geometric(1 - spread) - 1:
            fresh = [other for other in ties[node] if other not in burned]
            ignited = [fresh[index] for index in rng.permutation(len(fresh))[:count]]
            order += ignited  # the list is also the queue
            burned.update(ignited)
    return order


GENERATOR = Generator(
    "HyperFF",
    {
        "burning": Setting(float, 0.45, "The burning probability p.", 0, 0.999),
        "expanding": Setting(float, 0.2, "The expanding probability q.", 0, 0.999),
    },
    lambda *_: [Fitted({})],
    sampler_of(sample, keeps_identity=False),
    {},
    grid=grid(burning=(0.42, 0.45, 0.48), expanding=(0.1, 0.2, 0.3)),
)
