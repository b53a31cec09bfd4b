"""What a private fit promises, and the settings that ask for one."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from noah_jax.errors import InputError, excerpt
from noah_jax.models.settings import Setting, Settings, checked

# A fit lowers it for more than a thousand people.
LARGEST_USUAL_DELTA = 1e-5
# Far above any value that protects anything, and below those at which the noise would vanish in the rounding.
_LARGEST_EPSILON = 1e6

EPSILON = Setting(
    float,
    None,
    "With --protect, makes the fit differentially private. Smaller is safer, and 1 to 3 is usual.",
    high=_LARGEST_EPSILON,
)
DELTA = Setting(
    float, None, "With --epsilon, the chance that the guarantee may fail. Default: smaller for more people.", high=1
)
NODES, HYPEREDGES = "nodes", "hyperedges"
PROTECT = Setting(str, None, f"With --epsilon, what is secret: {NODES}, or only the {HYPEREDGES}.")
PRIVACY = {"epsilon": EPSILON, "delta": DELTA, "protect": PROTECT}
SCHEMA = Setting(str, None, f"With --protect={NODES}, a JSON file of the columns' values and ranges that are public.")
_CHOICES = (
    f"If the nodes are people, --protect={NODES} hides each one with its row and all its memberships, and samples get "
    f"new nodes. If the node table is public, as a shop's products are, --protect={HYPEREDGES} hides each hyperedge, "
    "and the model and all its samples hold that table, with every id and value"
)
_PROMISES = {
    NODES: ("adding or removing one node, with its row and all its memberships", "the names of the columns"),
    HYPEREDGES: ("adding or removing one hyperedge", "the node table: who exists, and their attributes"),
}


class Guarantee(NamedTuple):
    """(ε, δ)-differential privacy for adding or removing one node, or one hyperedge."""

    epsilon: float
    delta: float
    protect: str = HYPEREDGES

    def epsilon_of(self, num_edges: int) -> float:
        """What so many hyperedges lose together, at the same δ. Under Gaussian noise that outgrows their number."""
        from scipy.optimize import brentq

        shift = num_edges * math.sqrt(2 * self._concentration())  # of the sums, in deviations of the noise

        def excess(epsilon: float) -> float:
            """Over δ, by the exact curve of Balle and Wang (2018)."""
            above = log_ndtr(shift / 2 - epsilon / shift)
            return math.exp(above) - math.exp(min(epsilon + log_ndtr(-shift / 2 - epsilon / shift), 0)) - self.delta

        return brentq(excess, 0, shift * (shift + 80)) if excess(0) > 0 else 0.0

    def _concentration(self) -> float:
        """The noise's ρ: the largest that gives ε and δ by Canonne, Kamath and Steinke (2020), as in OpenDP."""
        alpha = 1 + np.geomspace(1e-4, 1e9, 4000)
        return float(((self.epsilon + np.log(self.delta * alpha) / (alpha - 1) - np.log1p(-1 / alpha)) / alpha).max())

    def as_record(self) -> dict[str, Any]:
        return {**self._asdict(), **dict(zip(("protects", "public"), _PROMISES[self.protect], strict=True))}


def protects_nodes(settings: Settings | None) -> bool:
    """Of settings, or of the record of a guarantee."""
    return bool(settings and settings.get("protect") == NODES)


def guarantee_of(settings: Settings) -> Guarantee | None:
    """What the settings ask for, or a model's settings record."""
    epsilon, delta, protect = (settings.get(name) for name in PRIVACY)
    if settings.get("schema") is not None and protect != NODES:
        raise InputError(f"a schema is for --protect={NODES}; add that with --epsilon, or drop the schema")
    if epsilon is None:
        if delta is not None or protect is not None:
            alone = "protect" if delta is None else "delta"
            raise InputError(f"{alone} alone protects nothing; give epsilon too, such as --epsilon=1")
        return None
    epsilon, delta = _number("epsilon", epsilon), _number("delta", LARGEST_USUAL_DELTA if delta is None else delta)
    if not 0 < epsilon <= _LARGEST_EPSILON:
        raise InputError(f"epsilon is {epsilon:g}; give a number above 0 and up to {_LARGEST_EPSILON:g}, such as 1")
    if not 0 < delta < 1:
        raise InputError(f"delta is {delta:g}; give a number above 0 and below 1, or none")
    if protect not in (NODES, HYPEREDGES):
        fault = "epsilon needs --protect" if protect is None else f"protect is {excerpt(protect)}, which is not offered"
        raise InputError(f"{fault}. {_CHOICES}")
    return Guarantee(epsilon, delta, protect)


def _number(name: str, value: Any) -> float:
    is_float = isinstance(value, float)  # whose range is checked by the caller, in better words
    return float(value) if is_float else checked(name, PRIVACY[name]._replace(low=-math.inf, high=math.inf), value)
