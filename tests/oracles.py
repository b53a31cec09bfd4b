"""The paper's equations as plain loops in float64, and checks of frequencies."""

import itertools
from collections import Counter

import jax
import numpy as np
from scipy import stats
from scipy.special import expit, softmax

from noah_jax import Affinity, Hypergraph, Params
from noah_jax.data.hypergraph import edges_of

ATTRIBUTES = np.array([[0, 1], [0, 1], [1, 1], [1, 0], [0, 0], [1, 0], [1, 0]], bool)
CORE = np.array([1, 1, 0, 1, 1, 0, 0], bool)


def subsets(items):
    items = list(items)
    return [edge for size in range(1, len(items) + 1) for edge in itertools.combinations(items, size)]


def random_params(rng, num_core, num_attributes, centre=1.0, spread=1.0):
    tables = rng.normal(centre, spread, (2, num_attributes, 2, 2)).astype(np.float32)
    return Params(rng.normal(size=num_core).astype(np.float32), *tables)


def random_hypergraph(rng, num_nodes, num_edges, num_attributes, density=0.5, max_size=6):
    edges = [rng.choice(num_nodes, rng.integers(1, max_size + 1), replace=False) for _ in range(num_edges)]
    return Hypergraph.from_edges(edges, rng.random((num_nodes, num_attributes)) < density)


def affinity(logits, source, target):
    theta = expit(np.asarray(logits, float))
    return np.prod([(1 - g) * t[0, int(x)] + g * t[1, int(x)] for t, g, x in zip(theta, source, target, strict=True)])


def edge_probability(params, attributes, core, edge, footnote=False):
    x, core_nodes = attributes.astype(float), np.flatnonzero(core)
    group = [node for node in edge if core[node]]
    if not group:
        return 0.0
    pi = dict(zip(core_nodes, softmax(np.asarray(params.seed_logits, float)), strict=True))

    def outcome(node, p):
        return p if node in edge else 1 - p

    total = sum(
        pi[s] * np.prod([outcome(c, affinity(params.core_logits, x[s], x[c])) for c in core_nodes if c != s])
        for s in group
    )
    total /= sum(pi[s] for s in group) if footnote else 1
    mean = x[group].mean(0)
    return total * np.prod([outcome(f, affinity(params.fringe_logits, mean, x[f])) for f in np.flatnonzero(~core)])


def drawn_sets(sample):
    members, mask = np.asarray(sample.members), np.asarray(sample.mask)
    rows, counts = np.unique(np.sort(np.where(mask, members, -1), axis=1), axis=0, return_counts=True)
    return Counter({tuple(row[row >= 0].tolist()): count for row, count in zip(rows, counts, strict=True)})


def assert_frequencies(counts, probabilities):
    """A chi-squared test, with the rare outcomes pooled. Correct code fails it for one key in 100,000."""
    assert all(probabilities.get(outcome, 0) > 0 for outcome in counts)
    possible = [outcome for outcome, p in probabilities.items() if p > 0]
    observed = np.array([counts[outcome] for outcome in possible], float)
    expected = np.array([probabilities[outcome] for outcome in possible]) * observed.sum()
    rare = expected < 5
    if rare.any():
        observed, expected = (np.append(part[~rare], part[rare].sum()) for part in (observed, expected))
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1) > 1e-5


def content(hypergraph):
    """What two hypergraphs must share to be the same, whatever their order of nodes and hyperedges."""
    names = np.array(hypergraph.attribute_names, object)
    nodes = {name: set(names[row]) for name, row in zip(hypergraph.node_ids, hypergraph.attributes, strict=True)}
    return Counter(map(frozenset, hypergraph.edge_list())), nodes


def awkward_hypergraphs():
    rng = np.random.default_rng(6)
    few = rng.random((8, 2)) < 0.5
    pairs = [[2 * i, 2 * i + 1] for i in range(2600)]
    return {
        "empty fringe": Hypergraph.from_edges(list(itertools.combinations(range(4), 2)), few[:4]),
        "one core node": Hypergraph.from_edges([[0], [0, 1], [0, 2, 3]], few[:4]),
        "singletons only": Hypergraph.from_edges([[0], [1], [1], [2]], few[:3]),
        "repeats and isolated nodes": Hypergraph.from_edges([[0, 1]] * 5 + [[1, 2]], few),
        "constant attributes": Hypergraph.from_edges([[0, 1], [2, 3, 4]], [[1, 0]] * 5),
        "no attributes": Hypergraph.from_edges([[0, 1], [1, 2, 3], [3, 4]]),
        "3703 attributes": random_hypergraph(rng, 40, 50, 3703, 0.01),
        "5000 nodes among pairs": Hypergraph.from_edges([range(5000), *pairs], rng.random((5200, 3)) < 0.5),
    }


def assert_same(ours, theirs, tolerance=2e-4):
    for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance * np.abs(other).max(initial=0))


def shaken(params, spread=0.5, seed=0):
    rng = np.random.default_rng(seed)
    return jax.tree.map(lambda leaf: np.asarray(leaf) + rng.normal(0, spread, np.shape(leaf)).astype("f"), params)


def sets_of(hypergraph):
    return Counter(map(tuple, edges_of(hypergraph).to_lists()))


def near(params, source, target):
    return jax.nn.log_sigmoid(params["level"] - jax.nn.softplus(params["slope"]) * abs(source - target))


NEAR = Affinity("near", lambda key, values, log_rate: {"level": log_rate, "slope": jax.numpy.zeros(())}, near)


def dense_regression(hypergraph, alike):
    """β and its standard errors from explicit n × n arrays. ``alike`` has one bool matrix for each column."""
    w = np.zeros((hypergraph.num_nodes,) * 2)
    groups = [np.array(edge) for edge in edges_of(hypergraph).to_lists() if len(edge) > 1]
    for edge in groups:
        w[np.ix_(edge, edge)] += 1 / (len(edge) - 1)
    np.fill_diagonal(w, 0)
    used = w.any(1)
    is_pair = np.outer(used, used) & ~np.eye(len(w), dtype=bool)
    x = np.array(alike, float)
    a, beta = np.log(np.where(used, w.sum(1), 1) / np.sqrt(w.sum())), np.zeros(len(x))
    for _ in range(200):
        mu = is_pair * np.exp(a[:, None] + a[None] + np.tensordot(beta, x, 1))
        between_nodes, across = mu + np.diag(mu.sum(1) + ~used), (mu * x).sum(2)
        hessian = np.block([[between_nodes, across.T], [across, np.tensordot(mu * x, x, [(1, 2), (1, 2)]) / 2]])
        step = np.linalg.solve(hessian, np.append((w - mu).sum(1), ((w - mu) * x).sum((1, 2)) / 2))
        a, beta = np.split(np.append(a, beta) + step / max(abs(step).max(), 1), [len(a)])
        if abs(step).max() < 1e-9:
            break
    p = np.linalg.solve(between_nodes, across.T).T
    centred = is_pair * (x - p[:, :, None] - p[:, None])
    f = np.tensordot(np.linalg.inv(np.tensordot(mu * centred, centred, [(1, 2), (1, 2)]) / 2), centred, 1)
    g = f * (w - mu)
    by_pairs = (g**2).sum((1, 2)) / 2
    by_edges = sum((f[:, edge][:, :, edge].sum((1, 2)) / 2 / (len(edge) - 1)) ** 2 for edge in groups)
    return beta, np.sqrt(np.max([(g.sum(2) ** 2).sum(1) - by_pairs, by_pairs, by_edges], axis=0))
