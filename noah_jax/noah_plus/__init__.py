"""NoAH-plus's pure functions. They mirror NoAH's; `log_prob` and `loss` are estimates and so take a key.

To read the code, start at `params.py` for the formula, and at `reference.py` for the model written plainly.
The files of this folder are the model of independent hyperedges, and `matching` adds degree matching to it.
`model.py` makes it a generator that the jobs can fit, store and steer.
"""

from noah_jax.noah_plus.communities import find_communities
from noah_jax.noah_plus.data import prepare
from noah_jax.noah_plus.likelihood import log_prob, log_prob_padded
from noah_jax.noah_plus.matching.process import match_degrees
from noah_jax.noah_plus.model import pack, prepare_matching, unpack
from noah_jax.noah_plus.params import PlusParams as Params
from noah_jax.noah_plus.sampler import sample
from noah_jax.noah_plus.step import fit_step, init, loss, make_optimizer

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
