"""Learns from one hypergraph whose nodes have attributes, and generates realistic new ones."""

from noah_jax import convert, noah_plus, reference
from noah_jax.affinities.affinity import Affinity
from noah_jax.base.errors import FitError, InputError, InputWarning
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.read import read
from noah_jax.io.writing.write import write
from noah_jax.jobs.evaluate import evaluate
from noah_jax.jobs.evidence.associations import associations
from noah_jax.jobs.evidence.effects import effects
from noah_jax.jobs.evidence.validate import validate
from noah_jax.jobs.example import example
from noah_jax.jobs.fit import fit
from noah_jax.jobs.generate import generate, score
from noah_jax.jobs.storage.model_file import load_model, save_model
from noah_jax.metrics.interplay import interplay_profile
from noah_jax.models.interface import Model
from noah_jax.models.noah.adapter.stored import make_model, unpack
from noah_jax.models.noah.core_split import split_core
from noah_jax.models.noah.layout.prepare import prepare
from noah_jax.models.noah.loss import log_prob, loss
from noah_jax.models.noah.mag import sample_mag
from noah_jax.models.noah.padded_likelihood import log_prob_padded
from noah_jax.models.noah.params import Params
from noah_jax.models.noah.sampler import sample
from noah_jax.models.noah.step import fit_step, init
from noah_jax.version import __version__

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
    "effects",
    "evaluate",
    "example",
    "fit",
    "fit_step",
    "generate",
    "init",
    "interplay_profile",
    "load_model",
    "log_prob",
    "log_prob_padded",
    "loss",
    "make_model",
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
