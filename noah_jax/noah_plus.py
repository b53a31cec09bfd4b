"""NoAH-plus's pure functions. They mirror NoAH's; `log_prob` and `loss` are estimates and so take a key."""

from noah_jax.models.noah_plus.communities import find_communities
from noah_jax.models.noah_plus.data import prepare
from noah_jax.models.noah_plus.likelihood import log_prob, log_prob_padded
from noah_jax.models.noah_plus.matching.process import match_degrees
from noah_jax.models.noah_plus.model import pack, prepare_matching, unpack
from noah_jax.models.noah_plus.params import PlusParams as Params
from noah_jax.models.noah_plus.sampler import sample
from noah_jax.models.noah_plus.step import fit_step, init, loss, make_optimizer

__all__ = [
    "Params",
    "find_communities",
    "fit_step",
    "init",
    "log_prob",
    "log_prob_padded",
    "loss",
    "make_optimizer",
    "match_degrees",
    "pack",
    "prepare",
    "prepare_matching",
    "sample",
    "unpack",
]
