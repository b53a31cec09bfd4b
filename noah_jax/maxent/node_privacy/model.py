"""The fit that protects nodes, and its samples, as the jobs call them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.compute.keys import numpy_rng
from noah_jax.data.columns import attribute_names
from noah_jax.data.hypergraph import NO_NODE_TABLE, Hypergraph, bare_nodes, edges_of, take_nodes, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.interface.generator import Fitted, Model, NodePrivacy
from noah_jax.interface.guarantee import Guarantee
from noah_jax.interface.settings import Settings
from noah_jax.io.file import File
from noah_jax.io.options import ReadOptions
from noah_jax.io.text import load_json
from noah_jax.maxent.node_privacy.fields import as_stored, from_stored, levels_of_fields
from noah_jax.maxent.node_privacy.population import Population, draw_levels, nodes_with, population_from, summary_for
from noah_jax.maxent.node_privacy.release import release
from noah_jax.maxent.node_privacy.schema import cells_of
from noah_jax.maxent.privacy.noise import Budget
from noah_jax.maxent.sampler import Runner, length_for

# With fewer nodes than so many deviations of the whole noise, a correlation is off by 0.2 or more.
_LEAST_NODES = 150
_RNG_PATH = 7  # which no other job gives to `numpy_rng`

ARRAYS = {
    "num_nodes": "i",
    "degree_values": "i degrees",
    "degree_counts": "f degrees",
    "size_values": "i sizes",
    "size_counts": "f sizes",
    "field": "i levels",
    "closes": "b levels",
    "attracts": "b levels",
    "shares": "f levels",
    "cap": "f",
    "weight_shares": "f levels",
    "middle_size": "f",
    "leanings": "f levels",
    "correlations": "f 2 levels",
    "singles": "i singles",
    "covariance": "f singles singles",
}


def fit(real: Hypergraph, guarantee: Guarantee, settings: Settings) -> tuple[Hypergraph, Fitted]:
    public = _schema(settings["schema"])
    table = cells_of(real := _without_gaps(real), public)
    names = [cells.said["name"] for cells in table]
    _check_can_be_kept(real, names, public)
    if unknown := sorted(set(public).difference(names)):
        raise InputError(
            f"the schema has the column {excerpt(unknown[0])}, but the table has {listing(names) or 'none'}"
        )
    budget = Budget(guarantee, names_values=bool(table))
    least_nodes = _LEAST_NODES * budget.deviation(1)
    released = release(real, table, budget)

    population, rules = population_from(released), as_stored(released.fields)
    shown = attribute_names(rules) if table else real.attribute_names
    faults = []
    if population.num_nodes < least_nodes:
        faults.append(f"the model is mostly noise, since this epsilon needs some {round(least_nodes, -1):,.0f} nodes")
    if lost := [excerpt(name) for name in names if name not in {field.name for field in released.fields}]:
        faults.append(
            f"left out {listing(lost)}, since too few nodes have like values there to name any; if the possible values "
            "are public, list them in a --schema"
        )
    chosen = {"schema": json.dumps(public, sort_keys=True) if public else None}
    fitted = Fitted(
        population._asdict(), chosen=chosen, warning=". Also, ".join(faults), num_edges=population.num_edges
    )
    return bare_nodes([], np.zeros((0, len(shown)), bool), shown, rules), fitted


def _check_can_be_kept(real: Hypergraph, names: Sequence[str], public: Mapping[str, Sequence]) -> None:
    """What a sample would lose in silence is refused."""
    if not names and any(column.missing.any() for column in real.columns):
        raise InputError(
            "the matrix of attributes has missing values, which --protect=nodes keeps only in a table; give it a "
            "header and a column node, and name it by --attributes"
        )
    for name in (rule["column"] for rule in real.encoding if rule.get("given") and rule["column"] not in public):
        raise InputError(f"--protect=nodes takes the cuts of {excerpt(name)} from a --schema; list them there")


def _schema(given: str | None) -> Mapping[str, Sequence]:
    """JSON, or the path of such a file."""
    text = given or "{}"
    schema = load_json(
        text if text.lstrip().startswith("{") else File(Path(text), ReadOptions(), []).text, "the schema"
    )

    def is_valid(values: object) -> bool:
        if not isinstance(values, list) or not values:
            return False
        are_numbers = all(type(value) in (int, float) and np.isfinite(value) for value in values)
        return all(isinstance(value, str) and value for value in values) or (are_numbers and len(set(values)) > 1)

    if not (isinstance(schema, dict) and all(map(is_valid, schema.values()))):
        raise InputError(
            'the schema needs a list for each column, of its values or of the ends of its ranges, as in {"dept": '
            '["Sales", "Support"], "age": [18, 30, 50, 70]}'
        )
    return schema


def _without_gaps(real: Hypergraph) -> Hypergraph:
    """Without a table, an unused row number is a node only because some member has a higher one."""
    if real.roster_doubt != NO_NODE_TABLE:
        return real
    used, members = np.unique(real.members, return_inverse=True)
    return with_edges(take_nodes(real, used, range(len(used))), Edges(edges_of(real).offsets, members))


def draw(key: PRNGKeyArray, model: Model, num_nodes: int, num_edges: int) -> Hypergraph:
    population, rng = Population(**model.parameters), numpy_rng(key, _RNG_PATH)
    if not model.settings["use_attributes"]:
        population = population._replace(attracts=np.zeros_like(population.attracts))
    held = draw_levels(rng, population, num_nodes)
    seen = bare_nodes(range(num_nodes), held, list(map(str, range(held.shape[1]))))
    summary = summary_for(rng, population, seen, num_edges)
    length = length_for(summary, model.settings["steps"], model.settings["sweeps"])
    return with_edges(
        nodes_with(rng, model.nodes, population.levels, held), Runner(seen, summary.traits)(key, summary, length).edges
    )


def check(model: Model) -> None:
    population, fields = Population(**model.parameters), from_stored(model.nodes.encoding)
    num_levels = len(levels_of_fields(fields).field) if fields else model.nodes.num_attributes
    if len(population.field) != num_levels or (population.singles >= num_levels).any() or model.nodes.num_nodes:
        raise ValueError("its levels do not fit its columns")
    is_in_order, shares = np.isin(np.diff(population.field, prepend=0), (0, 1)).all(), population.shares
    if not (is_in_order and ((shares >= 0) & (shares <= 1)).all()):
        raise ValueError("its levels are out of order or of range")
    amounts = (population.degree_counts.sum(), population.size_counts.sum(), population.size_values.min())
    if min(*amounts, population.cap) <= 0:
        raise ValueError("it has no degrees or no sizes")


NODE_PRIVACY = NodePrivacy(fit, draw, ARRAYS, check)
