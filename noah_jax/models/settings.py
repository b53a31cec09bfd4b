"""What a setting is, and those that several models share. The flags are made from them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from noah_jax.affinities.names import BINARY, NAMES, NATIVE
from noah_jax.errors import InputError, excerpt

Settings = Mapping[str, Any]


class Setting(NamedTuple):
    """A default of None is chosen from the data."""

    kind: type
    default: Any
    help: str
    low: float = 0
    high: float = 1e9

    def at(self, default: Any) -> "Setting":
        return self._replace(default=default)


STEPS = Setting(int, None, "The most steps that the fit takes.", 0, 10**7)
PATIENCE = Setting(int, None, "Stop after this many steps without a lower loss; 0 never stops early.")
LEARNING_RATE = Setting(float, None, "Adam's step size.", 1e-12, 1e38)
BATCH_SIZE = Setting(int, None, "Hyperedges in a step, or 0 for all; for noah-plus, memberships.")
PENALTY = Setting(float, 1.0, "Scales the penalties that guard against overfitting.")
AFFINITY = Setting(
    str,
    NATIVE,
    f"How columns attract. {NATIVE} models numbers and categories as they are, and {BINARY} cuts them into bits. "
    f"The others are {', '.join(NAMES[2:])}. One column gets its own as in native,age:bilinear.",
)
USE_ATTRIBUTES = Setting(bool, True, "Let the attributes affect who joins.")
W_DEGREE = Setting(float, 0.01, "The weight of the degree penalty.")
W_SIZE = Setting(float, 1.0, "The weight of the size penalty.")


def grid(**axes: Sequence[Any]) -> list[Settings]:
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def checked(name: str, setting: Setting, value: Any) -> Any:
    kind, _, _, low, high = setting
    value = value.item() if isinstance(value, np.generic) else value
    value = float(value) if kind is float and type(value) is int else value
    if type(value).__name__ != kind.__name__:
        raise InputError(f"{name} is {excerpt(value)}; give a value of type {kind.__name__}")
    if kind in (int, float) and not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} is {value}; give a number from {low:g} to {high:g}")
    return value
