"""``noah effects``."""

import warnings
from pathlib import Path

import jax

from noah_jax.base.errors import InputError, InputWarning
from noah_jax.cli.values import Flags, read_options
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read, read_on
from noah_jax.jobs.evidence.associations import find_associations
from noah_jax.jobs.evidence.effects import Evidence, evidence_for
from noah_jax.jobs.storage.model_file import load_model
from noah_jax.models.interface import Model
from noah_jax.models.table import find_generator
from noah_jax.report.effects import effect_notes, effect_rows, headline
from noah_jax.report.text import LISTED_ROWS, format_table, paragraph, to_json


def effects(values: Flags, *paths: str) -> None:
    """The paths are DATA, or MODEL and DATA."""
    if len(paths) == 1:
        evidence, label = Evidence(find_associations(_data_with_columns(values, paths[0])), {}, []), ""
    else:
        model, real = _model_and_data(values, *paths)
        evidence, label = evidence_for(jax.random.key(values.seed), model, real), find_generator(model.name).label
    found = evidence.effects(None)
    if values.json:
        print(to_json({name: effect._asdict() for name, effect in found.items()}))
        return
    print(format_table(effect_rows(evidence, label, LISTED_ROWS)))
    if len(found) > LISTED_ROWS:
        print(f"and {len(found) - LISTED_ROWS:,} more with less evidence; --json lists all")
    print("", paragraph([headline(evidence.associations, LISTED_ROWS)]), sep="\n")
    print("", paragraph(effect_notes(evidence, label, LISTED_ROWS)), sep="\n")


def _data_with_columns(values: Flags, data: str) -> Hypergraph:
    if data.lower().endswith(".npz"):
        raise InputError(f"{data}: is a model file; name the data after it, or the data alone")
    real = read(data, **read_options(values))
    if real.num_attributes == 0:
        raise InputError(f"{data}: its nodes have no attributes; name a table of them with --attributes")
    return real


def _model_and_data(values: Flags, model_file: str, data: str) -> tuple[Model, Hypergraph]:
    model, options = load_model(model_file), ReadOptions(**read_options(values))
    if model.nodes.num_attributes == 0:
        raise InputError(f"{model_file}: its nodes have no attributes; fit again with --attributes")
    if options.attributes or options.columns or options.categorical or options.thresholds:
        warnings.warn("the model has its own columns, so the flags for attributes change nothing", InputWarning, 1)
    return model, read_on(model.nodes, Path(data), options)
