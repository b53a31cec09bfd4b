"""The entry for the table of generators."""

import contextlib
import warnings
from collections.abc import Iterator

from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputWarning
from noah_jax.base.keys import numpy_rng
from noah_jax.data.ragged import Edges
from noah_jax.maxent.adapter import stored
from noah_jax.maxent.adapter.fitting import fit, fit_released, length_of, release_for
from noah_jax.maxent.adapter.new_nodes import MOVING
from noah_jax.maxent.sampling.matching import Runner
from noah_jax.maxent.sampling.repeats import NoRoomError
from noah_jax.maxent.sampling.trial import has_met_targets
from noah_jax.maxent.summary import resized
from noah_jax.models.guarantee import PRIVACY
from noah_jax.models.interface import Generator, Model, PrivateFit, Request, Sampler
from noah_jax.models.settings import STEPS, USE_ATTRIBUTES, Setting
from noah_jax.models.streaming import in_whole_runs

SETTINGS = {
    "steps": STEPS._replace(low=1),
    "sweeps": Setting(int, None, "How often each hyperedge proposes a trade, in each sample.", 1),
    "use_attributes": USE_ATTRIBUTES,
    **PRIVACY,
}


def sampler(model: Model, request: Request) -> Sampler:
    summary = stored.from_arrays(model.parameters)
    run, num_edges = Runner(stored.nodes_of(model), summary.traits), request.num_edges or model.num_edges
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
        warnings.warn(text, InputWarning, 2)
        return in_runs(key)

    return without_repeats


MAXENT = Generator(
    "MaxEnt",
    SETTINGS,
    fit,
    sampler,
    stored.ARRAYS,
    stored.check,
    moving=MOVING,
    private=PrivateFit(release_for, fit_released),
)
