"""The model file: an archive of arrays with a header in JSON."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from noah_jax.affinities.affinity import Affinity
from noah_jax.affinities.choice import BUILT_IN
from noah_jax.affinities.terms import Term
from noah_jax.compute.arguments import with_checked_types
from noah_jax.data.columns import KINDS, Column, attribute_names
from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.errors import InputError, excerpt
from noah_jax.io.archive import damaged, read_archive, write_archive
from noah_jax.io.writing.replacing import claim_of_file, record_files, replaceable
from noah_jax.io.writing.staging import staged
from noah_jax.jobs.migrations import FORMAT_VERSION, migrate
from noah_jax.models.generator import Model
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.table import check_model
from noah_jax.timelines import record
from noah_jax.version import __version__

_PARAMETER_PREFIX, _TIMELINE_PREFIX = "parameters/", "timelines/"
_HOLDS_TIMELINES = (
    "the real number, times and weights of each distinct hyperedge's events, without its members; "
    "and the nodes' days of absence, without whose they were"
)

Arrays = Mapping[str, np.ndarray]


@with_checked_types
def save_model(model: Model, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Writes all that sampling needs, and the settings of the fit. Of an `Affinity` of your own it keeps the name.

    Args:
        model: from `fit` or `make_model`.
        path: an ``.npz`` file.
        overwrite: also replace a file that we did not write, or that was changed since.

    Returns:
        Nothing.

    Example:
        >>> noah_jax.save_model(model, "model.npz")
    """
    replaceable(claim_of_file(Path(path)), overwrite=overwrite)
    nodes, columns = model.nodes, model.nodes.columns
    header: dict[str, Any] = {
        "written_by": f"noah_jax {__version__}",
        "model": model.name,
        "settings": dict(model.settings),
        "num_edges": model.num_edges,
        "loss": model.loss if math.isfinite(model.loss) else None,
        "node_ids": list(nodes.node_ids),
        "attribute_names": nodes.attribute_names,
        "encoding": nodes.encoding,
        "columns": [{"name": column.name, "kind": column.kind, "cells": column.cells} for column in columns],
        "terms": [{"affinity": term.affinity.name, "columns": term.columns} for term in model.terms],
    }
    if guarantee := guarantee_of(model.settings):
        header["privacy"] = guarantee.as_record()
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "attributes": np.packbits(nodes.attributes, axis=1),
        "loss_history": model.loss_history,
        **{_PARAMETER_PREFIX + name: model.parameters[name] for name in sorted(model.parameters)},
    }
    if columns:
        arrays["codes"] = np.array([column.codes for column in columns], np.int32)
        arrays["numbers"] = np.concatenate([[], *(c.numbers for c in columns if c.numbers is not None)])
    for index, term in enumerate(model.terms):
        arrays |= {f"terms/{index}/values": term.values, f"terms/{index}/level": term.level}
    if timelines := model.timelines:
        header |= {"timelines": _HOLDS_TIMELINES, "time_zone": nodes.time_zone}
        arrays |= {_TIMELINE_PREFIX + name: array for name, array in record.as_arrays(timelines).items()}
    with staged(Path(path)) as temporary:
        write_archive(temporary, header, arrays)
        record_files(temporary)


def load_model(path: str | PathLike[str], *, affinities: Iterable[Affinity] = ()) -> Model:
    """Reads and checks a file that `save_model` wrote, in this or any earlier release.

    Args:
        path: the ``.npz`` file.
        affinities: those of your own that the model was fitted with.

    Returns:
        The model.

    Example:
        >>> noah_jax.save_model(model, "model.npz")
        >>> noah_jax.load_model("model.npz")
        Model(noah, 120 nodes, 6 attributes)
    """
    header, arrays = read_archive(Path(path), "model file")
    version = arrays.get("format_version", np.array(0))
    if version.shape == () and version.dtype.kind == "i" and version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}, newer than {FORMAT_VERSION}; upgrade noah_jax")
    known = {**BUILT_IN, **{affinity.name: affinity for affinity in affinities}}
    try:
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError("its version is wrong")
        migrate(header, arrays, int(version))
        lacking = [entry["affinity"] for entry in header["terms"] if entry["affinity"] not in known]
        if not lacking:
            return _model(header, arrays, known)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(Path(path), "model file", error) from None
    raise InputError(
        f"{path}: needs the affinity {excerpt(lacking[0])}; pass it to load_model in Python, as affinities"
    )


def _model(header: dict[str, Any], arrays: Arrays, known: Mapping[str, Affinity]) -> Model:
    nodes, terms = _nodes(header, arrays), []
    for index, entry in enumerate(header["terms"]):
        values, level, names = arrays[f"terms/{index}/values"], arrays[f"terms/{index}/level"], tuple(entry["columns"])
        has_shape = values.ndim == 2 and len(values) == len(names) and level.shape == (nodes.num_nodes, len(names))
        if not (has_shape and _is_index(level, 0, values.shape[1]) and np.isfinite(values).all()):
            raise ValueError("a term does not fit the nodes")
        terms.append(Term(values, level, known[entry["affinity"]], names))
    parameters, timelines = _under(_PARAMETER_PREFIX, arrays), None
    if "timelines" in header:
        timelines = record.from_arrays(_under(_TIMELINE_PREFIX, arrays), nodes.num_nodes)
        nodes = dataclasses.replace(nodes, time_zone=str(header.get("time_zone") or "") or None)
    history = arrays["loss_history"].astype(np.float32).ravel()
    loss = math.nan if header["loss"] is None else float(header["loss"])
    name, settings, num_edges = header["model"], header["settings"], header["num_edges"]
    model = Model(name, parameters, settings, nodes, num_edges, history, loss, tuple(terms), timelines)
    check_model(model)
    return model


def _under(prefix: str, arrays: Arrays) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _nodes(header: dict[str, Any], arrays: Arrays) -> Hypergraph:
    ids, names, rules = header["node_ids"], tuple(header["attribute_names"]), header["encoding"]
    if arrays["attributes"].shape != (len(ids), (len(names) + 7) // 8):
        raise ValueError("its attributes are wrong")
    has_names = {*map(type, ids)} <= {int, str} and {*map(type, names)} <= {str}
    if not has_names or (rules and attribute_names(rules) != names):
        raise ValueError("its names are wrong")
    columns, numbers = [], arrays.get("numbers", np.zeros(0))
    for index, entry in enumerate(header["columns"]):
        cells = tuple(cell if isinstance(cell, str) else tuple(cell) for cell in entry["cells"])
        codes, own = arrays["codes"][index], None
        if entry["kind"] not in KINDS or not _is_index(codes, -1, len(cells)):
            raise ValueError("a column is wrong")
        if entry["kind"] not in ("category", "several"):
            own, numbers = np.split(numbers, [len(cells)])
        columns.append(Column(entry["name"], entry["kind"], cells, codes, own))
    nodes = bare_nodes(ids, np.unpackbits(arrays["attributes"], axis=1, count=len(names)), names, rules, columns)
    if columns and not nodes.columns:
        raise ValueError("its columns do not fit its attributes")
    return nodes


def _is_index(array: np.ndarray, low: int, high: int) -> bool:
    return array.dtype.kind == "i" and bool(((low <= array) & (array < high)).all())
