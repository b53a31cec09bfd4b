"""A summary as named arrays."""

from collections.abc import Mapping

import numpy as np

from noah_jax.models.counts import COUNTS
from noah_jax.models.interface import Model
from noah_jax.models.maxent.design import Design
from noah_jax.models.maxent.features import num_sums
from noah_jax.models.maxent.margins import Margins, are_possible
from noah_jax.models.maxent.summary import Goal, Summary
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
    "radius": "f",
    "bucket_ends": "i ends",
    "targets": "f sums",
    "noise": "f",
}


def to_arrays(summary: Summary) -> dict[str, np.ndarray]:
    margins, traits, (design, targets, noise) = summary
    named = {**margins._asdict(), **traits._asdict(), **design._asdict(), "targets": targets, "noise": noise}
    return {name: np.asarray(array) for name, array in named.items()}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Summary:
    margins, traits, design = ([arrays[name] for name in kind._fields] for kind in (Margins, Traits, Design))
    return Summary(
        Margins._make(margins), Traits._make(traits), Goal(Design._make(design), arrays["targets"], arrays["noise"])
    )


def check(model: Model) -> None:
    margins, (singles, _), (design, targets, _) = from_arrays(model.parameters)
    if not are_possible(margins):
        raise ValueError("the degrees do not fit the sizes")
    if len(singles) > MOST_SINGLES or (singles >= model.nodes.num_attributes).any():
        raise ValueError("its single attributes are wrong")
    if len(targets) != num_sums(design) or (np.diff(design.bucket_ends) <= 0).any() or design.radius <= 0:
        raise ValueError("its sums do not fit its design")
