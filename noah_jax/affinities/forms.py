"""The built-in affinities, apart from the paper's 2×2 tables."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from noah_jax.affinities.affinity import ALL_LEVELS, Affinity, Embedding, Scalar, Values, logit_of, raw_values
from noah_jax.affinities.terms import Term
from noah_jax.data.columns import Column, mid_ranks
from noah_jax.errors import InputError, excerpt

# ----------------------------------------
# The native form of a number. With a and b the ranks of the two values, from 0 to 1,
#
#     f = σ(level + source(a) + target(b) + surface(a, b) + closeness(|a − b|) + peak(a + b) e^(−16 |a − b|)).
#
# A core group also draws the fringe towards its mean rank m, by exp(pull(|m − b|) + drift(m, b)). Each function is
# piecewise linear. Ranks make units and outliers irrelevant.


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
_SMOOTH_RIDGE = {"source": 0.1, "target": 0.1, "surface": 0.5, "drift": 2.0, "peak": 0.5, "missing": 0.1}


def _ranks(column: Column) -> Float[np.ndarray, " num_nodes"]:
    return np.nan_to_num(mid_ranks(column), nan=_MISSING)


def _hats(x: Scalar, knots: np.ndarray) -> Float[Array, " num_knots"]:
    """The weight of each knot in a linear interpolation at x."""
    passed = jnp.clip((x - knots[:-1]) / np.diff(knots), 0, 1)
    return -jnp.diff(passed, prepend=1.0, append=0.0)


def _init_smooth(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> dict[str, Array]:
    curves = {name: jnp.zeros(len(_KNOTS)) for name in ("source", "target", "peak")}
    surfaces = {name: jnp.zeros((len(_KNOTS),) * 2) for name in ("surface", "drift")}
    by_gap = {name: jnp.zeros(len(_GAPS)) for name in ("closeness", "pull")}
    return {"level": logit_of(log_rate), "missing": jnp.zeros(3), **curves, **surfaces, **by_gap}


def _log_smooth(params: dict[str, Array], source: Scalar, target: Scalar) -> Scalar:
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


def _smooth_penalty(params: dict[str, Array]) -> Scalar | float:
    ridge = sum(weight * jnp.sum(params[name] ** 2) for name, weight in _SMOOTH_RIDGE.items())
    return sum((weight * jnp.sum(jnp.diff(params[name]) ** 2) for name, weight in _SMOOTHNESS.items()), ridge)


SMOOTH = Affinity("smooth", _init_smooth, _log_smooth, _smooth_penalty, _ranks, levels=64, toward_mean=_toward_mean)


# ----------------------------------------
# Two forms of a category. A missing value is a category of its own.
#
# The native one shares strength between the entries of its table, most of which may see no data:
#
#     f = σ(level + source_a + target_b + [a = b] (same + own_a) + rest_ab).
#
# The authors' one (Chun et al., KAIS 2026) is a free symmetric table.


# With more values, nearly all entries of the rest would see no data.
_MAX_WITH_REST = 256
# The free table then has a million entries.
_MAX_FREE = 1024
# The fewer pairs inform a parameter, the more it is held to 0.
_CATEGORY_RIDGE = {"source": 0.3, "target": 0.3, "same": 0.01, "own": 0.3, "rest": 0.5}


def _codes(column: Column) -> Float[np.ndarray, " num_nodes"]:
    return np.unique(column.codes, return_inverse=True)[1].astype(float)


def _init_category(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> dict[str, Array]:
    count = len(values)
    by_value = {name: jnp.zeros(count) for name in ("source", "target", "own")}
    rest = jnp.zeros((count, count) if count <= _MAX_WITH_REST else (0, 0))
    return {"level": logit_of(log_rate), "same": jnp.zeros(()), "rest": rest, **by_value}


def _log_category(params: dict[str, Array], source: Scalar, target: Scalar) -> Scalar:
    a, b = source.astype(int), target.astype(int)
    activity = params["level"] + params["source"][a] + params["target"][b]
    score = activity + (a == b) * (params["same"] + params["own"][a])
    return jax.nn.log_sigmoid(score + params["rest"][a, b] if params["rest"].size else score)


def _category_penalty(params: dict[str, Array]) -> Scalar | float:
    return sum(weight * jnp.sum(params[name] ** 2) for name, weight in _CATEGORY_RIDGE.items())


def _few_codes(column: Column) -> Float[np.ndarray, " num_nodes"]:
    if len(column.cells) > _MAX_FREE:
        raise InputError(f"{excerpt(column.name)} has over {_MAX_FREE} values, too many for a free table; use native")
    return _codes(column)


def _init_free(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> Float[Array, "num_levels num_levels"]:
    return jnp.full((len(values),) * 2, logit_of(log_rate))


def _log_free(logits: Float[Array, "num_levels num_levels"], source: Scalar, target: Scalar) -> Scalar:
    return jax.nn.log_sigmoid((logits + logits.T) / 2)[source.astype(int), target.astype(int)]


CATEGORY = Affinity("category", _init_category, _log_category, _category_penalty, _codes, levels=ALL_LEVELS)
CATEGORICAL = Affinity("categorical", _init_free, _log_free, read=_few_codes, levels=ALL_LEVELS)


# ----------------------------------------
# The authors' bilinear form (Chun et al., KAIS 2026), on values z in (0, 1):
#
#     B(a, b) = (1 − a)(1 − b) θ₀₀ + (a + b − 2ab) θ₀₁ + ab θ₁₁.
#
# For a number z = σ(αx + β). For a latent attribute z is free for each node.


# Keeps the latent values of nodes with few hyperedges near ½, where they would else fit noise.
_LATENT_RIDGE = 0.1
# The outermost values are clipped, first to these quantiles and then to so many standard deviations.
_OUTER_QUANTILES, _MOST_DEVIATIONS = (0.002, 0.998), 4


def standard_scores(column: Column) -> Float[np.ndarray, " num_nodes"]:
    """Scaled so that years, or one huge value, do not saturate σ."""
    values = raw_values(column)
    values = np.clip(values, *np.quantile(values, _OUTER_QUANTILES, method="nearest"))
    return np.clip((values - values.mean()) / (values.std() or 1.0), -_MOST_DEVIATIONS, _MOST_DEVIATIONS)


def _init_bilinear(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> Float[Array, " 3"]:
    return jnp.full(3, logit_of(log_rate))


def _log_bilinear(logits: Float[Array, " 3"], a: Scalar, b: Scalar) -> Scalar:
    theta = jax.nn.sigmoid(logits)
    if_low, if_high = (1 - a) * theta[0] + a * theta[1], (1 - a) * theta[1] + a * theta[2]
    return jnp.log((1 - b) * if_low + b * if_high + 1e-20)


def _random_logits(key: PRNGKeyArray, values: Values) -> Values:
    """Away from 0 and 1, where σ is flat."""
    return jax.scipy.special.logit(jnp.clip(jax.random.uniform(key, values.shape), 0.1, 0.9))


_SQUASHED = Embedding(lambda key, values: jnp.array([1.0, 0.0]), lambda line, x: jax.nn.sigmoid(line[0] * x + line[1]))
_FREE = Embedding(
    _random_logits,
    lambda logits, values: jax.nn.sigmoid(logits),
    lambda logits: _LATENT_RIDGE * jnp.sum(logits**2),
)

# B is linear in a, so B of the group's mean is the mean of B.
BILINEAR = Affinity("bilinear", _init_bilinear, _log_bilinear, read=standard_scores, of_mean=True, embedding=_SQUASHED)
LATENT = Affinity("latent", _init_bilinear, _log_bilinear, of_mean=True, embedding=_FREE)
LATENT_X = LATENT._replace(name="latent-x", redraw="once")
LATENT_X_PLUS = LATENT._replace(name="latent-x+", redraw="hyperedge")


# ----------------------------------------
# The authors' neural form (Chun et al., KAIS 2026): N(a, b) = σ(w · ReLU(W [a, b] + u) + d).
#
# All columns share W and u. It starts at the data's density, which theirs does not.


_HIDDEN = 8  # units of the hidden layer


def _init_neural(key: PRNGKeyArray, values: Values, log_rate: Scalar) -> dict[str, Array]:
    # Uniform within 1 / √inputs, as is usual for a linear layer.
    layer = jax.random.uniform(key, (3, _HIDDEN), minval=-(0.5**0.5), maxval=0.5**0.5)
    return {"layer": layer, "output": jnp.zeros(_HIDDEN), "level": logit_of(log_rate)}


def _log_neural(params: dict[str, Array], a: Scalar, b: Scalar) -> Scalar:
    from_source, from_target, bias = params["layer"]
    hidden = jax.nn.relu(a * from_source + b * from_target + bias)
    return jax.nn.log_sigmoid(jnp.sum(params["output"] * hidden) + params["level"])


NEURAL = Affinity("neural", _init_neural, _log_neural, read=standard_scores, levels=64, of_mean=True, tied=("layer",))


# ----------------------------------------
# A written-down table of log factors, which is how a fitted model is steered. Its entries may exceed 0.


OFFSET = Affinity(
    "offset",
    lambda key, values, log_rate: jnp.zeros((len(values),) * 2),
    lambda table, source, target: table[source.astype(int), target.astype(int)],
    levels=ALL_LEVELS,
)


def offset_term(level: Int[np.ndarray, "num_nodes num_columns"], num_levels: int, columns: tuple[str, ...]) -> Term:
    values = np.tile(np.arange(num_levels, dtype=np.float32), (len(columns), 1))
    return Term(values, level.astype(np.int32), OFFSET, columns)


def with_interaction_scaled(
    table: Float[np.ndarray, "*stack rows columns"], factor: float, weights: np.ndarray | None = None
) -> Float[np.ndarray, "*stack rows columns"]:
    """Keeps what depends on the source alone or on the target alone, and multiplies the rest."""
    by_source = np.average(table, -1, weights, keepdims=True)
    by_target = np.average(table, -2, weights, keepdims=True)
    additive = by_source + by_target - np.average(by_source, -2, weights, keepdims=True)
    return additive + factor * (table - additive)
