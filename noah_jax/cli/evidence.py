"""The commands that weigh evidence: effects and validate."""

import warnings
from pathlib import Path

import jax

import noah_jax
from noah_jax.base.errors import InputError, InputWarning
from noah_jax.cli.flags import Flags, given_settings, read_options
from noah_jax.cli.inspecting import to_json
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read_on
from noah_jax.jobs.evidence.associations import find_associations
from noah_jax.jobs.evidence.effects import Evidence, evidence_for
from noah_jax.jobs.evidence.validate import Validation
from noah_jax.models.table import find_generator
from noah_jax.report.effects import effect_notes, effect_rows, headline
from noah_jax.report.text import format_table, paragraph, validation_rows

_LISTED_COLUMNS = 40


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
    print(format_table(effect_rows(evidence, label, _LISTED_COLUMNS)))
    if len(found) > _LISTED_COLUMNS:
        print(f"and {len(found) - _LISTED_COLUMNS:,} more with less evidence; --json lists all")
    print("", paragraph([headline(evidence.associations, _LISTED_COLUMNS)]), sep="\n")
    print("", paragraph(effect_notes(evidence, label, _LISTED_COLUMNS)), sep="\n")


def _data_with_columns(values: Flags, data: str) -> noah_jax.Hypergraph:
    if data.lower().endswith(".npz"):
        raise InputError(f"{data}: is a model file; name the data after it, or the data alone")
    real = noah_jax.read(data, **read_options(values))
    if real.num_attributes == 0:
        raise InputError(f"{data}: its nodes have no attributes; name a table of them with --attributes")
    return real


def _model_and_data(values: Flags, model_file: str, data: str) -> tuple[noah_jax.Model, noah_jax.Hypergraph]:
    model, options = noah_jax.load_model(model_file), ReadOptions(**read_options(values))
    if model.nodes.num_attributes == 0:
        raise InputError(f"{model_file}: its nodes have no attributes; fit again with --attributes")
    if options.attributes or options.columns or options.categorical or options.thresholds:
        warnings.warn("the model has its own columns, so the flags for attributes change nothing", InputWarning, 1)
    return model, read_on(model.nodes, Path(data), options)[0]


def validate(values: Flags, data: str) -> None:
    found = validation_of(values, noah_jax.read(data, **read_options(values)))
    if values.json:
        print(to_json(as_record(found)))
        return
    print(format_table(validation_rows(found, values.model)))
    print(f"\nFitted on 80% of the distinct hyperedges, with {found.num_unseen:,} held out; ± is between samples.")


def validation_of(values: Flags, real: noah_jax.Hypergraph) -> Validation:
    options = {"samples": values.samples or 3, "independent": values.independent, **given_settings(values)}
    return noah_jax.validate(jax.random.key(values.seed), real, values.model, **options)


def as_record(validation: Validation) -> dict[str, object]:
    """The generator's means at the top level, and the rest by name."""
    return {**validation.mean, **{name: part for name, part in validation._asdict().items() if name != "mean"}}
