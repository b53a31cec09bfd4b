"""Sets a column's homophily, or scales its effect, while sizes and degrees hold.

The model gains a table of log factors for the column: a *strength* times a kernel of likeness, plus a factor for
each source and each target value. Trial samples set the strength by bisection, and the other factors so that
each value keeps its memberships.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from noah_jax.affinities.offset import offset_term
from noah_jax.base.errors import InputError, InputWarning, excerpt, listing
from noah_jax.data.columns import Column, levels_of, mid_ranks
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn, source_columns
from noah_jax.metrics.mixing import mixing_table
from noah_jax.models.interface import Model, Sampler, Steering

_MOST_VALUES, _NUMBER_BANDS, _MOST_FACTOR = 1024, 24, 10.0
_MOST_CODES = 32  # a number with so few values can be taken for a category
_TRIAL_EDGES, _MOST_STRENGTH, _SEARCH_STEPS, _FEW_SAMPLES = 12_000, 10.0, 12, 5
_CLOSE, _REACHED, _SIZE_TOLERANCE, _DEGREE_TOLERANCE = 0.004, 0.015, 0.05, 0.1


class Dial(NamedTuple):
    """A column, as steering sees it."""

    name: str
    level: Int[np.ndarray, " num_nodes"]
    kernel: Float[np.ndarray, "num_levels num_levels"]  # how alike two levels are, at most 1


def check_wishes(model: Model, homophily: Mapping[str, float], effect: Mapping[str, float]) -> None:
    sources = {source.column.name: source.column for source in source_columns(model.nodes)}
    for flag, wishes, most in (("homophily", homophily, 1.0), ("effect", effect, _MOST_FACTOR)):
        for name, value in wishes.items():
            if name not in sources:
                raise InputError(
                    f"there is no column {excerpt(name)}; choose from {listing(list(sources), 12) or 'none'}"
                )
            if not isinstance(value, int | float | np.number) or not 0 <= value <= most:
                raise InputError(f"the {flag} of {excerpt(name)} is {excerpt(value)}; give a number from 0 to {most:g}")
            if flag == "homophily" and sources[name].is_numeric and levels_of(sources[name]).max() >= _MOST_CODES:
                raise InputError(f"{excerpt(name)} is a number, which has no homophily; scale it with --effect")
            if not sources[name].is_numeric and levels_of(sources[name]).max() >= _MOST_VALUES:
                raise InputError(f"{excerpt(name)} has over {_MOST_VALUES:,} values, too many to steer; merge some")
    if both := set(homophily) & set(effect):
        raise InputError(f"{excerpt(min(both))} has both a homophily and an effect; give one")


def steer(
    key: PRNGKeyArray,
    model: Model,
    steering: Steering,
    homophily: Mapping[str, float],
    effect: Mapping[str, float],
    sampler_of: Callable[[Model, int], Sampler],
) -> Model:
    """``sampler_of`` gives a sampler of so many hyperedges."""
    if not (homophily or effect):
        return model
    sources = {source.column.name: source for source in source_columns(model.nodes)}
    runs = min(-(-_TRIAL_EDGES // model.num_edges), 64)
    count = (
        runs * model.num_edges if steering.communities else max(_TRIAL_EDGES, min(model.num_edges, 10 * _TRIAL_EDGES))
    )

    def trial(model: Model) -> Edges:
        return Edges.concatenate(sampler_of(model, count)(jax.random.fold_in(key, 2**31 + 2)))

    before = trial(model)
    parts = steering.parts(model) if steering.parts else None
    for name, factor in effect.items():
        model = _with_effect(
            Tuner(model, steering, _dial(sources[name].column, by_gap=True), parts, before, trial),
            sources[name],
            factor,
        )
    # Columns can depend on each other, so several shares take a second pass.
    for _ in range(1 if len(homophily) < 2 else 3):
        for name, share in homophily.items():
            model = _with_homophily(Tuner(model, steering, _dial(sources[name].column), parts, before, trial), share)
    if len(homophily) > 1:
        after = trial(model)
        for name, share in homophily.items():
            if abs((found := _likeness(after, _dial(sources[name].column))) - share) > 0.02:
                raise InputError(
                    f"beside the other shares {excerpt(name)} gets {found:.2f}, not {share:g}; ask for fewer"
                )
    return model


def nearest_sample(key: PRNGKeyArray, sampler: Sampler, model: Model, homophily: Mapping[str, float]) -> Edges:
    """A small sample's homophily varies by chance, so this keeps the nearest of a few."""
    dials = [_dial(column) for column, _ in source_columns(model.nodes) if column.name in homophily]
    samples = (Edges.concatenate(sampler(jax.random.fold_in(key, turn))) for turn in range(_FEW_SAMPLES))
    return min(samples, key=lambda edges: max(abs(_likeness(edges, dial) - homophily[dial.name]) for dial in dials))


def _dial(column: Column, by_gap: bool = False) -> Dial:
    if not (by_gap and column.is_numeric):
        level = levels_of(column)
        return Dial(column.name, level, np.eye(level.max() + 1))
    ranks = np.nan_to_num(mid_ranks(column), nan=0.5)
    level = np.unique((ranks * _NUMBER_BANDS).astype(int), return_inverse=True)[1]
    middles = np.bincount(level, ranks) / np.bincount(level)
    return Dial(column.name, level, 1 - 2 * abs(middles[:, None] - middles[None]))


def _likeness(edges: Edges, dial: Dial) -> float:
    """For a category, its homophily."""
    return float((mixing_table(edges, dial.level) * dial.kernel).sum())


class Outcome(NamedTuple):
    model: Model
    likeness: float
    holds: bool  # whether sizes and degrees did


@dataclasses.dataclass
class Tuner:
    """Tries strengths on one column. ``before`` is a sample whose sizes and degrees are to hold."""

    model: Model
    steering: Steering
    dial: Dial
    parts: Int[np.ndarray, " num_nodes"] | None
    before: Edges
    trial: Callable[[Model], Edges]

    def at(self, strength: float) -> Outcome:
        level, kernel = self.dial.level, self.dial.kernel
        term = offset_term(level[:, None], len(kernel), (self.dial.name,))
        wanted = self._memberships(self.before)
        tables = np.stack([strength * kernel] * 2)
        if self.parts is not None:  # start from the factors that would hold each source's size
            table = mixing_table(self.before, level).toarray() + 1e-9
            tables -= np.log((table * np.exp(tables[0])).sum(1) / table.sum(1))[None, :, None]
        for _ in range(1 if self.parts is None else 8):
            model = self.steering.tilted(self.model, term, tables)
            found = self._memberships(edges := self.trial(model))
            # Seeds are not steered, so the core's factors have to move further.
            reach = np.array([1 / max(1 - self.before.num_edges / wanted[0].sum(), 0.25), 1])[:, None]
            tables = tables + (0.8 * reach * np.log((wanted + 20) / (found + 20))).clip(-2, 2)[:, None]
            if abs(found - wanted).sum() < 0.015 * wanted.sum() and abs(found.sum() / wanted.sum() - 1) < 0.005:
                break
        moved = abs(found.sum(0) - wanted.sum(0)).sum() / 2 / wanted.sum()
        holds = abs(found.sum() / wanted.sum() - 1) <= _SIZE_TOLERANCE and moved <= _DEGREE_TOLERANCE
        return Outcome(model, _likeness(edges, self.dial), bool(holds))

    def _memberships(self, edges: Edges) -> Float[np.ndarray, "2 num_levels"]:
        count = len(self.dial.kernel)
        codes = self.dial.level + (0 if self.parts is None else self.parts * count)
        return np.bincount(codes[edges.members], minlength=2 * count).reshape(2, count).astype(float)

    def nearest(self, target: float) -> Outcome:
        """By false position on the log-odds, in which the likeness is nearly linear in the strength."""
        best = self.at(0.0)
        sign, near, far = math.copysign(1, target - best.likeness), (0.0, best.likeness), None
        for _ in range(_SEARCH_STEPS):
            if abs(best.likeness - target) < _CLOSE or abs(near[0]) >= _MOST_STRENGTH:
                break
            if far is None:
                strength = near[0] + sign * max(abs(_odds(target) - _odds(near[1])), abs(near[0]) / 2, 0.1)
                strength = float(np.clip(strength, -_MOST_STRENGTH, _MOST_STRENGTH))
            else:
                share = (
                    0.5 if math.isnan(far[1]) else (_odds(target) - _odds(near[1])) / (_odds(far[1]) - _odds(near[1]))
                )
                strength = near[0] + float(np.clip(share, 0.1, 0.9)) * (far[0] - near[0])
            outcome = self.at(strength)
            if outcome.holds and abs(outcome.likeness - target) < abs(best.likeness - target):
                best = outcome
            if outcome.holds and sign * (target - outcome.likeness) > 0:
                near = (strength, outcome.likeness)
            else:
                far = (strength, outcome.likeness if outcome.holds else math.nan)
        return best


def _odds(share: float) -> float:
    share = min(max(share, -0.09), 1 - 1e-3) + 0.1
    return math.log(share / (1.1 - share))


def _with_homophily(tuner: Tuner, share: float) -> Model:
    best = tuner.nearest(share)
    if abs(best.likeness - share) > _REACHED:
        low, high = (tuner.nearest(end).likeness for end in (0.0, 1.0))
        raise InputError(
            f"a homophily of {share:g} cannot be reached for {excerpt(tuner.dial.name)} while sizes and degrees hold; "
            f"ask for {math.ceil(100 * low) / 100:.2f} to {math.floor(100 * high) / 100:.2f}"
        )
    return best.model


def _with_effect(tuner: Tuner, source: SourceColumn, factor: float) -> Model:
    """Communities carry part of a column's effect. So where there are any, the total is calibrated too."""
    if factor == 1:
        return tuner.model
    fitted = _likeness(tuner.trial(tuner.model), tuner.dial)
    tuner.model = tuner.steering.scaled(tuner.model, source, factor)
    if tuner.steering.communities is None:
        return tuner.at(0.0).model
    shares = mixing_table(tuner.before, tuner.dial.level).sum(0)
    chance = float(shares @ tuner.dial.kernel @ shares)
    best = tuner.nearest(target := chance + factor * (fitted - chance))
    if abs(best.likeness - target) > _REACHED:
        reached = (best.likeness - chance) / ((fitted - chance) or 1)
        warnings.warn(
            f"the effect of {excerpt(source.column.name)} reaches {reached:.2f}, not {factor:g}", InputWarning, 5
        )
    return best.model
