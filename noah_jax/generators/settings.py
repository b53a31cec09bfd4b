"""Every setting of every generator: its type, its range and its meaning. The flags are made from this."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from noah_jax.errors import InputError, InputWarning, excerpt
from noah_jax.generators.interface import Settings


class Setting(NamedTuple):
    kind: type
    help: str
    low: float = 0
    high: float = 1e9


SETTINGS = {
    "steps": Setting(int, "Most optimizer steps, or rounds of updates.", 0, 10**7),
    "patience": Setting(int, "Stop after this many steps without a lower loss; 0 never stops early."),
    "learning_rate": Setting(float, "Adam's step size.", 1e-12, 1e38),
    "batch_size": Setting(int, "Hyperedges per step (noah-plus: memberships). NoAH takes 0 for all."),
    "recipe": Setting(str, "NoAH's likelihood and start: paper, released or footnote."),
    "rounds": Setting(int, "Hitting sets whose union is NoAH's core.", 1, 10**4),
    "w_degree": Setting(float, "Weight of the degree penalty."),
    "w_size": Setting(float, "Weight of the size penalty."),
    "tune": Setting(bool, "Fit the paper's 3x3 grid of penalty weights, and keep the best average rank."),
    "resolution": Setting(float, "noah-plus: Louvain's resolution; 0 uses no communities."),
    "penalty": Setting(float, "noah-plus: scales the squared penalties."),
    "use_attributes": Setting(bool, "noah-plus: whether attributes affect who joins."),
    "levels": Setting(int, "HyperLAP: levels of equal weight. Default: log2 of the node count.", 1, 31),
    "fit_levels": Setting(bool, "HyperLAP: fit the levels to the input's overlap (HyperLap+)."),
    "burning": Setting(float, "HyperFF: the burning probability p.", 0, 0.999),
    "expanding": Setting(float, "HyperFF: the expanding probability q.", 0, 0.999),
    "keep_degrees": Setting(bool, "hyper-dk: dv = 1."),
    "keep_sizes": Setting(bool, "hyper-dk: de = 1."),
    "community_size": Setting(int, "THera: nodes per community.", 2, 10**6),
    "community_probability": Setting(float, "THera: the chance to start in the own community.", 0, 1),
    "level_decay": Setting(float, "THera: how much less each deeper level attracts.", 1, 1000),
    "redraw": Setting(bool, "THera: draw a hyperedge again if it exists already."),
    "communities": Setting(int, "HyCoSBM: the number of communities K.", 1, 1000),
    "gamma": Setting(float, "HyCoSBM: the weight of the attributes.", 0, 1),
    "any_size": Setting(bool, "HyCoSBM: allow sizes up to the node count, as its authors' sampler does."),
}


def resolve(model: str, defaults: Settings, given: Settings) -> dict[str, Any]:
    """The defaults, overridden by the checked settings. A default of None is chosen from the data."""
    resolved = dict(defaults)
    for name, value in given.items():
        if name not in SETTINGS:
            raise InputError(f"there is no setting {excerpt(name)}; {model} has {', '.join(defaults) or 'none'}")
        if name not in defaults:
            warnings.warn(f"{model} has no setting {name}, so it is ignored", InputWarning, stacklevel=3)
        elif value is not None:
            resolved[name] = _checked(name, value.item() if isinstance(value, np.generic) else value)
    return resolved


def grid(**axes: Sequence[Any]) -> list[Settings]:
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def _checked(name: str, value: Any) -> Any:
    kind, _, low, high = SETTINGS[name]
    value = float(value) if kind is float and type(value) is int else value
    if type(value).__name__ != kind.__name__:
        raise InputError(f"{name} is {excerpt(value)}; give a value of type {kind.__name__}")
    if kind in (int, float) and not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {value}; give a number from {low:g} to {high:g}")
    return value
