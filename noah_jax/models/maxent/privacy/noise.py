"""Noise, and the accounting of what it is worth. Both are OpenDP's, whose samplers are exact and take no seed."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.errors import MAX_HELD_MEMBERSHIPS, InputError
from noah_jax.models.guarantee import LARGEST_USUAL_DELTA, Guarantee
from noah_jax.models.maxent.features import UNIT

# Bounds on the noise's deviation, if the whole budget went to one sum. More would drown any data that fits in memory.
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-4, 1e5
# Room for the rounding in our own arithmetic on costs.
_MARGIN = 1 - 1e-6
# Of ε, for the count that δ goes by. At ε = 1 that is then known to some 50 people, and only its power of ten matters.
_SHARE_OF_COUNT = 0.02
# δ times the people bounds how many of them may be given away: the first by default, and the second at most.
_USUAL_RISK, _MOST_RISK = 0.01, 0.1
# Of δ, for naming values. Only there would a failure show a real value outright, so it gets little.
_SHARE_OF_NAMING = 0.1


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


def settle_delta(guarantee: Guarantee, is_given: bool, count: int) -> Guarantee:
    """What is left to spend, after a noisy count of the people has chosen δ or has checked the user's.

    The count is private at a pure ε, and all that follows at the rest of ε and the δ that the count gave. So the whole
    guarantee holds among the model files that state that δ or a smaller one.
    """
    dp, spent = _opendp(), _SHARE_OF_COUNT * guarantee.epsilon
    space = dp.domains.atom_domain(T="i64"), dp.metrics.absolute_distance(T="i64")
    noisy = dp.measurements.make_laplace(*space, 1 / spent / _MARGIN)(count)
    people = min(max(noisy, 100), MAX_HELD_MEMBERSHIPS)
    usual = min(float(f"1e{math.floor(math.log10(_USUAL_RISK / people))}"), LARGEST_USUAL_DELTA)
    if is_given and guarantee.delta * people > _MOST_RISK:
        raise InputError(
            f"delta is {guarantee.delta:g}, which could give some of the {guarantee.protect} away; drop --delta, or "
            f"give {usual:g} or less"
        )
    return guarantee._replace(epsilon=guarantee.epsilon - spent, delta=guarantee.delta if is_given else usual)


def least_unlikely(scale: float, chance: float) -> int:
    """The least value that discrete Gaussian noise reaches with at most this chance, by summing its exact tail."""
    values = np.arange(math.ceil(40 * scale) + 2)  # past 40 deviations, the terms are too small for a float
    tails = np.exp(-((values / scale) ** 2) / 2)[::-1].cumsum()[::-1]
    return int(np.argmax(tails / (2 * tails[0] - 1) <= _MARGIN * chance))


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


class Budget:
    """For a release in stages, each of which may depend on the noisy results of the earlier ones.

    Each takes a share of what is left of ρ, the measure of zero-concentrated privacy. OpenDP says what a mechanism
    costs, and no more than ρ is ever spent. That holds the guarantee under any such choices (Whitehouse, Ramdas, Rogers
    and Wu, 2023). A release that names values gives a share of δ to that.
    """

    def __init__(self, guarantee: Guarantee, names_values: bool) -> None:
        self._opendp, self._delta = _opendp(), names_values * _SHARE_OF_NAMING * guarantee.delta
        (whole,) = split_budget(guarantee._replace(delta=guarantee.delta - self._delta), [1])
        self.left = _MARGIN / (2 * whole.deviation**2)

    def deviation(self, share: float) -> float:
        """Of the noise that a sum would get for this share."""
        return (2 * share * self.left) ** -0.5

    def noisy(self, sums: Int[np.ndarray, " length"], share: float) -> Noisy:
        """For sums that one unit of privacy moves by a length of at most `UNIT`."""
        if len(sums) == 0:
            return Noisy(np.zeros(0), 0)
        deviation, dp = self.deviation(share), self._opendp
        space = self._vectors("i64"), dp.metrics.l2_distance(T="f64")
        gaussian = self._spend(lambda scale: dp.measurements.make_gaussian(*space, scale), float(UNIT), share)
        return Mechanism(gaussian, deviation)(sums)

    def best(self, scores: Int[np.ndarray, " length"], share: float) -> int:
        """Likely the place of the highest. One unit moves each score by at most 1, and all in one direction."""
        dp = self._opendp
        space = self._vectors("i64"), dp.metrics.linf_distance(T="i64", monotonic=True), self._measure()
        return self._spend(lambda scale: dp.measurements.make_noisy_max(*space, scale), 1, share)(scores)

    def quantile(self, values: np.ndarray, candidates: np.ndarray, below: float, share: float) -> float:
        """Likely the candidate that has this share of the values below it. One unit has one value."""
        dp, ordered = self._opendp, np.unique(candidates).tolist()
        space = self._vectors("f64"), dp.metrics.symmetric_distance(), self._measure()
        make = functools.partial(dp.measurements.make_private_quantile, *space, ordered, below)
        return self._spend(make, 1, share)(values.astype(float))

    def frequent(self, counts: Mapping[str, int], most_keys: int, share: float) -> dict[str, int]:
        """The noisy counts that pass a threshold. One unit adds 1 to at most so many. It may be used once.

        A key that one unit alone has brought counts 1, and all such keys together pass with a chance of at most δ.
        OpenDP's own threshold leaves the mass at the threshold out of its δ, so only the noise is OpenDP's.
        """
        dp, scale, keys = self._opendp, most_keys**0.5 * self.deviation(share) / _MARGIN, sorted(counts)
        gaussian = dp.measurements.make_gaussian(self._vectors("i64"), dp.metrics.l2_distance(T="f64"), scale)
        self._charge(gaussian.map(most_keys**0.5))
        threshold, self._delta = 1 + least_unlikely(scale, self._delta / most_keys), 0
        noisy = gaussian(np.array([counts[key] for key in keys], np.int64)) if keys else []
        return {key: int(count) for key, count in zip(keys, noisy, strict=True) if count >= threshold}

    def _spend(self, make: Callable[[float], Any], bound: float, share: float) -> Any:
        """The cost of each of these mechanisms falls with the square of its scale."""
        scale = bound * (make(float(bound)).map(bound) / (share * self.left)) ** 0.5 / _MARGIN
        self._charge((measurement := make(scale)).map(bound))
        return measurement

    def _charge(self, cost: float) -> None:
        if cost > self.left:
            raise RuntimeError("a mechanism would cost more privacy than is left")
        self.left -= cost

    def _vectors(self, kind: str) -> Any:
        options = {"nan": False} if kind == "f64" else {}
        return self._opendp.domains.vector_domain(self._opendp.domains.atom_domain(T=kind, **options))

    def _measure(self) -> Any:
        return self._opendp.measures.zero_concentrated_divergence()


def _opendp() -> Any:
    try:
        # Its prelude would load scikit-learn and more.
        import opendp.combinators
        import opendp.domains
        import opendp.measurements
        import opendp.measures
        import opendp.metrics
        import opendp.mod
    except ImportError:
        raise InputError("a private fit needs OpenDP; run `pip install opendp`, or install noah_jax[private]") from None
    opendp.mod.enable_features("contrib")  # under which OpenDP lists its Gaussian mechanism and its composition
    return opendp
