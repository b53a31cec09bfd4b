"""HyperPA (Do, Yoon, Hooi and Shin, KDD 2020): a new node joins groups in proportion to the groups' degrees."""

import numpy as np
from jaxtyping import Int, PRNGKeyArray
from scipy.special import gammaln

from noah_jax.compute.keys import numpy_rng
from noah_jax.compute.training import Runtime
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.models.baselines.draws import sampler_of
from noah_jax.models.generator import Fitted, Generator
from noah_jax.models.settings import Settings


def edges_brought(real: Edges, num_nodes: int) -> Int[np.ndarray, " num_nodes"]:
    """For each node, the number of hyperedges in which it is the member that appeared last."""
    appearance = np.full(num_nodes, len(real.members))
    np.minimum.at(appearance, real.members, np.arange(len(real.members)))
    latest = np.maximum.reduceat(appearance[real.members], real.offsets[:-1])
    return np.bincount(real.members[latest], minlength=num_nodes)


def sample(key: PRNGKeyArray, brought: Int[np.ndarray, " num_nodes"], sizes: Int[np.ndarray, " num_edges"]) -> Edges:
    rng, num_nodes = numpy_rng(key), len(brought)
    num_pairs = min(max(1, int(sizes.max()) // 2), num_nodes // 2)
    edges = [[2 * pair, 2 * pair + 1] for pair in range(num_pairs)]
    by_size = {2: list(edges)} if edges else {}
    for node in range(2 * num_pairs, num_nodes):
        wanted = sizes[rng.integers(len(sizes), size=brought[rng.integers(num_nodes)])]
        created = [[*draw_group(rng, by_size, size - 1, node), node] for size in wanted.tolist()]
        for edge in created:
            by_size.setdefault(len(edge), []).append(edge)
        edges += created
    return Edges.from_lists(edges).as_sets()


def draw_group(rng: np.random.Generator, by_size: dict[int, list[list[int]]], size: int, num_nodes: int) -> list[int]:
    """A set of nodes, in proportion to the number of hyperedges that contain it.

    Picking a hyperedge in proportion to its number of such subsets, then one of those, needs no table of subsets.
    """
    if size == 0:
        return []
    hosts = np.array([host for host in by_size if host >= size])
    if len(hosts) == 0:
        return rng.choice(num_nodes, min(size, num_nodes), replace=False).tolist()
    log_weight = np.log([len(by_size[host]) for host in hosts]) + gammaln(hosts + 1) - gammaln(hosts - size + 1)
    bucket = by_size[hosts[np.argmax(log_weight + rng.gumbel(size=len(hosts)))]]
    return rng.permutation(bucket[rng.integers(len(bucket))])[:size].tolist()


def _fit(key: PRNGKeyArray, hypergraph: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    brought = edges_brought(edges_of(hypergraph), hypergraph.num_nodes)
    return [Fitted({"brought": brought, "sizes": hypergraph.sizes})]


GENERATOR = Generator(
    "HyperPA",
    {},
    _fit,
    sampler_of(lambda key, brought, sizes, **_: sample(key, brought, sizes), keeps_identity=False),
    {"brought": "i nodes", "sizes": "i edges"},
    uses_edge_order=True,
)
