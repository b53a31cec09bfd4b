"""What lies behind the noisy sums. Like all that follows a release, it costs no privacy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import logit

from noah_jax.models.maxent.features import choose_singles
from noah_jax.models.maxent.node_privacy import sums
from noah_jax.models.maxent.node_privacy.fields import Levels
from noah_jax.models.maxent.node_privacy.sums import Bound, Views
from noah_jax.models.maxent.privacy.noise import Noisy
from noah_jax.models.maxent.privacy.posterior import seem_filled

ByLevel = Float[np.ndarray, " num_levels"]

# ----------------------------------------
# Distributions of whole numbers: the degrees, the sizes, and the ones in a row.


def _ladder(growth: float) -> Int[np.ndarray, " count"]:
    """0, 1, 2 and so on, until steps of this factor are the longer ones."""
    steps = [0, 1]
    while steps[-1] < 2**31:
        steps.append(max(steps[-1] + 1, round(steps[-1] * growth)))
    return np.array(steps)


# Wide bins stand out from the noise. A distribution is estimated at finer points.
BINS, _POINTS = _ladder(1.6), _ladder(1.1)
# On logarithmic axes, a density is expected to bend down as a log-normal one does, within the second number.
_BEND, _DOUBT = 1.0, 2.5
# A distribution reaches so many bins past the last that stands out.
_TAIL_BINS = 1
# A bin beyond a gap has to lower χ² by so much for each empty one. Else noise could make up nodes of a huge degree.
_COST_OF_GAP = 8
# A value that is free of the curve occurs only if that lowers χ² by so much, which is two deviations.
_EVIDENCE = 4


class Counts(NamedTuple):
    values: Int[np.ndarray, " num_points"]
    counts: Float[np.ndarray, " num_points"]

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    def spread(self, count: int) -> Int[np.ndarray, " count"]:
        """So many even quantiles, ascending."""
        return self.values[np.searchsorted(self.counts.cumsum()[:-1], (np.arange(count) + 0.5) * self.total / count)]

    def quantile(self, share: float) -> int:
        return int(self.values[np.searchsorted(self.counts.cumsum()[:-1], share * self.total)])


def smoothed(noisy: Noisy) -> Counts:
    """From counts in the `BINS`."""
    evidence = np.where(seem_filled(noisy), (noisy.values / noisy.deviation) ** 2, -_COST_OF_GAP)
    fullest = int(evidence.argmax())
    last = min(fullest + int(evidence[fullest:].cumsum().argmax()) + _TAIL_BINS, len(BINS) - 3)
    points = _POINTS[BINS[last + 1] > _POINTS]
    in_bin = np.searchsorted(BINS, points, "right")[None] - 1 == np.arange(last + 1)[:, None]
    return _fitted(Noisy(noisy.values[: last + 1], noisy.deviation), in_bin.astype(float), points)


def _fitted(noisy: Noisy, response: Float[np.ndarray, "num_sums num_points"], points: np.ndarray) -> Counts:
    """Counts that give the sums, and lie on a smooth curve. The first, such as that of isolated nodes, is free."""
    from scipy.optimize import least_squares  # which is slow to import

    log_widths = np.log(np.diff(_POINTS)[np.searchsorted(_POINTS, points)])
    steps = np.diff(np.log(points[1:]))
    spans, slopes = (steps[1:] + steps[:-1]) / 2, np.diff(np.eye(len(points))[1:], axis=0) / steps[:, None]
    bends = np.diff(slopes, axis=0) / (_DOUBT * np.sqrt(spans))[:, None]
    usual = bends @ log_widths - _BEND * np.sqrt(spans) / _DOUBT
    scaled, wanted = response / noisy.deviation, noisy.values / noisy.deviation
    start = np.log(np.maximum(wanted, 1) @ (scaled > 0) / np.maximum(scaled.sum(1) @ (scaled > 0), 1e-9) + 1e-3)

    def solved(matrix: np.ndarray) -> tuple[float, np.ndarray]:
        found = least_squares(
            lambda logs: np.concatenate([matrix @ np.exp(logs) - wanted, bends @ logs - usual]),
            start.clip(-29, 29),
            lambda logs: np.vstack([matrix * np.exp(logs)[None], bends]),
            bounds=(-30, 30),
            max_nfev=200,
        )
        return 2 * found.cost, np.exp(found.x)

    is_later = np.arange(len(points)) > 0
    (misfit, counts), (misfit_without, without) = solved(scaled), solved(scaled * is_later[None])
    counts = counts if misfit_without - misfit > _EVIDENCE or len(points) == 1 else without * is_later
    return Counts(points, counts * max(1, 2 / counts.sum()))


# ----------------------------------------
# How much one node may count for.


# A low cap keeps the noise small, but mutes the busy nodes. It lies at this quantile of the degrees, or higher as long
# as the noise stays within the second share of all weight.
_CAP_QUANTILE, _HARMLESS_NOISE = 0.85, 0.001
# Longer rows are scaled down, which blurs what they share.
_ONES_QUANTILE = 0.95


def known_ones(levels: Levels) -> Counts | None:
    """If each node has one level of every field."""
    return Counts(np.array([levels.field.max(initial=-1) + 1]), np.ones(1)) if levels.is_one_of.all() else None


def bound_for(degrees: Counts, ones: Counts, levels: Levels, deviation: float) -> Bound:
    caps = degrees.values
    is_harmless = caps * deviation <= _HARMLESS_NOISE * (np.minimum(caps[:, None], caps[None]) @ degrees.counts)
    active = Counts(caps, degrees.counts * (caps > 0))
    cap = max(active.quantile(_CAP_QUANTILE), int(caps[is_harmless].max(initial=1)))
    most = len(np.unique(levels.field[levels.is_one_of])) + int((~levels.is_one_of).sum())
    return Bound(float(cap), float(max(min(ones.quantile(_ONES_QUANTILE), most), 1)))


def kept_share(ones: Counts, bound: Bound) -> float:
    """Of all ones, once the long rows are shortened."""
    return float((np.minimum(ones.values, bound.num_ones) @ ones.counts + 1e-9) / (ones.values @ ones.counts + 1e-9))


# ----------------------------------------
# How many nodes have each level, and how busy they are.


# Holders are expected to be as busy as other nodes, within this share.
_DOUBT_OF_ACTIVITY = 0.15
# Missing and rare values occur only if their count is so many deviations over 0.
_LIKELY = 2


class Holders(NamedTuple):
    num_nodes: float
    weight: float  # of all memberships
    shares: ByLevel  # of the nodes
    weights: ByLevel  # of the holders' memberships
    doubts: ByLevel  # the variance of those
    singles: Int[np.ndarray, " num_singles"]  # the levels that have statistics of their own, as in `features`
    paired: Int[np.ndarray, " num_paired"]  # those whose pairs are counted


def holders_from(noisy: Noisy, degrees: Counts, levels: Levels, bound: Bound) -> Holders:
    values, deviation = noisy.times(sums.in_full(sums.holder_bound(bound)))
    parts, totals = values.reshape(2, -1)[:, :-1], values.reshape(2, -1)[:, -1]
    # The totals are known from the degrees too, about as well, and from each field of which a node has one level.
    filled = np.minimum(degrees.values / bound.cap, 1)
    whole = [levels.field == field for field in np.unique(levels.field[levels.is_one_of])]
    sources = [totals, np.array([filled, 1 - filled]) @ degrees.counts, *(parts[:, own].sum(1) for own in whole)]
    busy, rest = np.average(sources, 0, [1, 0.5, *(1 / own.sum() for own in whole)]).clip(0.5)
    num_nodes, usual = max(busy + rest, 2), busy / (busy + rest)

    # A level has two unknowns: its holders, and by how much they are busier than usual.
    excess, length = (1 - usual) * parts[0] - usual * parts[1], usual**2 + (1 - usual) ** 2
    counts = (usual * parts[0] + (1 - usual) * parts[1]) / length
    prior = (_DOUBT_OF_ACTIVITY * usual * counts.clip(1)) ** 2 + counts.clip(1) * usual * (1 - usual) / 2
    trust = prior / (prior + deviation**2 * length)
    counts += trust * excess * (1 - 2 * usual) / length
    is_there = levels.attracts | (counts > _LIKELY * deviation / length**0.5)
    counts, excess = counts * is_there, trust * excess * is_there
    for own in (*whole, ~levels.is_one_of):
        is_whole = own.any() and levels.is_one_of[own].all()
        total, own = num_nodes if is_whole else max(counts[own].sum(), 1), own & is_there
        if own.any():
            named = own & levels.attracts
            counts[named] = _toward_mean(counts[named], deviation**2 / length)
            counts[own] = _with_total(counts[own], total).clip(max=num_nodes)
            excess[own] -= is_whole * excess[own].sum() * counts[own] / total
    weights = bound.cap * (usual * counts + excess).clip(0.1 * usual * counts, busy)
    singles = choose_singles(np.minimum(counts, num_nodes - counts) / num_nodes * levels.attracts)
    paired = singles[: len(singles) * (len(np.unique(levels.field[singles])) > 1)]
    doubts = np.full(len(counts), (bound.cap * deviation) ** 2) * (trust + (1 - trust) * usual**2 / length)
    return Holders(num_nodes, bound.cap * busy, counts / num_nodes, weights, doubts, singles, paired)


def _toward_mean(values: np.ndarray, variance: float) -> np.ndarray:
    """The estimator of James and Stein."""
    if len(values) <= 3:
        return values
    gaps = values - values.mean()
    return values - gaps * min((len(values) - 3) * variance / max(gaps @ gaps, 1e-9), 1)


def _with_total(values: np.ndarray, total: float) -> np.ndarray:
    """The nearest counts that have this total, and of which none is negative."""
    cuts = (np.sort(values)[::-1].cumsum() - total) / np.arange(1, len(values) + 1)
    return np.maximum(values - cuts.max(), 0)


# ----------------------------------------
# Which levels go together in a row.


def covariance_from(
    noisy: Noisy, holders: Holders, levels: Levels, bound: Bound
) -> Float[np.ndarray, "singles singles"]:
    """A covariance shrinks to 0 unless it is some deviations away."""
    shares, field = holders.shares[holders.singles], levels.field[holders.singles]
    values, deviation = noisy.times(sums.in_full(sums.pair_bound(bound)) / holders.num_nodes)
    chance, found = np.outer(shares, shares), np.zeros((len(shares), len(shares)))
    if len(values):
        pairs = np.triu_indices(len(shares), 1)
        excess = values.clip(0, np.minimum.outer(shares, shares)[pairs]) - chance[pairs]
        found[pairs] = excess**3 / (excess**2 + (_LIKELY * deviation) ** 2)
    exclude = (field[:, None] == field[None]) & levels.is_one_of[holders.singles][None]
    found = np.where(exclude, -chance, found + found.T)
    np.fill_diagonal(found, shares * (1 - shares))
    return found


# ----------------------------------------
# The sizes of the hyperedges.


# Hyperedges of four have a measure of their own.
_KNOT_SIZES = np.union1d(BINS, [4])
# So many hyperedges of each size are made up, to see how they fill the bands. Larger ones hardly vary.
_MADE_UP, _LARGEST_MADE_UP = 2000, 64
# A sum is doubted by this share beyond its noise, since busy nodes need not be in hyperedges of the usual sizes.
_MODEL_ERROR = 0.02
# A hyperedge is half small at this share of the usual size. Most measures look at small hyperedges.
_MIDDLE = 0.7


def membership_weights(degrees: Counts, cap: float) -> Counts:
    """The weights, and how many memberships have each."""
    return Counts(sums.weights_of(degrees.values, cap), degrees.values * degrees.counts + 1e-12)


def knots_for(degrees: Counts, cap: float) -> Float[np.ndarray, " num_bands+1"]:
    """Of the bands: what hyperedges of some sizes weigh on average. None can have more members than there are nodes."""
    weights = membership_weights(degrees, cap)
    return _KNOT_SIZES[: np.searchsorted(_KNOT_SIZES, degrees.total) + 1] * np.average(
        weights.values, weights=weights.counts
    )


class Sizes(NamedTuple):
    counts: Counts
    totals: Float[np.ndarray, " num_points"]  # the mean S at each size
    with_itself: Float[np.ndarray, " num_points"]  # the mean Σ a² / S², which is 1 / size if all weigh alike

    @property
    def shares(self) -> Float[np.ndarray, " num_points"]:
        """Of all weight."""
        return self.counts.counts * self.totals / (self.counts.counts @ self.totals)

    @property
    def middle(self) -> float:
        return float(np.exp(self.shares @ np.log(self.totals)) * _MIDDLE)


def sizes_from(noisy: Noisy, knots: np.ndarray, degrees: Counts, holders: Holders, cap: float) -> Sizes:
    values, deviation = noisy.times(sums.in_full(cap))
    # No band is filled unless those before it are.
    last = min(int(np.append(values > _LIKELY * deviation, False)[1:].argmin()) + 1, len(values) - 1)
    points = _POINTS[1:][_POINTS[1:] <= min(_KNOT_SIZES[last + 1], max(holders.num_nodes, 2))]
    weights, response, with_itself, rng = membership_weights(degrees, cap), [], [], np.random.default_rng(0)
    for size in points.tolist():
        members = rng.choice(weights.values, (_MADE_UP, min(size, _LARGEST_MADE_UP)), p=weights.counts / weights.total)
        totals = members.mean(1).clip(1e-9) * size
        response.append(np.append(sums.poured(totals, knots).mean(0), totals.mean()))
        with_itself.append(((members**2).mean(1) * size / totals).mean() / totals.mean())
    values = np.append(values, holders.weight)
    doubts = np.hypot(deviation, _MODEL_ERROR * values)
    counts = _fitted(Noisy(values / doubts, 1), np.transpose(response) / doubts[:, None], points)
    return Sizes(counts, np.array(response)[:, -1], np.array(with_itself))


# ----------------------------------------
# Which levels lean to small hyperedges.


# The prior, in deviations of the smallness. A rare level may lean further, by the first for each factor of e.
_BY_RARITY, _BY_ITSELF = 0.4, 0.3
# An error in the usual size moves all levels' sums together, by about this share.
_DOUBT_OF_SIZES = 0.04
# The slopes have settled after so many damped steps. A steeper one than the last would leave a level one size alone.
_LEANING_STEPS, _DAMPING, _STEEPEST = 40, 0.3, 4


def standard_smallness(sizes: np.ndarray, shares: np.ndarray, middle: float) -> tuple[np.ndarray, float, float]:
    """With a mean of 0 and a deviation of 1, and the mean and the deviation that it had."""
    smallness = sums.smallness(sizes, middle)
    mean = shares @ smallness
    spread = max(float(shares @ (smallness - mean) ** 2) ** 0.5, 1e-3)
    return (smallness - mean) / spread, mean, spread


def leanings_from(noisy: Noisy, sizes: Sizes, holders: Holders, bound: Bound) -> ByLevel:
    """By how many deviations the smallness is higher at a level's holders than at the others, as a posterior mean."""
    values, deviation = noisy.times(sums.in_full(sums.leaning_bound(bound)))
    _, mean, spread = standard_smallness(sizes.totals, sizes.shares, sizes.middle)
    singles, leanings = holders.singles, np.zeros(len(holders.weights))
    weights = holders.weights[singles].clip(1e-9)
    slopes, rarity = spread * weights * (1 - weights / holders.weight), -np.log(weights)
    rarity -= np.average(rarity, weights=weights) if len(singles) else 0
    prior = _BY_RARITY**2 * np.outer(rarity, rarity) + _BY_ITSELF**2 * np.eye(len(singles))
    noise = (
        np.diag(deviation**2 + mean**2 * holders.doubts[singles])
        + np.outer(weights, weights) * (_DOUBT_OF_SIZES * mean) ** 2
    )
    with_sums = prior * slopes[None]
    leanings[singles] = with_sums @ np.linalg.solve(slopes[:, None] * with_sums + noise, values - mean * weights)
    return leanings


def shares_by_size(
    shares: ByLevel, leanings: ByLevel, levels: Levels, smallness: np.ndarray, weights: np.ndarray
) -> Float[np.ndarray, "num_levels num_sizes"]:
    """Logistic in the standard smallness. ``weights`` has each size's share of the memberships."""
    shares = shares.clip(1e-6, 1 - 1e-6)
    levels_at_0, slopes, is_one_of = logit(shares), np.zeros(len(shares)), levels.is_one_of[:, None]
    of_field = levels.by_field
    for step in range(2 * _LEANING_STEPS):
        odds = np.exp((levels_at_0[:, None] + slopes[:, None] * smallness[None]).clip(-30, 30))
        found = odds / np.where(is_one_of, (of_field @ odds)[levels.field], 1 + odds)
        means = (found @ weights).clip(1e-9, 1 - 1e-9)
        levels_at_0 += np.where(is_one_of[:, 0], np.log(shares / means), logit(shares) - logit(means))
        gaps = leanings - found @ (weights * smallness) / (means * (1 - means))
        slopes = (slopes + _DAMPING * gaps * (step < _LEANING_STEPS)).clip(-_STEEPEST, _STEEPEST)
    return found


# ----------------------------------------
# How far holders keep together: for each level, the correlation between two members of a hyperedge.


# A field with so many levels gets a sum of its own, and so do the others together. These sums take this share.
_LEAST_IN_GROUP, _MOST_GROUPS, _SHARE_OF_GROUPS = 4, 6, 0.4
# The prior. All levels have a correlation near the first number. It varies by the others: for all at once, between
# fields of several levels, between other fields, and between the levels of a field.
_USUAL, _FOR_ALL, _BY_CATEGORY, _BY_FLAG, _BY_LEVEL = 0.3, 0.25, 0.3, 0.15, 0.1
# Its slope in the smallness is near 0. It varies for all at once, with a level's leaning, and between the levels.
_SLOPE_FOR_ALL, _SLOPE_BY_LEANING, _SLOPE_BY_LEVEL = 0.08, 0.1, 0.08


def groups_of(levels: Levels) -> Bool[np.ndarray, "num_groups num_levels"]:
    widths = np.bincount(levels.field, levels.attracts)
    wide = np.argsort(-widths, kind="stable")[: min((widths >= _LEAST_IN_GROUP).sum(), _MOST_GROUPS - 1)]
    groups = np.vstack([levels.field[None] == wide[:, None], ~np.isin(levels.field, wide)]) & levels.attracts[None]
    return groups[groups.any(1)]


def views_for(holders: Holders, levels: Levels, bound: Bound) -> Float[np.ndarray, "num_levels num_sums"]:
    groups = groups_of(levels)
    groups = groups[(groups.sum(1) >= _LEAST_IN_GROUP) | (np.delete(groups, holders.singles, 1).any(1))]
    most_ones = [len(np.unique(levels.field[own])) if levels.is_one_of[own].all() else own.sum() for own in groups]
    return sums.views_of(holders.singles, groups, np.array(most_ones, float), bound.num_ones, _SHARE_OF_GROUPS)


def correlations_from(
    purity: Sequence[Noisy],
    views: Views,
    holders: Holders,
    levels: Levels,
    sizes: Sizes,
    leanings: ByLevel,
    bound: Bound,
) -> Float[np.ndarray, "2 num_levels"]:
    """The posterior means of r at the usual size, and of its slope in the standard smallness.

    If a level has the share q at some size, and g is that size's part `with_itself`, then m² is on average
    q² + q (1 − q) (g + r (1 − g)).
    """
    values, deviations = zip(*(noisy.times(sums.in_full(sums.purity_bound(bound))) for noisy in purity), strict=True)
    smallness, usual_smallness, _ = standard_smallness(sizes.totals, sizes.shares, sizes.middle)
    shares = (holders.weights / holders.weight).clip(0, 1)
    by_size = shares_by_size(shares, leanings, levels, smallness, sizes.shares)
    weights = (
        holders.weight * sizes.shares * np.stack([sums.smallness(sizes.totals, at) for at in (sizes.middle, np.inf)])
    )

    def seen(by_level: Float[np.ndarray, "num_levels 2"]) -> Float[np.ndarray, "num_levels 2*num_sums"]:
        """What each level adds to each of the sums."""
        return np.hstack([views * part[:, None] for part in by_level.T])

    variances = by_size * (1 - by_size)
    by_chance = seen((by_size**2 + variances * sizes.with_itself[None]) @ weights.T).sum(0)
    per_r, per_slope = (seen(variances * (by * (1 - sizes.with_itself))[None] @ weights.T) for by in (1, smallness))

    # An error in a level's weight moves its purity about as far. Those of a field's levels add up to 0.
    of_field = levels.by_field
    moved = seen(np.outer(np.sqrt(holders.doubts), [usual_smallness, 1]))
    moved -= levels.is_one_of[:, None] * (of_field @ moved / of_field.sum(1)[:, None])[levels.field]
    noise = moved.T @ moved + np.diag(np.repeat(deviations, views.shape[1]) ** 2)

    by_field = np.where(of_field.sum(1) >= _LEAST_IN_GROUP, _BY_CATEGORY, _BY_FLAG)[:, None] ** 2
    r_with_sums = (
        _FOR_ALL**2 * per_r.sum(0)[None] + (by_field * (of_field @ per_r))[levels.field] + _BY_LEVEL**2 * per_r
    )
    slope_with_sums = _SLOPE_FOR_ALL**2 * per_slope.sum(0)[None] + _SLOPE_BY_LEVEL**2 * per_slope
    slope_with_sums += _SLOPE_BY_LEANING**2 * np.outer(leanings, leanings @ per_slope)
    gaps = np.concatenate(values) - by_chance - _USUAL * per_r.sum(0)
    pulls = np.linalg.solve(per_r.T @ r_with_sums + per_slope.T @ slope_with_sums + noise, gaps)
    return np.stack([_USUAL + r_with_sums @ pulls, slope_with_sums @ pulls])
