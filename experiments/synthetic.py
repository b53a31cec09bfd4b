"""Made-up hypergraphs: large ones for the benchmarks, and small ones with planted effects."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noah_jax import Hypergraph
from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import default_attribute_names, edges_of, with_edges
from noah_jax.data.pieces import pieces
from noah_jax.data.ragged import Edges
from noah_jax.io.columns.encoding import encode, infer_rules
from noah_jax.io.columns.table import Table
from noah_jax.io.options import ReadOptions
from noah_jax.io.writing.lines import line_formatter
from noah_jax.io.writing.staging import open_text


def one_hot(num_nodes: int, num_edges: int, num_classes: int = 16, seed: int = 0) -> Hypergraph:
    """Sizes of mean 5, skewed degrees, and 70% of each hyperedge's members from one class."""
    edges = _mostly_one_class(np.random.default_rng(seed), num_nodes, num_edges, num_classes)
    attributes = np.eye(num_classes, dtype=bool)[np.arange(num_nodes) % num_classes]
    return Hypergraph(*edges, attributes, range(num_nodes), default_attribute_names(num_classes))


def committees(num_nodes: int = 600, num_edges: int = 400, years: int = 5, seed: int = 0) -> Hypergraph:
    """Groups of 10 to 30, mostly of one class. Each comes back for some years, with a fifth of its members replaced."""
    rng, rows, classes = np.random.default_rng(seed), list[np.ndarray](), np.arange(num_nodes) % 4
    for number in range(num_edges):
        if number % years == 0:
            size, weights = rng.integers(10, 31), np.where(classes == rng.integers(4), 6.0, 1.0)
        last = rows[-1] if number % years else np.zeros(0, int)
        kept, chances = rng.permutation(last)[: size - size // 5], weights * ~np.isin(np.arange(num_nodes), last)
        rows.append(np.append(kept, rng.choice(num_nodes, size - len(kept), replace=False, p=chances / chances.sum())))
    return Hypergraph.from_edges(rows, np.eye(4, dtype=bool)[classes])


def write_in_parts(folder: Path, num_nodes: int, num_edges: int, num_parts: int, num_classes: int = 16) -> None:
    """Such data as a folder in parts, with the class as one column. It is never in memory whole."""
    (folder / "hyperedges").mkdir(parents=True)
    rows = (f"{node},class {node % num_classes}\n" for node in range(num_nodes))
    (folder / "nodes.csv").write_text("node,class\n" + "".join(rows))
    as_lines = line_formatter(range(num_nodes))

    def write(part: int) -> None:
        edges = _mostly_one_class(np.random.default_rng(part), num_nodes, num_edges // num_parts, num_classes)
        with open_text(folder / "hyperedges" / f"part-{part:05}.txt") as file:
            file.writelines(map(as_lines, pieces(edges)))

    list(in_order(write, range(num_parts)))


def _mostly_one_class(rng: np.random.Generator, num_nodes: int, num_edges: int, num_classes: int) -> Edges:
    sizes = 2 + rng.poisson(3, num_edges)
    own_class = np.repeat(rng.integers(num_classes, size=num_edges, dtype=np.int32), sizes)
    classes = np.where(
        rng.random(len(own_class)) < 0.7, own_class, rng.integers(num_classes, size=len(own_class), dtype=np.int32)
    )
    members = (rng.random(len(own_class)) ** 2 * (num_nodes // num_classes)).astype(np.int32) * num_classes + classes
    return Edges.from_sizes(sizes, members).as_sets()


def all_distinct(num_nodes: int, num_edges: int, num_attributes: int = 64, seed: int = 0) -> Hypergraph:
    """The same hyperedges, with fair coins as further attributes, so that no two nodes share a pattern."""
    base = one_hot(num_nodes, num_edges, seed=seed)
    coins = np.random.default_rng(seed).random((num_nodes, num_attributes - base.num_attributes)) < 0.5
    attributes = np.hstack([base.attributes, coins])
    return Hypergraph(base.offsets, base.members, attributes, base.node_ids, default_attribute_names(num_attributes))


def with_columns(edges: Edges, columns: Mapping[str, np.ndarray]) -> Hypergraph:
    """As if the columns had been read from a table."""
    cells: dict[str, Any] = {name: list(map(str, values.tolist())) for name, values in columns.items()}
    table = Table("the planted table", cells, len(next(iter(columns.values()))))
    return with_edges(encode(table, infer_rules(table, ReadOptions(), []), []), edges)


def around_seeds(rng: np.random.Generator, chances: np.ndarray, num_edges: int) -> Edges:
    """A uniform seed s, whom each node v joins with probability ``chances[s, v]``."""
    seeds = rng.integers(len(chances), size=num_edges)
    joins = rng.random((num_edges, len(chances))) < chances[seeds]
    joins[np.arange(num_edges), seeds] = True
    edges, nodes = np.nonzero(joins)
    return Edges.from_pairs(edges, nodes, num_edges)


def close_in_age(num_nodes: int = 800, num_edges: int = 3000, seed: int = 0) -> Hypergraph:
    """Ages from 18 to 80. A node joins the seed with probability 0.04 exp(−gap² / 18)."""
    rng = np.random.default_rng(seed)
    ages = rng.uniform(18, 80, num_nodes).round(1)
    return with_columns(
        around_seeds(rng, 0.04 * np.exp(-((ages[:, None] - ages[None]) ** 2) / 18), num_edges), {"age": ages}
    )


def with_ratio(
    ratio: float = 12.0, num_nodes: int = 400, num_edges: int = 4000, seed: int = 0, teams: int = 4
) -> Hypergraph:
    """A node is ``ratio`` times as likely to join a seed of its own team. The other two columns do not matter."""
    rng = np.random.default_rng(seed)
    team = rng.choice([f"team {number}" for number in range(teams)], num_nodes)
    chances = np.where(team[:, None] == team[None], ratio, 1.0)
    columns = {"team": team, "remote": rng.choice(["yes", "no"], num_nodes), "site": rng.choice(list("ABC"), num_nodes)}
    return with_columns(around_seeds(rng, chances * 3 / chances.sum(1).mean(), num_edges), columns)


class Planted(NamedTuple):
    """The factors by which a node is likelier to join a seed of its own team, and one of its own floor."""

    team: float
    floor: float
    mean_size: float
    overlap: float = 0.0  # the share of nodes whose floor is that of their team

    def draw(self, num_edges: int, seed: int, num_nodes: int = 200) -> Hypergraph:
        """The nodes are the same for every seed."""
        rng = np.random.default_rng(0)
        team, floor = rng.integers(4, size=(2, num_nodes))
        floor = np.where(rng.random(num_nodes) < self.overlap, team, floor)
        chances = self.team ** (team[:, None] == team[None]) * self.floor ** (floor[:, None] == floor[None])
        chances = chances * (self.mean_size - 1) / chances.sum(1).mean()
        columns = {"team": np.char.add("team ", team.astype(str)), "floor": np.char.add("floor ", floor.astype(str))}
        return with_columns(around_seeds(np.random.default_rng([1, seed]), chances, num_edges), columns)


PLANTED = {
    "small hyperedges": Planted(12.0, 1.0, 2.5),
    "large hyperedges": Planted(4.0, 1.0, 11.0),
    "heterophily": Planted(0.3, 1.0, 4.0),
    "heterophily in large hyperedges": Planted(6.0, 0.5, 8.0),
    "correlated columns": Planted(5.0, 2.0, 4.0, overlap=0.7),
}


def with_random_columns(real: Hypergraph, count: int, rng: np.random.Generator) -> Hypergraph:
    """Adds categories of two to five values that mean nothing, named ``random 0`` and so on."""
    blocks, names = [real.attributes], list(real.attribute_names)
    for index in range(count):
        num_values = int(rng.integers(2, 6))
        values = rng.choice(num_values, real.num_nodes, p=rng.dirichlet(np.full(num_values, 2.0)))
        blocks.append(np.eye(num_values, dtype=bool)[values])
        names += [f"random {index}={value}" for value in range(num_values)]
    return dataclasses.replace(real, attributes=np.hstack(blocks), attribute_names=tuple(names))


def typed_columns(num_nodes: int, num_edges: int, seed: int = 0) -> Hypergraph:
    """Three numbers and two categories. Members are near each other in the first number, and mostly of one class."""
    rng, base = np.random.default_rng(seed), one_hot(num_nodes, num_edges, seed=seed)
    centres = np.repeat(rng.integers(num_nodes // 16, size=num_edges), base.sizes)
    rows = (centres + rng.normal(0, num_nodes / 400, len(centres))).astype(int) % (num_nodes // 16)
    columns = {
        "age": (18 + 62 * np.arange(num_nodes) / num_nodes).round(3),
        "income": rng.lognormal(10, 1, num_nodes).round(),
        "score": rng.normal(size=num_nodes).round(4),
        "class": np.char.add("class ", (np.arange(num_nodes) % 16).astype(str)),
        "region": rng.choice([f"region {number}" for number in range(8)], num_nodes),
    }
    return with_columns(Edges.from_sizes(base.sizes, rows * 16 + base.members % 16).as_sets(), columns)


def many_numbers(num_nodes: int, num_edges: int, num_columns: int, seed: int = 0) -> Hypergraph:
    """Columns of numbers that have nothing to do with the hyperedges."""
    rng = np.random.default_rng(seed)
    columns = {f"x{index}": rng.normal(size=num_nodes).round(3) for index in range(num_columns)}
    return with_columns(edges_of(close_in_age(num_nodes, num_edges)), columns)


def many_teams(num_teams: int, num_edges: int, seed: int = 0) -> Hypergraph:
    """Triples within teams of 40. The 14 attributes are random, so few nodes share a pattern."""
    rng = np.random.default_rng(seed)
    edges = [40 * team + rng.choice(40, 3, replace=False) for team in rng.integers(num_teams, size=num_edges)]
    return Hypergraph.from_edges(edges, rng.random((40 * num_teams, 14)) < 0.5)
