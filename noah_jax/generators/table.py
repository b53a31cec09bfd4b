"""The only place that knows the generators by name."""

import numpy as np

from noah_jax.errors import InputError, excerpt
from noah_jax.generators import baselines, noah, noah_plus
from noah_jax.generators.interface import Generator, Model
from noah_jax.generators.settings import resolve

GENERATORS = {
    "noah": noah.NOAH,
    "noah-cf": noah.NOAH_CF,
    "noah-plus": noah_plus.NOAH_PLUS,
    "hypercl": baselines.HYPERCL,
    "hyperlap": baselines.HYPERLAP,
    "hyperpa": baselines.HYPERPA,
    "hyperff": baselines.HYPERFF,
    "hyper-dk": baselines.HYPER_DK,
    "thera": baselines.THERA,
    "hycosbm": baselines.HYCOSBM,
    "hyrec": baselines.HYREC,
}
DEFAULT = "noah"
# Keeps degrees and sizes and ignores attributes, so it shows what a distance is worth.
REFERENCE = "hypercl"


def find_generator(name: str) -> Generator:
    if name not in GENERATORS:
        raise InputError(f"there is no model {excerpt(name)}; choose from {', '.join(GENERATORS)}")
    return GENERATORS[name]


def names_with(ability: str) -> str:
    """The generators that have an optional part of the interface, for a message."""
    return ", ".join(name for name, generator in GENERATORS.items() if getattr(generator, ability))


def check_model(model: Model) -> None:
    """Raises `ValueError` unless the parameters have the kinds and the shapes that their generator needs."""
    generator, nodes = find_generator(model.name), model.nodes
    resolve(model.name, generator.defaults, model.settings)
    if type(model.num_edges) is not int or model.num_edges < 0 or set(model.parameters) != set(generator.arrays):
        raise ValueError("its list of parameters is wrong")
    lengths = {
        "nodes": nodes.num_nodes,
        "edges": model.num_edges,
        "attributes": nodes.num_attributes,
        "tables": max(nodes.num_attributes, 1),
    }
    for name, description in generator.arrays.items():
        array, (kind, *axes) = model.parameters[name], description.split()
        pairs = zip(axes, array.shape, strict=False)
        shape = tuple(int(axis) if axis.isdigit() else lengths.setdefault(axis, length) for axis, length in pairs)
        if array.dtype.kind != kind or array.ndim != len(axes) or array.shape != shape:
            raise ValueError(f"{name} has the wrong shape or type")
        if not np.isfinite(array).all() or (kind == "i" and (array < 0).any()):
            raise ValueError(f"{name} has values out of range")
    generator.check(model)
