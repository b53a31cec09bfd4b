"""Fits any generator."""

import contextlib
import dataclasses
import functools
import json
import sys
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from noah_jax.affinities.affinity import Affinity
from noah_jax.affinities.choice import as_text, default_for
from noah_jax.compute.arguments import with_checked_types
from noah_jax.compute.keys import Purpose, check_key, key_for
from noah_jax.compute.processes import ALONE, all_processes
from noah_jax.compute.training import OnProgress, Runtime
from noah_jax.data.hypergraph import Hypergraph, edges_of, events_of, in_canonical_order, with_edges, without_gaps
from noah_jax.data.ragged import Edges
from noah_jax.data.shares import Division, gathered, shared_out
from noah_jax.errors import FitError, InputError, check_can_be_held, warn
from noah_jax.io.assemble import in_table_order
from noah_jax.jobs.checkpoint import identify_fit, open_checkpoint
from noah_jax.metrics.distances import average_rank
from noah_jax.metrics.interplay import INTERPLAY, measure_interplay, without_subject
from noah_jax.models.generator import Fitted, Generator, Model, PrivateFit, Request
from noah_jax.models.guarantee import Guarantee, guarantee_of, protects_nodes
from noah_jax.models.names import DEFAULT
from noah_jax.models.settings import Settings
from noah_jax.models.table import divided, find_generator, generate_many, resolve
from noah_jax.timelines.record import Timelines, needs_timelines, single_events, split

# One sample's distances are too noisy to choose by, and more than these would take longer than the fits.
_SELECTION_SAMPLES = 3


@with_checked_types
def fit(
    key: PRNGKeyArray,
    hypergraph: Hypergraph,
    model: str = DEFAULT,
    *,
    checkpoint: str | PathLike[str] | None = None,
    resume: bool = False,
    mesh: Mesh | None = None,
    progress: bool | OnProgress | None = None,
    timelines: bool | None = None,
    **settings: Any,
) -> Model:
    """Fits a generator to a hypergraph.

    Args:
        key: the source of randomness.
        hypergraph: the real data.
        model: ``noah``, ``noah-cf``, ``noah-plus``, ``maxent`` or a baseline's name.
        checkpoint: a file to keep the unfinished fit in, written every 30 seconds and on Ctrl-C.
        resume: continue from ``checkpoint``, to the same result as an unbroken fit.
        mesh: a mesh with one axis, over whose devices the hyperedges are spread.
        progress: show a bar on standard error. Default: only on a terminal. A function is called instead, with the
            steps done, the most steps and the loss.
        timelines: fit the distinct hyperedges, and keep how often and when each came. Default: if the data has times or
            weights, or a quarter of its hyperedges are repeats. False fits them as they are listed.
        **settings: the model's own, such as ``recipe``, ``steps``, ``patience``, ``w_size`` and ``tune``.
            ``affinity`` is a name such as ``binary``, an `Affinity`, or a dict of them by column.
            ``epsilon``, ``protect`` and ``delta`` make a fit of ``maxent`` private. The key does not decide its noise.
            With ``protect="nodes"``, ``schema`` is a dict or a JSON file of the columns' values that are public.

    Returns:
        The fitted model.

    Example:
        >>> noah_jax.fit(key, real, "hypercl")
        Model(hypercl, 120 nodes, 6 attributes)
    """
    check_key(key)
    generator, own = find_generator(model), tuple[Affinity, ...]()
    if "affinity" in generator.settings or settings.get("affinity") is not None:
        default = default_for(hypergraph)
        text, own = as_text(default if settings.get("affinity") is None else settings["affinity"], default)
        settings = {**settings, "affinity": text}
    if isinstance(schema := settings.get("schema"), Mapping | PathLike):
        settings = {
            **settings,
            "schema": str(schema) if isinstance(schema, PathLike) else json.dumps(schema, default=str),
        }
    resolved: Settings = resolve(model, settings)
    if hypergraph.overall.num_edges == 0:
        raise InputError("the hypergraph has no hyperedges; give at least one")
    processes = all_processes() if mesh is not None and mesh.is_multi_process else ALONE
    hypergraph, kept = _who_and_when(hypergraph, generator, resolved, timelines)
    nodes, num_edges = with_edges(hypergraph, Edges.from_lists([])), hypergraph.overall.num_edges
    if not generator.divides:
        check_can_be_held(hypergraph.overall.num_memberships, f"a fit of {model}")
    if generator.private and (guarantee := guarantee_of(resolved)):
        if resume:
            raise InputError("a private fit keeps no checkpoint, and a new one spends epsilon again; drop --resume")
        with _progress_bar(progress) as on_progress:
            runtime = Runtime(on_progress=on_progress)
            return _as_model(
                model, resolved, *_fit_privately(key, hypergraph, generator.private, guarantee, resolved, runtime)
            )

    if resume and checkpoint is None:
        raise InputError("resume needs the path of a checkpoint")
    is_streamed = generator.divides and hypergraph.overall.is_large
    if not is_streamed:
        hypergraph = gathered(hypergraph) if generator.uses_edge_order else in_canonical_order(gathered(hypergraph))
    identify = functools.partial(identify_fit, key, hypergraph, model, is_streamed, resolved)
    if processes.size > 1:
        processes.check_same(identify())
    store = None if checkpoint is None else open_checkpoint(Path(checkpoint), resume, identify())
    if is_streamed:
        hypergraph = shared_out(hypergraph, processes)

    def as_model(outcome: Fitted) -> Model:
        return _as_model(model, resolved, nodes, outcome._replace(num_edges=num_edges))

    with _progress_bar(progress) as on_progress:
        runtime = Runtime(mesh, store, on_progress, own, is_streamed)
        outcomes = generator.fit(key, hypergraph, resolved, runtime)
    candidates = list(map(as_model, outcomes))
    best = select_best(key, hypergraph, candidates)
    if warning := outcomes[candidates.index(best)].warning:
        warn(warning)
    return dataclasses.replace(best, timelines=kept)


def _who_and_when(
    real: Hypergraph, generator: Generator, settings: Settings, is_wanted: bool | None
) -> tuple[Hypergraph, Timelines | None]:
    """The hyperedges for the generator, and the timelines for its samples."""
    marks = " and ".join(f"{name}s" for name in events_of(real).marks)
    if (is_private := guarantee_of(settings) is not None) or is_wanted is False:
        reason = "a private fit may not keep real timelines" if is_private else "the timelines are turned off"
        if is_wanted:
            raise InputError(f"{reason}; drop --timelines")
        if marks:
            warn(f"the {marks} are dropped, since {reason}")
        return real, None
    if is_wanted is None and generator.has_exact_degrees:
        return real, single_events(events_of(gathered(real))) if marks else None
    if not (is_wanted or needs_timelines(real)):
        return real, None
    groups, timelines = split(gathered(real))
    if not (is_wanted or marks):
        text = f"only {groups.num_edges:,} of the {real.num_edges:,} hyperedges differ, so repeats count as weights"
        warn(f"{text}; --notimelines fits them as they are listed")
    return groups, timelines


def _fit_privately(
    key: PRNGKeyArray, real: Hypergraph, private: PrivateFit, guarantee: Guarantee, settings: Settings, runtime: Runtime
) -> tuple[Hypergraph, Fitted]:
    """The model's nodes, and its outcome. No ``fit`` here is given anything that is secret."""
    of_nodes = protects_nodes(settings)
    real = real.read_declared(real, of_nodes) if real.read_declared else real
    if real.roster_doubt and not of_nodes:
        raise InputError(f"a private fit takes its nodes from a public table alone, but {real.roster_doubt}")
    real = without_gaps(real)
    left = private.settle_delta(
        guarantee, settings["delta"] is not None, real.num_nodes if of_nodes else real.num_edges
    )
    if of_nodes:
        released, faults = private.of_nodes.release(real, left, settings)
        nodes, outcome = private.of_nodes.fit(released)
    else:
        nodes = with_edges(real := in_table_order(real), Edges.from_lists([]))
        outcome = private.fit(key, nodes, private.release(edges_of(real), nodes, left, settings), settings, runtime)
        faults = list(filter(None, [outcome.warning]))
    for fault in faults:
        warn(fault)
    return nodes, outcome._replace(chosen={**outcome.chosen, "delta": left.delta})


def _as_model(name: str, settings: Settings, nodes: Hypergraph, outcome: Fitted) -> Model:
    parameters = {label: np.asarray(value) for label, value in outcome.parameters.items()}
    if not all(np.isfinite(array).all() for array in parameters.values()):
        raise FitError(f"{name} ended with parameters that are not numbers; try other settings")
    history, used = np.asarray(outcome.loss_history, np.float32), {**settings, **outcome.chosen}
    return Model(name, parameters, used, nodes, outcome.num_edges, history, outcome.loss, outcome.terms)


def select_best(key: PRNGKeyArray, real: Hypergraph, candidates: list[Model]) -> Model:
    """The model with the best average rank on the distances that exist, over samples that serve no other purpose."""
    if len(candidates) == 1:
        return candidates[0]
    keys = list(jax.random.split(key_for(key, Purpose.SELECTION), _SELECTION_SAMPLES))
    request = divided(Request(), Division(real.processes.size, real.processes))
    distances = [measure_interplay(real, generate_many(keys, model, request)).distances for model in candidates]
    absent = without_subject(real)
    counted = [index for index, name in enumerate(INTERPLAY) if name not in absent]
    return candidates[int(average_rank(np.sum(distances, axis=3).mean(1)[:, counted]).argmin())]


@contextlib.contextmanager
def _progress_bar(show: bool | OnProgress | None) -> Iterator[OnProgress | None]:
    if callable(show) or not (sys.stderr.isatty() if show is None else show):
        yield show if callable(show) else None
        return
    from tqdm import tqdm

    with tqdm(desc="fitting", unit="step", leave=False) as bar:

        def update(step: int, steps: int, loss: float) -> None:
            bar.total = steps
            bar.set_postfix_str(f"loss {loss:.6g}", refresh=False)
            bar.update(step - bar.n)

        yield update
