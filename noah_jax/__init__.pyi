# The public names. `__init__.py` reads this file, and imports each name when it is first used.

from . import convert, noah_plus, reference
from .affinities.affinity import Affinity
from .compute.convergence import has_converged
from .data.hypergraph import Hypergraph
from .data.padded import Sizes
from .effects.associations import associations
from .errors import FitError, InputError, InputWarning
from .io.read import read
from .io.writing.write import write
from .jobs.complete import Completer, complete, fit_completer
from .jobs.evaluate import evaluate
from .jobs.example import example
from .jobs.fit import fit
from .jobs.generate import generate
from .jobs.model_file import load_model, save_model
from .jobs.score import score
from .jobs.validate import validate
from .metrics.interplay import interplay_profile
from .models.generator import Model
from .models.noah.core import split_core
from .models.noah.data import prepare
from .models.noah.likelihood import log_prob, log_prob_padded
from .models.noah.mag import sample_mag
from .models.noah.model import make_model, pack, unpack
from .models.noah.params import Params
from .models.noah.sampler import sample
from .models.noah.step import fit_step, init, loss, make_optimizer
from .timelines.infection import infection
from .version import __version__

__all__ = [
    "Affinity",
    "Completer",
    "FitError",
    "Hypergraph",
    "InputError",
    "InputWarning",
    "Model",
    "Params",
    "Sizes",
    "__version__",
    "associations",
    "complete",
    "convert",
    "evaluate",
    "example",
    "fit",
    "fit_completer",
    "fit_step",
    "generate",
    "has_converged",
    "infection",
    "init",
    "interplay_profile",
    "load_model",
    "log_prob",
    "log_prob_padded",
    "loss",
    "make_model",
    "make_optimizer",
    "noah_plus",
    "pack",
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
