"""The entry for the table of generators."""

from noah_jax.models.guarantee import PRIVACY
from noah_jax.models.interface import Generator, Model, PrivateFit, Request, Sampler
from noah_jax.models.maxent.adapter import stored
from noah_jax.models.maxent.adapter.fitting import fit, fit_released, length_of, release_for
from noah_jax.models.maxent.adapter.new_nodes import MOVING
from noah_jax.models.maxent.sampling.matching import Runner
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
    run, length = Runner(model.nodes, summary.traits), length_of(summary, model.settings)
    return in_whole_runs(lambda key: run(key, summary, length).edges, request.num_edges)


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
