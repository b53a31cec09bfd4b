"""NoAH-plus's pure functions. They mirror NoAH's; `log_prob` and `loss` are estimates and so take a key."""

from noah_jax.models.noah_plus.adapter.sampling import prepare_matching
from noah_jax.models.noah_plus.adapter.stored import unpack
from noah_jax.models.noah_plus.communities import find_communities
from noah_jax.models.noah_plus.layout.prepare import prepare
from noah_jax.models.noah_plus.likelihood import log_prob
from noah_jax.models.noah_plus.matching.process import match_degrees
from noah_jax.models.noah_plus.params import PlusParams as Params
from noah_jax.models.noah_plus.sampler import sample
from noah_jax.models.noah_plus.step import fit_step, init, loss

__all__ = [
    "Params",
    "find_communities",
    "fit_step",
    "init",
    "log_prob",
    "loss",
    "match_degrees",
    "prepare",
    "prepare_matching",
    "sample",
    "unpack",
]
