"""The built-in example: a made-up company's meetings, drawn by NoAH from written-down parameters.

The meetings are kept in ``example.txt``, since models and checkpoints that were fitted on them have to find the same
ones in every release and on every device.
"""

from importlib import resources

import numpy as np

from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.models.generator import Model
from noah_jax.models.noah.model import make_model

_DEPARTMENTS = {"Design": 20, "Engineering": 45, "Sales": 30, "Support": 25}


def example() -> Hypergraph:
    """600 synthetic meetings of 120 people, who gather by department and by whether they work remotely.

    Returns:
        The same hypergraph at every call.

    Example:
        >>> noah_jax.example()
        Hypergraph(120 nodes, 600 hyperedges, 6 attributes)
    """
    lines = resources.files(__package__).joinpath("example.txt").read_text("ascii").split()
    return with_edges(planted_model().nodes, Edges.from_lists([list(map(int, line.split(","))) for line in lines]))


def planted_model() -> Model:
    """The model that the meetings are a sample of."""
    rng = np.random.default_rng(0)
    department = np.repeat(np.eye(len(_DEPARTMENTS), dtype=bool), list(_DEPARTMENTS.values()), axis=0)
    num_people = len(department)
    remote, senior = rng.random((2, num_people)) < [[0.35], [0.3]]
    people = Hypergraph.from_edges(
        [],
        np.column_stack([department, remote, senior]),
        node_ids=[f"p{number:03}" for number in range(1, num_people + 1)],
        attribute_names=[*(f"dept={name}" for name in _DEPARTMENTS), "remote", "senior"],
    )
    core = senior | (rng.random(num_people) < 0.3)
    gather, lean, rise = [[0.85, 0.2], [0.2, 0.9]], [[0.7, 0.25], [0.25, 0.9]], [[0.3, 0.4], [0.4, 0.6]]
    theta = np.array([gather] * len(_DEPARTMENTS) + [lean, rise])
    weights = rng.lognormal(0, 0.6, core.sum())
    return make_model(people, theta_core=theta, theta_fringe=theta, core=core, seed_probability=weights)
