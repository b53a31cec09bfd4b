"""Adds the dials to a model, lays it out once, and then tunes only the dials' tables."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, InputWarning, excerpt
from noah_jax.base.keys import Purpose, key_for
from noah_jax.data.ragged import Edges
from noah_jax.jobs.steering.dials import Dial
from noah_jax.jobs.steering.tuning import CLOSE, Tuner
from noah_jax.models.interface import Model, Prepared, Request, Steering
from noah_jax.models.offsets import with_offset, with_tables, with_term_scaled
from noah_jax.models.table import find_generator, names_with

# So many hyperedges give a homophily to about 0.004. A large model gets longer trials, up to the second number.
_TRIAL_EDGES, _MOST_TRIAL_EDGES = 12_000, 120_000
# Each run of degree matching has a cost of its own, so a tiny model gets a shorter trial.
_MOST_TRIAL_RUNS = 64
# A likeness counts as reached within the first, and beside other columns' within the second.
_REACHED, _REACHED_TOGETHER = 0.015, 0.02
# Columns can depend on each other, so those that a later one has moved are tuned again, up to so many times.
_FURTHER_PASSES = 2
# Up to so many hyperedges a sample's homophily varies by chance, so the nearest of a few samples is kept.
_FEW_EDGES, _FEW_SAMPLES = 20_000, 5


def steer(key: PRNGKeyArray, model: Model, dials: Sequence[Dial], request: Request) -> Prepared:
    """The model, ready to sample, with every dial set while its sizes and degrees hold."""
    generator = find_generator(model.name)
    if not dials:
        return Prepared(None, lambda _, request: generator.sampler(model, request))
    steering, moving = generator.steering, generator.moving
    if steering is None or moving is None:
        raise InputError(f"the effects of {model.name} cannot be steered; use one of {names_with('steering')}")
    types, first_dial = steering.param_types, len(model.terms)
    for dial in dials:
        model = with_offset(model, types, dial.level, np.zeros((1, *dial.alikeness.shape)))
    prepared = steering.prepare(model)
    trial_key = key_for(key, Purpose.STEERING_TRIALS)
    trial_request = request._replace(num_edges=_trial_length(model, steering))
    before = Edges.concatenate(prepared.sampler(trial_request)(trial_key))
    if any(dial.effect is not None for dial in dials):
        prepared = steering.prepare(_with_effects_scaled(model, steering, dials))
    part = None if steering.keeps_structure else moving.roles(model).part

    def trial(params: Any) -> Edges:
        return Edges.concatenate(prepared.sampler_at(params, trial_request)(trial_key))

    def tuned(params: Any, index: int) -> Any:
        dial = dials[index]
        tuner = Tuner(dial, lambda tables: with_tables(params, types, first_dial + index, tables), trial, before, part)
        if dial.homophily is not None:
            return _with_homophily(tuner, dial.homophily)
        # Communities carry part of a column's effect, so where there are any, scaling its factors is not enough.
        return _with_whole_effect(tuner, dial.effect or 0.0) if steering.keeps_structure else tuner.at(0.0).params

    params = prepared.params
    for index in range(len(dials)):
        params = tuned(params, index)
    shares = [index for index, dial in enumerate(dials) if dial.homophily is not None]
    if len(shares) > 1:
        for index in shares * _FURTHER_PASSES:
            if _miss(dials[index], trial(params)) > CLOSE:
                params = tuned(params, index)
        _check_together([dials[index] for index in shares], trial(params))
    return prepared._replace(params=params)


def steered_chunks(key: PRNGKeyArray, steered: Prepared, dials: Sequence[Dial], request: Request) -> Iterator[Edges]:
    sampler, shares = steered.sampler(request), [dial for dial in dials if dial.homophily is not None]
    if not shares or (request.num_edges or 0) > _FEW_EDGES:
        return sampler(key)
    samples = (Edges.concatenate(sampler(jax.random.fold_in(key, turn))) for turn in range(_FEW_SAMPLES))
    return iter([min(samples, key=lambda edges: max(_miss(dial, edges) for dial in shares))])


def _trial_length(model: Model, steering: Steering) -> int:
    if steering.keeps_structure:  # it does so only in whole runs
        return model.num_edges * min(math.ceil(_TRIAL_EDGES / model.num_edges), _MOST_TRIAL_RUNS)
    return int(np.clip(model.num_edges, _TRIAL_EDGES, _MOST_TRIAL_EDGES))


def _with_effects_scaled(model: Model, steering: Steering, dials: Sequence[Dial]) -> Model:
    for dial in dials:
        if dial.effect is not None:
            model = with_term_scaled(model, steering.param_types, dial.name, dial.effect)
            model = steering.with_bits_scaled(model, dial.source, dial.effect)
    return model


def _miss(dial: Dial, edges: Edges) -> float:
    return abs(dial.likeness(edges) - (dial.homophily or 0.0))


def _with_homophily(tuner: Tuner, share: float) -> Any:
    best = tuner.nearest(share)
    if abs(best.likeness - share) > _REACHED:
        low, high = (tuner.nearest(end).likeness for end in (0.0, 1.0))
        raise InputError(
            f"a homophily of {share:g} cannot be reached for {excerpt(tuner.dial.name)} while sizes and degrees hold; "
            f"ask for {math.ceil(100 * low) / 100:.2f} to {math.floor(100 * high) / 100:.2f}"
        )
    return best.params


def _with_whole_effect(tuner: Tuner, factor: float) -> Any:
    """Sets the column's likeness to that of chance, plus the factor times the fitted model's excess over it."""
    chance = tuner.dial.likeness_by_chance(tuner.before)
    excess = tuner.dial.likeness(tuner.before) - chance
    target = chance + factor * excess
    best = tuner.nearest(target)
    if abs(best.likeness - target) > _REACHED:
        reached = (best.likeness - chance) / (excess or 1)
        text = f"the effect of {excerpt(tuner.dial.name)} reaches {reached:.2f}, not {factor:g}"
        warnings.warn(text, InputWarning, stacklevel=6)
    return best.params


def _check_together(dials: Sequence[Dial], edges: Edges) -> None:
    for dial in dials:
        if _miss(dial, edges) > _REACHED_TOGETHER:
            raise InputError(
                f"beside the other shares {excerpt(dial.name)} gets {dial.likeness(edges):.2f}, "
                f"not {dial.homophily:g}; ask for fewer"
            )
