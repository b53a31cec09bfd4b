"""Adds the dials to a model, lays it out once, and then tunes only the dials' tables."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy.special import expit, logit

from noah_jax.compute.keys import Purpose, key_for
from noah_jax.data.hypergraph import Hypergraph, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import source_columns
from noah_jax.effects.associations import STRONG, regress
from noah_jax.errors import InputError, excerpt
from noah_jax.generators import find_generator, names_with
from noah_jax.interface.columns import with_offset, with_tables, with_term_scaled
from noah_jax.interface.generator import Model, Prepared, Request, Steering
from noah_jax.simulate.dials import CLOSE, Dial, Tuner, holds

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


def steer(key: PRNGKeyArray, model: Model, dials: Sequence[Dial], request: Request) -> Prepared:
    """The model, ready to sample, with every dial set while its sizes and degrees hold."""
    generator = find_generator(model.name)
    if not dials:
        return Prepared(None, lambda _, request: generator.sampler(model, request))
    steering, moving = generator.steering, generator.moving
    if steering is None or moving is None:
        raise InputError(f"the effects of {model.name} cannot be steered; use one of {names_with('steering')}")
    first_dial = len(model.terms)
    for dial in dials:
        model = with_offset(model, steering.params_type, dial.level, np.zeros((1, *dial.alikeness.shape)))
    prepared = steering.prepare(model)
    trial_key = key_for(key, Purpose.STEERING_TRIALS)
    trial_request = request._replace(num_edges=_trial_length(model, steering))
    before = Edges.concatenate(prepared.sampler(trial_request)(trial_key))
    part = None if steering.keeps_structure else moving.roles(model).part

    def tuned(dials: Sequence[Dial]) -> Prepared:
        has_effects = any(dial.effect is not None for dial in dials)
        own = steering.prepare(_with_effects_scaled(model, steering, dials)) if has_effects else prepared

        def trial(params: Any) -> Edges:
            return Edges.concatenate(own.sampler_at(params, trial_request)(trial_key))

        def with_dial(params: Any, index: int) -> Any:
            dial = dials[index]
            params_with = functools.partial(with_tables, params, first_dial + index)
            tuner = Tuner(dial, params_with, trial, before, part, dial.likeness)
            if dial.homophily is not None:
                return _with_homophily(tuner, dial.homophily)
            # Communities carry part of a column's effect, so where there are any, scaling its factors is not enough.
            if steering.keeps_structure:
                return _with_whole_effect(tuner, model.nodes, dial.effect or 0.0)
            return tuner.at(0.0).params

        params = functools.reduce(with_dial, range(len(dials)), own.params)
        shares = [index for index, dial in enumerate(dials) if dial.homophily is not None]
        if len(shares) > 1:
            for index in shares * _FURTHER_PASSES:
                if _miss(dials[index], trial(params)) > CLOSE:
                    params = with_dial(params, index)
            _check_together([dials[index] for index in shares], trial(params))
        return own._replace(params=params)

    def do_sizes_hold(dials: Sequence[Dial], steered: Prepared) -> bool:
        edges = Edges.concatenate(steered.sampler(trial_request)(trial_key))
        return all(holds(dial, before, edges) for dial in dials)

    if effects := [dial for dial in dials if dial.effect is not None and not steering.keeps_structure]:
        if not do_sizes_hold(effects, steered := tuned(effects)):
            raise _out_of_reach(effects, lambda weaker: do_sizes_hold(weaker, tuned(weaker)))
        if len(effects) == len(dials):
            return steered
    return tuned(dials)


def _out_of_reach(dials: Sequence[Dial], do_sizes_hold: Callable[[Sequence[Dial]], bool]) -> InputError:
    """Finds by bisection how far all the factors can go from 1 towards what was asked."""

    def part_of_the_way(share: float) -> list[Dial]:
        factors = (1 + math.trunc(10 * share * ((dial.effect or 0.0) - 1)) / 10 for dial in dials)
        return [dial._replace(effect=round(factor, 1)) for dial, factor in zip(dials, factors, strict=True)]

    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if do_sizes_hold(part_of_the_way(middle)) else (low, middle)
    asked = " and ".join(f"{dial.effect:g} for {excerpt(dial.name)}" for dial in dials)
    ranges = (sorted((1.0, dial.effect or 0.0)) for dial in part_of_the_way(low))
    return InputError(
        f"an effect of {asked} cannot be reached while sizes and degrees hold; "
        f"ask for {' and '.join(f'{least:g} to {most:g}' for least, most in ranges)}"
    )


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
            model = with_term_scaled(model, steering, dial.name, dial.effect)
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


def _with_whole_effect(tuner: Tuner, nodes: Hypergraph, factor: float) -> Any:
    """Multiplies the logarithm of the column's ratio, as `associations` finds it beside the other strong columns."""
    sources = source_columns(nodes)
    own = [column.name for column, _ in sources].index(tuner.dial.name)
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
    if abs(best.likeness - target) > _REACHED:
        low, high = sorted(logit(tuner.nearest(end).likeness) / fitted for end in (0.0, 1.0))
        raise InputError(
            f"an effect of {factor:g} cannot be reached for {excerpt(tuner.dial.name)} while sizes and degrees hold; "
            f"ask for {max(math.ceil(100 * low) / 100, 0):g} to {math.floor(100 * high) / 100:g}"
        )
    return best.params


def _check_together(dials: Sequence[Dial], edges: Edges) -> None:
    for dial in dials:
        if _miss(dial, edges) > _REACHED_TOGETHER:
            raise InputError(
                f"beside the other shares {excerpt(dial.name)} gets {dial.likeness(edges):.2f}, "
                f"not {dial.homophily:g}; ask for fewer"
            )
