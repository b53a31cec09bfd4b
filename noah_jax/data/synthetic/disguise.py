"""The real table without the labels and the cuts that only a few nodes could have given it."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.columns import Cell, Column, Rule, attribute_names
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns

# What so many real nodes share gives none of them away. Five is the usual threshold of statistical offices.
LEAST_SHARING = 5
_RARE = "rare-"


def disguised(real: Hypergraph) -> Hypergraph:
    """Every node keeps its attributes. A rare category is called ``rare-1`` or the like, and a rare cut moves."""
    holders, sources = real.attributes.sum(0), source_columns(real)
    if not real.columns:
        names = list(real.attribute_names)
        for column, span in sources:
            if all(name.startswith(stem := column.name + "=") for name in names[span]):
                values = [name.removeprefix(stem) for name in names[span]]
                labels = _made_up(values, holders[span])
                names[span] = [stem + labels.get(value, value) for value in values]
        return dataclasses.replace(real, attribute_names=tuple(names), encoding=(), columns=())
    rules, columns = list[Rule](), list[Column]()
    for (column, span), rule in zip(sources, real.encoding, strict=True):
        if rule["kind"] == "categories":
            labels = _made_up(rule["values"], holders[span])
            rule = {**rule, "values": [labels.get(value, value) for value in rule["values"]]}
            column = dataclasses.replace(column, cells=tuple(_relabelled(cell, labels) for cell in column.cells))
        elif column.is_numeric and not rule.get("given"):
            rule = {**rule, "values": [_moved_cut(cut, column.values) for cut in rule["values"]]}
        rules.append(rule)
        columns.append(column)
    names_now = attribute_names(rules)
    return dataclasses.replace(real, attribute_names=names_now, encoding=tuple(rules), columns=tuple(columns))


def labelled_like(real: Hypergraph, other: Hypergraph) -> Hypergraph:
    """The real hypergraph, disguised if the other nodes are synthetic ones that bear the disguise."""
    if other.attribute_names == real.attribute_names:
        return real
    masked = disguised(real)
    return (
        masked
        if set(masked.attribute_names) == set(other.attribute_names)
        else labelled_for(real, other.attribute_names)
    )


def labelled_for(real: Hypergraph, names: Iterable[str]) -> Hypergraph:
    """The real hypergraph, disguised if one of some attributes' names has a label that was made up for it."""
    masked = disguised(real)
    made_up = {name for name in masked.attribute_names if f"={_RARE}" in name}.difference(real.attribute_names)
    return masked if made_up and not made_up.isdisjoint(names) else real


def _made_up(values: list[str], holders: Int[np.ndarray, " num_values"]) -> dict[str, str]:
    taken = set(values)
    free = (label for number in itertools.count(1) if (label := f"{_RARE}{number}") not in taken)
    return dict(zip(itertools.compress(values, holders < LEAST_SHARING), free, strict=False))


def _relabelled(cell: Cell, labels: Mapping[str, str]) -> Cell:
    return labels.get(cell, cell) if isinstance(cell, str) else tuple(labels.get(item, item) for item in cell)


def _moved_cut(cut: float, values: Float[np.ndarray, " num_nodes"]) -> float:
    """A quartile is some node's own value. This is a round number on the way to the next, if a whole one fits."""
    gap = values[values > cut].min(initial=math.inf) - cut
    are_whole = not (values[~np.isnan(values)] % 1).any()
    if not 0 < (values == cut).sum() < LEAST_SHARING or math.isinf(gap) or (are_whole and gap == 1):
        return cut
    digits = 0 if are_whole and gap < 3 else -math.floor(math.log10(gap / 3))
    return round(float(cut + gap / 2), max(digits, 0) if not are_whole else min(digits, 0))
