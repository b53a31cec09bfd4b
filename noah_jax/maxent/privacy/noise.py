"""Noise, and the accounting of what it is worth. Both are OpenDP's, whose samplers are exact and take no seed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.errors import InputError
from noah_jax.interface.guarantee import Guarantee
from noah_jax.maxent.features import UNIT

# Bounds on the noise's deviation, if the whole budget went to one sum. More would drown any data that fits in memory.
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-4, 1e5


class Noisy(NamedTuple):
    values: Float[np.ndarray, " length"]
    deviation: float  # of the noise in each value

    def times(self, factor: float) -> "Noisy":
        return Noisy(factor * self.values, factor * self.deviation)


class Mechanism(NamedTuple):
    """Adds discrete Gaussian noise to sums that are counted in `UNIT`. It may be used once."""

    add_noise: Callable[[Int[np.ndarray, " length"]], Sequence[int]]
    deviation: float

    def __call__(self, sums: Int[np.ndarray, " length"]) -> Noisy:
        return Noisy(np.array(self.add_noise(sums) if len(sums) else [], float) / UNIT, self.deviation)


def split_budget(guarantee: Guarantee, shares: Sequence[float]) -> list[Mechanism]:
    """A mechanism for each share, with the least noise at which all together keep the guarantee.

    Each is for a sum that one hyperedge moves by a length of at most `UNIT`. They compose under zero-concentrated
    differential privacy (Bun and Steinke, 2016), which OpenDP converts to ε and δ.
    """
    opendp = _opendp()
    space = opendp.domains.vector_domain(opendp.domains.atom_domain(T="i64")), opendp.metrics.l2_distance(T="f64")

    def gaussians(deviation: float) -> list[Any]:
        return [opendp.measurements.make_gaussian(*space, UNIT * deviation / share**0.5) for share in shares]

    def keeps_guarantee(deviation: float) -> bool:
        together = opendp.combinators.make_composition(gaussians(deviation))
        profile = opendp.combinators.make_zCDP_to_approxDP(together).map(float(UNIT))
        try:
            return profile.delta(guarantee.epsilon) <= guarantee.delta
        except opendp.mod.OpenDPException:  # an overflow, at far too little noise
            return False

    if not keeps_guarantee(_MOST_DEVIATION):
        raise InputError(f"epsilon {guarantee.epsilon:g} would leave nothing but noise; give a larger one, such as 1")
    deviation = opendp.mod.binary_search(keeps_guarantee, (_LEAST_DEVIATION, _MOST_DEVIATION))
    return [Mechanism(one, deviation / share**0.5) for one, share in zip(gaussians(deviation), shares, strict=True)]


def _opendp() -> Any:
    try:
        # Its prelude would load scikit-learn and more.
        import opendp.combinators
        import opendp.domains
        import opendp.measurements
        import opendp.metrics
        import opendp.mod
    except ImportError:
        raise InputError("a private fit needs OpenDP; run `pip install opendp`, or install noah_jax[private]") from None
    opendp.mod.enable_features("contrib")  # under which OpenDP lists its Gaussian mechanism and its composition
    return opendp
