"""Which affinity each column gets. A choice is text such as ``native`` or ``native,age:bilinear``."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from noah_jax.affinities.affinity import Affinity
from noah_jax.affinities.forms.bilinear import BILINEAR, LATENT, LATENT_X, LATENT_X_PLUS
from noah_jax.affinities.forms.categories import CATEGORICAL, CATEGORY
from noah_jax.affinities.forms.neural import NEURAL
from noah_jax.affinities.forms.offset import OFFSET
from noah_jax.affinities.forms.smooth import SMOOTH
from noah_jax.affinities.levels import make_term
from noah_jax.affinities.names import BINARY, NAMES, NATIVE
from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputError, InputWarning, excerpt, listing
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns

Choice = str | Affinity | Mapping[str, str | Affinity]

_LATENT = {affinity.name: affinity for affinity in (LATENT, LATENT_X, LATENT_X_PLUS)}
_FOR_NUMBERS = {affinity.name: affinity for affinity in (SMOOTH, BILINEAR, NEURAL)}
_FOR_CATEGORIES = {affinity.name: affinity for affinity in (CATEGORY, CATEGORICAL)}
BUILT_IN = {**_FOR_NUMBERS, **_FOR_CATEGORIES, **_LATENT, OFFSET.name: OFFSET}

# Past this many numbers, those that mostly have one value are word weights or the like.
_MANY_NUMBERS, _SPARSE_SHARE = 32, 0.75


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
        is_taken = form.name in (*NAMES, OFFSET.name) or any(other.name == form.name and other != form for other in own)
        if is_taken or set(form.name) & set(",:"):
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
            # Numbers under one affinity share a term, and each category has its own.
            is_shared = column.is_numeric and name not in _FOR_CATEGORIES
            grouped.setdefault((name, "" if is_shared else column.name), []).append(column)
            if column.is_numeric and column.missing.any() and name not in (SMOOTH.name, *_FOR_CATEGORIES):
                warnings.warn(f"{name} takes the median for what {excerpt(column.name)} lacks", InputWarning, 3)
    terms = [make_term(known[name], columns, name in BUILT_IN) for (name, _), columns in grouped.items()]
    if default in _LATENT:
        level = np.tile(np.arange(nodes.num_nodes, dtype=np.int32)[:, None], latent_size)
        names = tuple(f"latent_{index}" for index in range(latent_size))
        terms.append(Term(np.zeros(level.T.shape, np.float32), level, _LATENT[default], names))
    return Design(np.flatnonzero(is_bit), tuple(terms)) if terms or not is_bit.all() else Design()


def has_native(terms: Sequence[Term]) -> bool:
    """Whether some column has a form of ours, and not one of the authors' or the caller's."""
    return any(term.affinity in (SMOOTH, CATEGORY) for term in terms)


def _parse(text: str, forms: Sequence[str], columns: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The default form, and those of single columns."""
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
        if colon:
            by_column[column] = name
        else:
            default = name
        pending = ""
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
        if is_plain or (is_sparse and column.is_numeric):
            return BINARY
        return SMOOTH.name if column.is_numeric else CATEGORY.name
    if is_named:
        if column.kind == "several" or (name in _FOR_NUMBERS and column.numbers is None):
            raise InputError(f"{name} does not suit the column {excerpt(column.name)} ({column.kind}); use native")
        return name
    if column.kind == "several" or (name in BUILT_IN and column.kind == "flag"):
        return BINARY
    if name in _FOR_CATEGORIES and column.is_numeric:
        return BINARY
    return CATEGORICAL.name if name in _FOR_NUMBERS and not column.is_numeric else name
