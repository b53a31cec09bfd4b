"""Which affinity each column gets. A choice is text such as ``native`` or ``native,age:bilinear``."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.affinities.affinity import Affinity
from noah_jax.affinities.bilinear import BILINEAR, LATENT, LATENT_X, LATENT_X_PLUS
from noah_jax.affinities.categories import CATEGORICAL, CATEGORY
from noah_jax.affinities.neural import NEURAL
from noah_jax.affinities.offset import OFFSET
from noah_jax.affinities.smooth import SMOOTH
from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputError, InputWarning, excerpt, listing
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns

Choice = str | Affinity | Mapping[str, str | Affinity]

BINARY, NATIVE = "binary", "native"
_LATENT = {affinity.name: affinity for affinity in (LATENT, LATENT_X, LATENT_X_PLUS)}
_FOR_NUMBERS = {affinity.name: affinity for affinity in (SMOOTH, BILINEAR, NEURAL)}
_FOR_CATEGORIES = {affinity.name: affinity for affinity in (CATEGORY, CATEGORICAL)}
BUILT_IN = {**_FOR_NUMBERS, **_FOR_CATEGORIES, **_LATENT, OFFSET.name: OFFSET}
NAMES = (BINARY, NATIVE, *_FOR_NUMBERS, *_FOR_CATEGORIES, *_LATENT)

# Past this many numbers, those that mostly have one value are word weights or the like.
_MANY_NUMBERS, _SPARSE_SHARE = 32, 0.75
_LEVELS_IN_ALL = 192


class Design(NamedTuple):
    """How a model sees the nodes: some attributes under 2×2 tables, and terms with one row per node."""

    bits: Int[np.ndarray, " num_bits"] | slice = slice(None)
    terms: tuple[Term, ...] = ()


def as_text(choice: Choice) -> tuple[str, tuple[Affinity, ...]]:
    """A choice as a setting, and the caller's own affinities that it names. The key ``*`` is every other column."""
    by_column = {"*": BINARY, **(choice if isinstance(choice, Mapping) else {"*": choice})}
    if not all(isinstance(form, str | Affinity) for form in by_column.values()):
        raise InputError(f"affinity is {excerpt(choice)}; give a name, an Affinity, or a dict of them by column")
    own = tuple(form for form in by_column.values() if isinstance(form, Affinity))
    for form in own:
        if (
            form.name in (*NAMES, OFFSET.name)
            or set(form.name) & set(",:")
            or {o for o in own if o[0] == form[0]} != {form}
        ):
            raise InputError(f"an affinity is called {excerpt(form.name)}; give each a name of its own, without , or :")
    names = {column: form if isinstance(form, str) else form.name for column, form in by_column.items()}
    return ",".join(name if column == "*" else f"{column}:{name}" for column, name in names.items()), own


def choose_design(nodes: Hypergraph, text: str, own: Iterable[Affinity] = (), latent_size: int = 8) -> Design:
    if text == BINARY:
        return Design()
    known, sources = {**BUILT_IN, **{form.name: form for form in own}}, source_columns(nodes)
    default, by_column = _parse(text, [*NAMES, *(form.name for form in own)], [c.name for c, _ in sources])
    is_wide = sum(column.is_numeric for column, _ in sources) > _MANY_NUMBERS
    is_bit, grouped = np.ones(nodes.num_attributes, bool), dict[tuple[str, str], list[Column]]()
    for column, attributes in sources:
        name = _form_for(column, by_column.get(column.name, default), column.name in by_column, is_wide)
        if name == BINARY:
            continue
        is_bit[attributes] = False
        if len(np.unique(column.codes)) == 1:
            warnings.warn(f"{excerpt(column.name)} is the same for every node, so it is left out", InputWarning, 3)
        else:
            is_shared = column.is_numeric and name not in _FOR_CATEGORIES
            grouped.setdefault((name, "" if is_shared else column.name), []).append(column)
            if column.is_numeric and column.missing.any() and name not in (SMOOTH.name, *_FOR_CATEGORIES):
                warnings.warn(f"{name} takes the median for what {excerpt(column.name)} lacks", InputWarning, 3)
    terms = [_make_term(known[name], columns) for (name, _), columns in grouped.items()]
    if default in _LATENT:
        level = np.tile(np.arange(nodes.num_nodes, dtype=np.int32)[:, None], latent_size)
        names = tuple(f"latent_{index}" for index in range(latent_size))
        terms.append(Term(np.zeros(level.T.shape, np.float32), level, _LATENT[default], names))
    return Design(np.flatnonzero(is_bit), tuple(terms)) if terms or not is_bit.all() else Design()


def has_native(terms: Sequence[Term]) -> bool:
    """Whether some column has a form of ours, and not one of the authors' or the caller's."""
    return any(term.affinity in (SMOOTH, CATEGORY) for term in terms)


def _parse(text: str, forms: Sequence[str], columns: Sequence[str]) -> tuple[str, dict[str, str]]:
    default, by_column, pending = BINARY, dict[str, str](), ""
    for entry in text.split(","):
        column, colon, name = (pending + entry).rpartition(":")
        if any(known.startswith(pending + entry + ",") for known in columns) and name not in forms:
            pending += entry + ","  # the comma is part of a column's name
            continue
        if name not in forms or (colon and name in _LATENT):
            raise InputError(f"there is no affinity {excerpt(name)} here; choose from {', '.join(forms)}")
        if colon and column not in columns:
            raise InputError(f"there is no column {excerpt(column)}; choose from {listing(columns, 12) or 'none'}")
        default, by_column, pending = (default, {**by_column, column: name}, "") if colon else (name, by_column, "")
    if pending:
        raise InputError(f"affinity ends in {excerpt(pending[:-1])}; write it as in native,age:bilinear")
    return default, by_column


def _form_for(column: Column, name: str, is_named: bool, is_wide: bool) -> str:
    """A default that does not suit a column's kind gives way to the authors' form for that kind."""
    if name == BINARY or name in _LATENT:
        return BINARY
    if name == NATIVE:
        is_sparse = is_wide and np.bincount(column.codes + 1).max() > _SPARSE_SHARE * len(column.codes)
        is_plain = column.kind == "several" or (column.kind == "flag" and not column.missing.any())
        return (
            BINARY
            if is_plain or (is_sparse and column.is_numeric)
            else (SMOOTH if column.is_numeric else CATEGORY).name
        )
    if is_named:
        if column.kind == "several" or (name in _FOR_NUMBERS and column.numbers is None):
            raise InputError(f"{name} does not suit the column {excerpt(column.name)} ({column.kind}); use native")
        return name
    if column.kind == "several" or (name in BUILT_IN and column.kind == "flag"):
        return BINARY
    if name in _FOR_CATEGORIES and column.is_numeric:
        return BINARY
    return CATEGORICAL.name if name in _FOR_NUMBERS and not column.is_numeric else name


def _make_term(affinity: Affinity, columns: Sequence[Column]) -> Term:
    # The work goes by all columns' levels together. An affinity of the caller's own gets what it asks for.
    most = min(affinity.levels, max(_LEVELS_IN_ALL // len(columns), 16 if len(columns) <= 128 else 4))
    most = most if affinity.name in BUILT_IN else affinity.levels
    found = [_levels(column, affinity.read(column), most if column.is_numeric else 2**31) for column in columns]
    width = max(len(values) for values, _ in found)
    values = np.array([np.pad(values, (0, width - len(values)), "edge") for values, _ in found], np.float32)
    level = np.column_stack([level for _, level in found]).astype(np.int32)
    return Term(values, level, affinity, tuple(column.name for column in columns))


def _levels(
    column: Column, values: Float[np.ndarray, " num_nodes"], most: int
) -> tuple[Float[np.ndarray, " num_levels"], Int[np.ndarray, " num_nodes"]]:
    """Ties stay together. The missing nodes, and a value that most nodes have, keep levels of their own."""
    distinct, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= most:
        return distinct, level
    weights = np.minimum(counts, max((len(values) - counts.max()) / most, 1))
    band = ((np.cumsum(weights) - weights / 2) / weights.sum() * (most - 1)).astype(int)
    if counts.max() > len(values) / 2:
        band = 3 * band + np.sign(np.arange(len(band)) - counts.argmax()) + 1
    level = np.unique(np.where(column.missing, -1, band[level]), return_inverse=True)[1]
    return np.bincount(level, values) / np.bincount(level), level


def for_new_nodes(terms: Sequence[Term], fitted: Hypergraph, new: Hypergraph, donors: np.ndarray) -> tuple[Term, ...]:
    """A new node takes the level of the nearest fitted value. Where there is none, it takes its donor's."""
    old, fresh = ({column.name: column for column, _ in source_columns(nodes)} for nodes in (fitted, new))
    moved = [term.take(donors) for term in terms]
    for term, target in zip(terms, moved, strict=True):
        for index, name in enumerate(term.columns):
            if name in old and name in fresh and old[name].is_numeric == fresh[name].is_numeric:
                twin = _nearest_holder(old[name], fresh[name])
                target.level[twin >= 0, index] = term.level[twin[twin >= 0], index]
            elif name in old:
                raise InputError(f"the model needs the raw values of {excerpt(name)}; give that column, not its bits")
    return tuple(moved)


def _nearest_holder(old: Column, new: Column) -> Int[np.ndarray, " num_new"]:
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
