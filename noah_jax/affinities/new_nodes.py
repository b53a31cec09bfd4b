"""The terms of a fitted model, for nodes that it has not seen."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputError, excerpt
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns


def for_new_nodes(
    terms: Sequence[Term], fitted: Hypergraph, new: Hypergraph, donors: Int[np.ndarray, " num_new"]
) -> tuple[Term, ...]:
    """A new node takes the level of the nearest fitted value. Where there is none, it takes its donor's."""
    if not terms:
        return ()
    old_columns, new_columns = ({column.name: column for column, _ in source_columns(nodes)} for nodes in (fitted, new))
    moved = tuple(term.take(donors) for term in terms)
    for term, new_term in zip(terms, moved, strict=True):
        for index, name in enumerate(term.columns):
            if name not in old_columns:  # its values are latent
                continue
            if name not in new_columns or old_columns[name].is_numeric != new_columns[name].is_numeric:
                raise InputError(f"the model needs the raw values of {excerpt(name)}; give that column, not its bits")
            holder = _nearest_holder(old_columns[name], new_columns[name])
            new_term.level[holder >= 0, index] = term.level[holder[holder >= 0], index]
    return moved


def _nearest_holder(old: Column, new: Column) -> Int[np.ndarray, " num_new"]:
    """For each new node, a fitted one with the same category or the nearest number, or −1."""
    codes, holders = np.unique(old.codes, return_index=True)
    of_missing = holders[0] if codes[0] < 0 else -1
    codes, holders = codes[codes >= 0], holders[codes >= 0]
    if old.numbers is None or new.numbers is None:
        holder_of = {old.cells[code]: holder for code, holder in zip(codes, holders, strict=True)}
        found = np.array([holder_of.get(cell, of_missing) for cell in new.cells])
    else:
        order = np.argsort(old.numbers[codes])
        known = old.numbers[codes][order]
        found = holders[order][np.searchsorted((known[1:] + known[:-1]) / 2, new.numbers)]
    return np.append(found, of_missing).astype(int)[new.codes]
