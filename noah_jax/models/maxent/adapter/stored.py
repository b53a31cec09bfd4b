"""A fitted model as named arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from noah_jax.models.counts import COUNTS
from noah_jax.models.interface import Model
from noah_jax.models.maxent.control import Goal
from noah_jax.models.maxent.features import Design, num_sums
from noah_jax.models.maxent.margins import Margins, are_possible
from noah_jax.models.maxent.traits import MOST_SINGLES, Traits

ARRAYS = {
    **COUNTS,
    "singles": "i singles",
    "pools": "b pools attributes",
    "means": "f singles",
    "shared_by_chance": "f pools",
    "single_weights": "f 4",
    "pool_weights": "f pools",
    "across_weight": "f",
    "bucket_ends": "i ends",
    "targets": "f sums",
    "noise": "f",
    "theta": "f sums",
}


class Stored(NamedTuple):
    margins: Margins
    traits: Traits
    goal: Goal
    theta: Float[np.ndarray, " num_sums"]


def to_arrays(stored: Stored) -> dict[str, np.ndarray]:
    margins, traits, (design, targets, noise), theta = stored
    named = {**margins._asdict(), **traits._asdict(), **design._asdict()}
    return {
        name: np.asarray(array) for name, array in {**named, "targets": targets, "noise": noise, "theta": theta}.items()
    }


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Stored:
    def named(kind: type[Margins | Traits | Design]) -> list[np.ndarray]:
        return [arrays[name] for name in kind._fields]

    goal = Goal(Design._make(named(Design)), arrays["targets"], arrays["noise"])
    return Stored(Margins._make(named(Margins)), Traits._make(named(Traits)), goal, arrays["theta"])


def check(model: Model) -> None:
    margins, (singles, _), goal, theta = from_arrays(model.parameters)
    if not are_possible(margins):
        raise ValueError("the degrees do not fit the sizes")
    if len(singles) > MOST_SINGLES or (singles >= model.nodes.num_attributes).any():
        raise ValueError("its single attributes are wrong")
    if len(theta) != num_sums(goal.design) or (np.diff(goal.design.bucket_ends) <= 0).any():
        raise ValueError("its sums do not fit its buckets")
