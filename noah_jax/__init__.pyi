# The public names. `__init__.py` reads this file, and imports each name when it is first used.

from . import convert, noah_plus, reference
from .affinities.affinity import Affinity
from .base.errors import FitError, InputError, InputWarning
from .data.hypergraph import Hypergraph
from .io.read import read
from .io.writing.write import write
from .jobs.evaluate import evaluate
from .jobs.evidence.associations import associations
from .jobs.evidence.validate import validate
from .jobs.example import example
from .jobs.fit import fit
from .jobs.generate import generate
from .jobs.score import score
from .jobs.storage.model_file import load_model, save_model
from .metrics.interplay import interplay_profile
from .models.interface import Model
from .noah.adapter.stored import make_model, unpack
from .noah.core import split_core
from .noah.layout.prepare import prepare
from .noah.loss import log_prob, loss
from .noah.mag import sample_mag
from .noah.optimizers import make_optimizer
from .noah.padded_likelihood import log_prob_padded
from .noah.params import Params
from .noah.sampler import sample
from .noah.step import fit_step, init
from .training.convergence import has_converged
from .version import __version__

__all__ = [
    "Affinity",
    "FitError",
    "Hypergraph",
    "InputError",
    "InputWarning",
    "Model",
    "Params",
    "__version__",
    "associations",
    "convert",
    "evaluate",
    "example",
    "fit",
    "fit_step",
    "generate",
    "has_converged",
    "init",
    "interplay_profile",
    "load_model",
    "log_prob",
    "log_prob_padded",
    "loss",
    "make_model",
    "make_optimizer",
    "noah_plus",
    "prepare",
    "read",
    "reference",
    "sample",
    "sample_mag",
    "save_model",
    "score",
    "split_core",
    "unpack",
    "validate",
    "write",
]
