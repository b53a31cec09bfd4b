"""What a private fit promises, and the two settings that ask for one."""

import math
from typing import Any, NamedTuple

from noah_jax.base.errors import InputError
from noah_jax.models.settings import Setting, Settings, checked

DEFAULT_DELTA = 1e-5
# Far above any value that protects anything, and below those at which the noise would vanish in the rounding.
_LARGEST_EPSILON = 1e6

EPSILON = Setting(
    float,
    None,
    "Makes the fit differentially private for one hyperedge. Smaller is safer, and 1 to 3 is usual.",
    high=_LARGEST_EPSILON,
)
DELTA = Setting(
    float, None, f"With --epsilon, the chance that the guarantee may fail. Default: {DEFAULT_DELTA:g}.", high=1
)
PRIVACY = {"epsilon": EPSILON, "delta": DELTA}


class Guarantee(NamedTuple):
    """(ε, δ)-differential privacy for adding or removing one hyperedge, with the node table public."""

    epsilon: float
    delta: float

    def as_record(self) -> dict[str, Any]:
        return {
            **self._asdict(),
            "protects": "adding or removing one hyperedge",
            "public": "the node table: who exists, and their attributes",
        }


def guarantee_of(settings: Settings) -> Guarantee | None:
    """What the settings ask for, or a model's settings record."""
    epsilon, delta = (settings.get(name) for name in PRIVACY)
    if epsilon is None:
        if delta is not None:
            raise InputError("delta alone protects nothing; give epsilon too, such as --epsilon=1")
        return None
    epsilon, delta = _number("epsilon", epsilon), _number("delta", DEFAULT_DELTA if delta is None else delta)
    if not 0 < epsilon <= _LARGEST_EPSILON:
        raise InputError(f"epsilon is {epsilon:g}; give a number above 0 and up to {_LARGEST_EPSILON:g}, such as 1")
    if not 0 < delta < 1:
        raise InputError(f"delta is {delta:g}; give a number above 0 and below 1, such as {DEFAULT_DELTA:g}")
    return Guarantee(epsilon, delta)


def _number(name: str, value: Any) -> float:
    is_float = isinstance(value, float)  # whose range is checked by the caller, in better words
    return float(value) if is_float else checked(name, PRIVACY[name]._replace(low=-math.inf, high=math.inf), value)
