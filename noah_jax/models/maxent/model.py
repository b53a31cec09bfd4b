"""MaxEnt as a generator, which the jobs can fit, store and move to other nodes."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from noah_jax.compute.keys import Purpose, key_for, numpy_rng
from noah_jax.compute.training import Runtime
from noah_jax.data.hypergraph import Hypergraph, bare_nodes, edges_of, with_edges
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import bits_at, bits_for, source_columns
from noah_jax.errors import InputError, warn
from noah_jax.models.generator import (
    COUNTS,
    Fitted,
    Generator,
    Model,
    Moving,
    NewNodes,
    PrivateFit,
    Request,
    Roles,
    Sampler,
)
from noah_jax.models.guarantee import PRIVACY, SCHEMA, Guarantee
from noah_jax.models.maxent import features
from noah_jax.models.maxent.chain import NoRoomError
from noah_jax.models.maxent.features import (
    MOST_SINGLES,
    Design,
    Traits,
    centred_on,
    choose_traits,
    member_weights,
    no_traits,
    num_sums,
)
from noah_jax.models.maxent.node_privacy.model import NODE_PRIVACY
from noah_jax.models.maxent.privacy.noise import Noisy, settle_delta
from noah_jax.models.maxent.privacy.posterior import Centred, centred, estimate_degrees, is_drowned, usual_size
from noah_jax.models.maxent.privacy.release import Release, budget, release
from noah_jax.models.maxent.sampler import Length, Runner, has_met_targets, length_for, thinned, try_out
from noah_jax.models.maxent.summary import (
    Goal,
    Margins,
    Summary,
    Sums,
    are_possible,
    exact_summary,
    margins_near,
    resized,
)
from noah_jax.models.settings import STEPS, USE_ATTRIBUTES, Setting, Settings
from noah_jax.models.streaming import in_whole_runs

# ----------------------------------------
# A fit finds the summary, exactly or from a release, and tries one run on it.


_DROWNED = "no size stands out from the noise, so the model is mostly noise; it needs more hyperedges or more epsilon"


def fit(key: PRNGKeyArray, real: Hypergraph, settings: Settings, runtime: Runtime) -> list[Fitted]:
    seen = as_seen(real, _bits(real))
    summary = exact_summary(seen, _traits(seen, settings))
    fitted = tried(key_for(key, Purpose.FITTING), Runner(seen, summary.traits), summary, settings, runtime)
    return [_with_bits(fitted, real)]


def release_for(edges: Edges, nodes: Hypergraph, guarantee: Guarantee, settings: Settings) -> Release:
    seen = as_seen(nodes, _bits(nodes))
    traits = _traits(seen, settings)
    return release(edges, seen, traits, budget(guarantee, traits))


def fit_released(
    key: PRNGKeyArray, nodes: Hypergraph, released: Release, settings: Settings, runtime: Runtime
) -> Fitted:
    degrees_key, first_key, trial_key = jax.random.split(key_for(key, Purpose.FITTING), 3)
    seen = as_seen(nodes, _bits(nodes))
    run = Runner(seen, released.traits)

    def reached(part: Summary, whole: Summary) -> Sums:
        return run(first_key, part, length_of(whole, settings), runtime.on_progress).sums  # as long as a sample's run

    summary = estimate_summary(numpy_rng(degrees_key), seen, released, reached)
    fitted = _with_bits(tried(trial_key, run, summary, settings, runtime), nodes)
    return fitted._replace(warning=_DROWNED) if is_drowned(released.size_counts) else fitted


def tried(key: PRNGKeyArray, run: Runner, summary: Summary, settings: Settings, runtime: Runtime) -> Fitted:
    misses, warning = try_out(key, run, summary, length_of(summary, settings), runtime.on_progress)
    fitted = Fitted(to_arrays(summary), misses, warning=warning, num_edges=len(summary.margins.sizes))
    return fitted._replace(loss=float(misses[-1])) if len(misses) else fitted


def length_of(summary: Summary, settings: Settings) -> Length:
    return length_for(summary, settings.get("steps"), settings.get("sweeps"))


def _bits(nodes: Hypergraph) -> Int[np.ndarray, " num_bits"]:
    return bits_for(nodes, source_columns(nodes))


def _with_bits(fitted: Fitted, nodes: Hypergraph) -> Fitted:
    return fitted._replace(parameters={**fitted.parameters, "bits": _bits(nodes)})


def _traits(nodes: Hypergraph, settings: Settings) -> Traits:
    return choose_traits(nodes) if settings["use_attributes"] else no_traits(nodes)


# ----------------------------------------
# A summary from a release. Like all that follows the release, it costs no privacy.


def estimate_summary(
    rng: np.random.Generator, nodes: Hypergraph, release: Release, reached: Callable[[Summary, Summary], Sums]
) -> Summary:
    """The degrees fix how often each attribute occurs, which no trade can change, and Σ φ knows that better.

    So the degrees are estimated twice: the second time with what a run has not ``reached`` of the part "who".
    """
    sizes, traits = release.sizes, release.traits
    attributes = centred(nodes.attributes[:, traits.singles])
    noisy = release.weighted_degrees.times(1 / np.average(member_weights(sizes, usual_size(sizes)), weights=sizes))
    targets, noise = release.feature_sums.times(float(release.design.radius))
    goal = Goal(release.design, targets.astype(np.float32), np.float32(noise))

    def estimate(totals: Noisy | None) -> Summary:
        degrees = estimate_degrees(rng, noisy, sizes.sum() / nodes.num_nodes, attributes, totals)
        return Summary(margins_near(rng, degrees, sizes), traits, goal)

    first = estimate(None)
    if len(traits.singles) == 0:
        return first
    part = thinned(rng, first)
    return estimate(_totals(part, attributes, reached(part, first)).times(len(sizes) / len(part.margins.sizes)))


def _totals(summary: Summary, attributes: Centred, reached: Sums) -> Noisy:
    """Σ degree × attributes: the summary's, plus the holders that each bucket has lacked."""
    (degrees, sizes), _, (design, targets, noise), _ = summary
    in_bucket = features.in_bucket(design, sizes)
    holders_per_unit = (in_bucket @ sizes) / in_bucket.sum(1) / design.single_weights[0]
    lacking = holders_per_unit @ features.split(design, targets - reached)[0]
    return Noisy(degrees.astype(np.float32) @ attributes + lacking, float(noise * np.linalg.norm(holders_per_unit)))


# ----------------------------------------
# A summary as named arrays.


ARRAYS = {
    **COUNTS,
    "singles": "i singles",
    "pools": "b pools attributes",
    "means": "f singles",
    "shared_by_chance": "f pools",
    "single_weights": "f 4",
    "pool_weights": "f pools",
    "across_weight": "f",
    "radius": "f",
    "bucket_ends": "i ends",
    "targets": "f sums",
    "noise": "f",
    "distinct": "b",
    "bits": "i bits",
}


def to_arrays(summary: Summary) -> dict[str, np.ndarray]:
    margins, traits, (design, targets, noise), distinct = summary
    named = {**margins._asdict(), **traits._asdict(), **design._asdict(), "targets": targets, "noise": noise}
    return {name: np.asarray(array) for name, array in {**named, "distinct": distinct}.items()}


def from_arrays(arrays: Mapping[str, np.ndarray]) -> Summary:
    margins, traits, design = ([arrays[name] for name in kind._fields] for kind in (Margins, Traits, Design))
    goal = Goal(Design._make(design), arrays["targets"], arrays["noise"])
    return Summary(Margins._make(margins), Traits._make(traits), goal, bool(arrays["distinct"]))


def as_seen(real: Hypergraph, bits: Int[np.ndarray, " num_bits"]) -> Hypergraph:
    """With the model's bits for its attributes, each in a column that has the name of its source."""
    if np.array_equal(bits, range(real.num_attributes)):
        return real
    stems = [f"{index}=" for index, (_, span) in enumerate(source_columns(real)) for _ in range(span.start, span.stop)]
    names = [stems[bit % real.num_attributes] + str(bit) for bit in bits.tolist()]
    return with_edges(bare_nodes(real.node_ids, bits_at(real, bits), names), edges_of(real))


def nodes_of(model: Model) -> Hypergraph:
    return as_seen(model.nodes, model.parameters["bits"])


def check(model: Model) -> None:
    margins, (singles, _), (design, targets, _), _ = from_arrays(model.parameters)
    if not are_possible(margins):
        raise ValueError("the degrees do not fit the sizes")
    if len(singles) > MOST_SINGLES or (singles >= model.bits.shape[1]).any():
        raise ValueError("its single attributes are wrong")
    if len(targets) != num_sums(design) or (np.diff(design.bucket_ends) <= 0).any() or design.radius <= 0:
        raise ValueError("its sums do not fit its design")


# ----------------------------------------
# Moves a fitted model to other nodes.


def roles(model: Model) -> Roles:
    degrees = model.parameters["degrees"]
    return Roles(degrees > 0, np.zeros(len(degrees), int), np.zeros(len(degrees), int), degrees)


def on_new_nodes(key: PRNGKeyArray, model: Model, new: NewNodes, keep_sizes: bool) -> Model:
    """A node takes its donor's degree, and the sizes are always kept. A hyperedge keeps its excess over chance."""
    summary = from_arrays(model.parameters)
    num_edges = max(round(model.num_edges * new.nodes.num_nodes / model.nodes.num_nodes), 1)
    moved = resized(numpy_rng(key, 0, 0), summary, summary.margins.degrees[new.donors], num_edges)
    seen = nodes_of(model := dataclasses.replace(model, nodes=new.nodes, num_edges=num_edges))
    moved = moved._replace(goal=moved.goal._replace(design=centred_on(moved.goal.design, seen, moved.traits)))
    fitted = tried(key, Runner(seen, moved.traits), moved, model.settings, Runtime())
    if fitted.warning:
        raise InputError("these nodes cannot mix as the fitted ones do under maxent; give more, or use noah-plus")
    return dataclasses.replace(model, parameters={**model.parameters, **fitted.parameters})


# ----------------------------------------
# The entry for the table of generators.


SETTINGS = {
    "steps": STEPS._replace(low=1),
    "sweeps": Setting(int, None, "How often each hyperedge proposes a trade, in each sample.", 1),
    "use_attributes": USE_ATTRIBUTES,
    **PRIVACY,
    "schema": SCHEMA,
}


def sampler(model: Model, request: Request) -> Sampler:
    summary = from_arrays(model.parameters)
    run, num_edges = Runner(nodes_of(model), summary.traits), request.num_edges or model.num_edges
    length = length_of(summary, model.settings)
    in_runs = in_whole_runs(lambda key: run(key, summary, length).edges, request.num_edges)
    if not summary.distinct or num_edges <= model.num_edges or request.is_for_replicas:
        return in_runs

    def without_repeats(key: PRNGKeyArray) -> Iterator[Edges]:
        """Several runs would repeat each other's hyperedges, so one large run is tried first."""
        larger = resized(numpy_rng(key, 0), summary, summary.margins.degrees, num_edges)
        with contextlib.suppress(NoRoomError):
            if has_met_targets(drawn := run(key, larger, length_of(larger, model.settings))):
                return iter([drawn.edges])
        text = f"{num_edges:,} such hyperedges cannot all differ, so they are samples of {model.num_edges:,} in a row"
        warn(text)
        return in_runs(key)

    return without_repeats


MAXENT = Generator(
    "MaxEnt",
    SETTINGS,
    fit,
    sampler,
    ARRAYS,
    check,
    has_exact_degrees=True,
    moving=Moving(roles, on_new_nodes),
    private=PrivateFit(settle_delta, release_for, fit_released, NODE_PRIVACY),
)
