"""The native form of a number. With a and b the ranks of the two values, from 0 to 1,

    f = σ(level + source(a) + target(b) + surface(a, b) + closeness(|a − b|) + peak(a + b) e^(−16 |a − b|)).

A core group also draws the fringe towards its mean rank m, by exp(pull(|m − b|) + drift(m, b)).
Each function is piecewise linear. Ranks make units and outliers irrelevant.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from noah_jax.affinities.affinity import Affinity, Scalar, Values, logit_of
from noah_jax.data.columns import Column, mid_ranks

# No rank, but so near the middle that it does not move a mean.
_MISSING = 0.5 + 2**-22
# Ten knots can follow a few bends, and leave a surface with only a hundred parameters.
_KNOTS = np.linspace(0, 1, 10)
# Dense near 0, so that closeness can be as narrow as one level.
_GAPS = np.array([0, 1, 2, 3, 5, 7, 10, 14, 20, 28, 40, 64]) / 64
# The peak falls to 1/e within a sixteenth of the ranks, which is four levels.
_PEAK_SHARPNESS = 16
# The more freedom a part has, the more it is held to 0. The two curves by gap are held smooth instead.
_SMOOTHNESS = {"closeness": 0.3, "pull": 1.0}
_RIDGE = {"source": 0.1, "target": 0.1, "surface": 0.5, "drift": 2.0, "peak": 0.5, "missing": 0.1}


def _ranks(column: Column) -> Float[np.ndarray, " num_nodes"]:
    return np.nan_to_num(mid_ranks(column), nan=_MISSING)


def _hats(x: Scalar, knots: np.ndarray) -> Float[Array, " num_knots"]:
    """The weight of each knot in a linear interpolation at x."""
    passed = jnp.clip((x - knots[:-1]) / np.diff(knots), 0, 1)
    return -jnp.diff(passed, prepend=1.0, append=0.0)


def _init(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> dict[str, Array]:
    curves = {name: jnp.zeros(len(_KNOTS)) for name in ("source", "target", "peak")}
    surfaces = {name: jnp.zeros((len(_KNOTS),) * 2) for name in ("surface", "drift")}
    by_gap = {name: jnp.zeros(len(_GAPS)) for name in ("closeness", "pull")}
    return {"level": logit_of(log_rate), "missing": jnp.zeros(3), **curves, **surfaces, **by_gap}


def _log_factor(params: dict[str, Array], source: Scalar, target: Scalar) -> Scalar:
    has_source, has_target = source != _MISSING, target != _MISSING
    a, b, gap = _hats(source, _KNOTS) * has_source, _hats(target, _KNOTS) * has_target, abs(source - target)
    activity = a @ params["source"] + b @ params["target"]
    closeness = _hats(gap, _GAPS) @ params["closeness"] + (a + b) @ params["peak"] * jnp.exp(-_PEAK_SHARPNESS * gap) / 2
    only_source, only_target, neither = params["missing"]
    if_missing = jnp.where(has_source, only_source, jnp.where(has_target, only_target, neither))
    together = jnp.where(has_source & has_target, a @ params["surface"] @ b + closeness, if_missing)
    return jax.nn.log_sigmoid(params["level"] + activity + together)


def _toward_mean(params: dict[str, Array], mean: Scalar, target: Scalar) -> Scalar:
    pull = _hats(abs(mean - target), _GAPS) @ (params["pull"] - params["pull"][0])
    drift = _hats(mean, _KNOTS) @ params["drift"] @ _hats(target, _KNOTS)
    return jnp.where((mean != _MISSING) & (target != _MISSING), pull + drift, 0)


def _penalty(params: dict[str, Array]) -> Scalar | float:
    ridge = sum(weight * jnp.sum(params[name] ** 2) for name, weight in _RIDGE.items())
    return sum((weight * jnp.sum(jnp.diff(params[name]) ** 2) for name, weight in _SMOOTHNESS.items()), ridge)


SMOOTH = Affinity("smooth", _init, _log_factor, _penalty, _ranks, levels=64, toward_mean=_toward_mean)
