"""The versioned model file."""

from os import PathLike
from pathlib import Path

import numpy as np

from noah_jax.base.errors import InputError
from noah_jax.data.columns import attribute_names
from noah_jax.data.hypergraph import bare_nodes
from noah_jax.io.archive import damaged, read_archive, write_archive
from noah_jax.models.interface import Model
from noah_jax.models.table import check_model
from noah_jax.version import __version__

FORMAT_VERSION = 1
_PARAMETER_PREFIX = "parameters/"


def save_model(model: Model, path: str | PathLike[str]) -> None:
    """Writes all that sampling needs, and the settings of the fit, to an ``.npz`` file."""
    nodes = model.nodes
    header = {
        "written_by": f"noah_jax {__version__}",
        "model": model.name,
        "settings": dict(model.settings),
        "num_edges": model.num_edges,
        "node_ids": list(nodes.node_ids),
        "attribute_names": nodes.attribute_names,
        "encoding": nodes.encoding,
    }
    arrays = {
        "format_version": np.array(FORMAT_VERSION),
        "attributes": np.packbits(nodes.attributes, axis=1),
        "loss_history": model.loss_history,
        **{_PARAMETER_PREFIX + name: model.parameters[name] for name in sorted(model.parameters)},
    }
    write_archive(Path(path), header, arrays)


def load_model(path: str | PathLike[str]) -> Model:
    """Reads and checks a file that `save_model` wrote."""
    header, arrays = read_archive(Path(path), "model file")
    version = arrays.get("format_version", np.array(0))
    if version.shape == () and version.dtype.kind == "i" and version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}, newer than {FORMAT_VERSION}; upgrade noah_jax")
    try:
        ids, names, rules = header["node_ids"], tuple(header["attribute_names"]), header["encoding"]
        if version != FORMAT_VERSION or arrays["attributes"].shape != (len(ids), (len(names) + 7) // 8):
            raise ValueError("its version or its attributes are wrong")
        has_names = {*map(type, ids)} <= {int, str} and {*map(type, names)} <= {str}
        if not has_names or (rules and attribute_names(rules) != names):
            raise ValueError("its names are wrong")
        nodes = bare_nodes(ids, np.unpackbits(arrays["attributes"], axis=1, count=len(names)), names, rules)
        parameters = {
            name.removeprefix(_PARAMETER_PREFIX): array
            for name, array in arrays.items()
            if name.startswith(_PARAMETER_PREFIX)
        }
        history = arrays["loss_history"].astype(np.float32).ravel()
        model = Model(header["model"], parameters, header["settings"], nodes, header["num_edges"], history)
        check_model(model)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise damaged(Path(path), "model file", error) from None
    return model
