"""Adds the goals to a model, lays it out once, and then tunes only the goals' tables."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy.special import expit

from noah_jax.compute.keys import Purpose, key_for
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import source_columns
from noah_jax.effects.associations import STRONG, regress
from noah_jax.errors import InputError, excerpt
from noah_jax.models.columns import with_offset, with_tables, with_term_scaled
from noah_jax.models.generator import Model, Prepared, Request, Steering
from noah_jax.models.table import find_generator, names_with
from noah_jax.simulate.goals import CLOSE, Outcome, SteeringGoal, Tuner, holds

# So many hyperedges give a homophily to about 0.004. A large model gets longer trials, up to the second number.
_TRIAL_EDGES, _MOST_TRIAL_EDGES = 12_000, 120_000
# Each run of degree matching has a cost of its own, so a tiny model gets a shorter trial.
_MOST_TRIAL_RUNS = 64
# A likeness counts as reached within the first, and beside other columns' within the second.
_REACHED, _REACHED_TOGETHER = 0.015, 0.02
# Columns can depend on each other, so those that a later one has moved are tuned again, up to so many times.
_FURTHER_PASSES = 2
# These find the largest factor of an effect to a thirtieth of the one that was asked for.
_BISECTIONS = 5
# Up to so many hyperedges a sample's homophily varies by chance, so the nearest of a few samples is kept.
_FEW_EDGES, _FEW_SAMPLES = 20_000, 5


def steer(key: PRNGKeyArray, model: Model, goals: Sequence[SteeringGoal], request: Request) -> Prepared:
    """The model, ready to sample, with every goal set while its sizes and degrees hold."""
    generator = find_generator(model.name)
    if not goals:
        return Prepared(None, lambda _, request: generator.sampler(model, request))
    steering, moving = generator.steering, generator.moving
    if steering is None or moving is None:
        raise InputError(f"the effects of {model.name} cannot be steered; use one of {names_with('steering')}")
    first_goal = len(model.terms)
    for goal in goals:
        model = with_offset(model, steering.params_type, goal.level, np.zeros((1, *goal.alikeness.shape)))
    prepared = steering.prepare(model)
    trial_key = key_for(key, Purpose.STEERING_TRIALS)
    trial_request = request._replace(num_edges=_trial_length(model, steering))
    before = Edges.concatenate(prepared.sampler(trial_request)(trial_key))
    part = None if steering.keeps_structure else moving.roles(model).part

    def trial(own: Prepared, params: Any) -> Edges:
        return Edges.concatenate(own.sampler_at(params, trial_request)(trial_key))

    def tuner_for(own: Prepared, index: int) -> Tuner:
        params_with = functools.partial(with_tables, own.params, first_goal + index)
        return Tuner(goals[index], params_with, functools.partial(trial, own), before, part, goals[index].likeness)

    def with_effects(effects: Sequence[SteeringGoal]) -> Prepared | None:
        """None if they are out of reach."""
        own = steering.prepare(_with_effects_scaled(model, steering, effects))
        for index, goal in enumerate(effects):
            tuner = tuner_for(own, index)
            # Communities carry part of a column's effect, so where there are any, scaling its factors is not enough.
            found = _whole_effect(tuner, model.nodes, goal.effect or 0.0) if part is None else tuner.at(0.0)
            if found is None:
                return None
            own = own._replace(params=found.params)
        edges = trial(own, own.params)
        return own if all(holds(goal, before, edges) for goal in effects) else None

    effects = [goal for goal in goals if goal.effect is not None]
    if (steered := with_effects(effects) if effects else prepared) is None:
        raise _out_of_reach(effects, with_effects)
    shares = range(len(effects), len(goals))
    for turn, index in enumerate([*shares] * (1 + _FURTHER_PASSES * (len(shares) > 1))):
        if turn < len(shares) or _miss(goals[index], trial(steered, steered.params)) > CLOSE:
            steered = steered._replace(params=_with_homophily(tuner_for(steered, index), goals[index].homophily or 0.0))
    if len(shares) > 1:
        _check_together(goals[len(effects) :], trial(steered, steered.params))
    return steered


def _out_of_reach(goals: Sequence[SteeringGoal], reach: Callable[[Sequence[SteeringGoal]], object]) -> InputError:
    """Finds by bisection how far all the factors can go from 1 towards what was asked."""

    def part_of_the_way(share: float) -> list[SteeringGoal]:
        factors = (1 + math.trunc(10 * share * ((goal.effect or 0.0) - 1)) / 10 for goal in goals)
        return [goal._replace(effect=round(factor, 1)) for goal, factor in zip(goals, factors, strict=True)]

    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if reach(part_of_the_way(middle)) else (low, middle)
    asked = " and ".join(f"{goal.effect:g} for {excerpt(goal.name)}" for goal in goals)
    ranges = (sorted((1.0, goal.effect or 0.0)) for goal in part_of_the_way(low))
    return InputError(
        f"an effect of {asked} cannot be reached while sizes and degrees hold; "
        f"ask for {' and '.join(f'{least:g} to {most:g}' for least, most in ranges)}"
    )


def steered_chunks(
    key: PRNGKeyArray, steered: Prepared, goals: Sequence[SteeringGoal], request: Request
) -> Iterator[Edges]:
    sampler, shares = steered.sampler(request), [goal for goal in goals if goal.homophily is not None]
    if not shares or (request.num_edges or 0) > _FEW_EDGES:
        return sampler(key)
    samples = (Edges.concatenate(sampler(jax.random.fold_in(key, turn))) for turn in range(_FEW_SAMPLES))
    return iter([min(samples, key=lambda edges: max(_miss(goal, edges) for goal in shares))])


def _trial_length(model: Model, steering: Steering) -> int:
    if steering.keeps_structure:  # it does so only in whole runs
        whole_runs = model.num_edges * min(math.ceil(_TRIAL_EDGES / model.num_edges), _MOST_TRIAL_RUNS)
        return min(whole_runs, _MOST_TRIAL_EDGES)
    return int(np.clip(model.num_edges, _TRIAL_EDGES, _MOST_TRIAL_EDGES))


def _with_effects_scaled(model: Model, steering: Steering, goals: Sequence[SteeringGoal]) -> Model:
    for goal in goals:
        if goal.effect is not None:
            model = with_term_scaled(model, steering, goal.name, goal.effect)
            model = steering.with_bits_scaled(model, goal.source, goal.effect)
    return model


def _miss(goal: SteeringGoal, edges: Edges) -> float:
    return abs(goal.likeness(edges) - (goal.homophily or 0.0))


def _with_homophily(tuner: Tuner, share: float) -> Any:
    best = tuner.nearest(share)
    if abs(best.likeness - share) > _REACHED:
        low, high = (tuner.nearest(end).likeness for end in (0.0, 1.0))
        raise InputError(
            f"a homophily of {share:g} cannot be reached for {excerpt(tuner.goal.name)} while sizes and degrees hold; "
            f"ask for {math.ceil(100 * low) / 100:.2f} to {math.floor(100 * high) / 100:.2f}"
        )
    return best.params


def _whole_effect(tuner: Tuner, nodes: Hypergraph, factor: float) -> Outcome | None:
    """Multiplies the logarithm of the column's ratio, as `associations` finds it beside the other strong columns."""
    sources = source_columns(nodes)
    own = [column.name for column, _ in sources].index(tuner.goal.name)
    found = regress(with_edges(nodes, tuner.before), sources, most_beside=0).estimates
    # A column that the others fix has a ratio only on its own.
    is_fixed = own in found and math.isnan(found[own].error)
    strong = [at for at in found if found[at].evidence > STRONG and not is_fixed]
    held = [sources[at] for at in dict.fromkeys([own, *strong])]

    def log_ratio(edges: Edges) -> float:
        return float(np.nan_to_num(regress(with_edges(nodes, edges), held).estimates[0].log_ratio))

    # As a share, a ratio is on the scale of a homophily, and has its tolerances.
    fitted, tuner = log_ratio(tuner.before), dataclasses.replace(tuner, measure=lambda edges: expit(log_ratio(edges)))
    best = tuner.nearest(target := expit(factor * fitted))
    return best if abs(best.likeness - target) <= _REACHED else None


def _check_together(goals: Sequence[SteeringGoal], edges: Edges) -> None:
    for goal in goals:
        if _miss(goal, edges) > _REACHED_TOGETHER:
            raise InputError(
                f"beside the other shares {excerpt(goal.name)} gets {goal.likeness(edges):.2f}, "
                f"not {goal.homophily:g}; ask for fewer"
            )
