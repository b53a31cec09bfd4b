"""A summary as named arrays."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Int

from noah_jax.data.hypergraph import Hypergraph, bare_nodes, edges_of, with_edges
from noah_jax.data.sources import bits_at, source_columns
from noah_jax.maxent.design import Design
from noah_jax.maxent.features import num_sums
from noah_jax.maxent.margins import Margins, are_possible
from noah_jax.maxent.summary import Goal, Summary
from noah_jax.maxent.traits import MOST_SINGLES, Traits
from noah_jax.models.counts import COUNTS
from noah_jax.models.interface import Model

ARRAYS = {
    **COUNTS,
    "singles": "i singles",
    "pools": "b pools attributes",
    "means": "f singles",
    "shared_by_chance": "f pools",
    "single_weights": "f 4",
    "pool_weights": "f pools",
    "across_weight": "f",
    "radius": "f",
    "bucket_ends": "i ends",
    "targets": "f sums",
    "noise": "f",
    "distinct": "b",
    "bits": "i bits",
}


def to_arrays(summary: Summary) -> dict[str, np.ndarray]:
    margins, traits, (design, targets, noise), distinct = summary
    named = {**margins._asdict(), **traits._asdict(), **design._asdict(), "targets": targets, "noise": noise}
    return {name: np.asarray(array) for name, array in {**named, "distinct": distinct}.items()}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Summary:
    margins, traits, design = ([arrays[name] for name in kind._fields] for kind in (Margins, Traits, Design))
    goal = Goal(Design._make(design), arrays["targets"], arrays["noise"])
    return Summary(Margins._make(margins), Traits._make(traits), goal, bool(arrays["distinct"]))


def as_seen(real: Hypergraph, bits: Int[np.ndarray, " num_bits"]) -> Hypergraph:
    """With the model's bits for its attributes, each in a column that has the name of its source."""
    if np.array_equal(bits, range(real.num_attributes)):
        return real
    stems = [f"{index}=" for index, (_, span) in enumerate(source_columns(real)) for _ in range(span.start, span.stop)]
    names = [stems[bit % real.num_attributes] + str(bit) for bit in bits.tolist()]
    return with_edges(bare_nodes(real.node_ids, bits_at(real, bits), names), edges_of(real))


def nodes_of(model: Model) -> Hypergraph:
    return as_seen(model.nodes, model.parameters["bits"])


def check(model: Model) -> None:
    margins, (singles, _), (design, targets, _), _ = from_arrays(model.parameters)
    if not are_possible(margins):
        raise ValueError("the degrees do not fit the sizes")
    if len(singles) > MOST_SINGLES or (singles >= model.bits.shape[1]).any():
        raise ValueError("its single attributes are wrong")
    if len(targets) != num_sums(design) or (np.diff(design.bucket_ends) <= 0).any() or design.radius <= 0:
        raise ValueError("its sums do not fit its design")
