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
from noah_jax.affinities.levels import LEAST_LEVELS, make_term
from noah_jax.affinities.names import BINARY, NAMES, NATIVE
from noah_jax.affinities.terms import Term
from noah_jax.base.errors import InputError, InputWarning, excerpt, listing
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import SourceColumn, bits_for, source_columns
from noah_jax.metrics.association.columns import STRONG, regress
from noah_jax.metrics.association.likeness import BY_VALUE, may_be_codes

Choice = str | Affinity | Mapping[str, str | Affinity]

_LATENT = {affinity.name: affinity for affinity in (LATENT, LATENT_X, LATENT_X_PLUS)}
_FOR_NUMBERS = {affinity.name: affinity for affinity in (SMOOTH, BILINEAR, NEURAL)}
_FOR_CATEGORIES = {affinity.name: affinity for affinity in (CATEGORY, CATEGORICAL)}
BUILT_IN = {**_FOR_NUMBERS, **_FOR_CATEGORIES, **_LATENT, OFFSET.name: OFFSET}

# Past this many numbers, those that mostly have one value are word weights or the like.
_MANY_NUMBERS, _SPARSE_SHARE = 32, 0.75
# A term is as wide as its widest column. Past these widths it is evaluated, or its table is built, in another way.
_SHARED_WIDTHS = (32, 256)


class Design(NamedTuple):
    """How a model sees the nodes: some attributes under 2×2 tables, and terms with one row per node."""

    bits: Int[np.ndarray, " num_bits"] | slice = slice(None)
    terms: tuple[Term, ...] = ()


def as_text(choice: Choice, default: str = BINARY) -> tuple[str, tuple[Affinity, ...]]:
    """A choice as a setting, and the caller's own affinities that it names. The key ``*`` is every other column."""
    if isinstance(choice, str) and ":" in choice and set(choice.split(",")).isdisjoint(NAMES):
        choice = f"{default},{choice}"
    by_column = {"*": default, **(choice if isinstance(choice, Mapping) else {"*": choice})}
    if not all(isinstance(form, str | Affinity) for form in by_column.values()):
        raise InputError(f"affinity is {excerpt(choice)}; give a name, an Affinity, or a dict of them by column")
    own = tuple(form for form in by_column.values() if isinstance(form, Affinity))
    for form in own:
        is_taken = form.name in (*NAMES, OFFSET.name) or any(other.name == form.name and other != form for other in own)
        if is_taken or set(form.name) & set(",:"):
            raise InputError(f"an affinity is called {excerpt(form.name)}; give each a name of its own, without , or :")
    names = {column: form if isinstance(form, str) else form.name for column, form in by_column.items()}
    return ",".join(name if column == "*" else f"{column}:{name}" for column, name in names.items()), own


def default_for(nodes: Hypergraph) -> str:
    """That of a fit. What comes as bits stays bits."""
    return NATIVE if nodes.columns else BINARY


def choose_design(real: Hypergraph, text: str, own: Iterable[Affinity] = (), latent_size: int = 8) -> Design:
    """The terms of the columns that the text names come first."""
    if text == BINARY:
        return Design()
    known, sources = {**BUILT_IN, **{form.name: form for form in own}}, source_columns(real)
    default, by_column = _parse(text, [*NAMES, *(form.name for form in own)], [c.name for c, _ in sources])
    is_wide = sum(column.is_numeric for column, _ in sources) > _MANY_NUMBERS
    as_bits, grouped = list[SourceColumn](), dict[tuple[str, str | int], list[Column]]()
    for source in sources:
        column, wanted = source.column, by_column.get(source.column.name, default)
        name = _form_for(column, wanted, column.name in by_column, is_wide)
        if wanted == NATIVE and name == SMOOTH.name and not is_wide and _holds_codes(real, source):
            name = CATEGORY.name
        if name == BINARY:
            as_bits.append(source)
        elif len(np.unique(column.codes)) == 1:
            warnings.warn(f"{excerpt(column.name)} is the same for every node, so it is left out", InputWarning, 3)
        else:
            grouped.setdefault((name, _term_of(column, name, column.name in by_column)), []).append(column)
            if column.is_numeric and column.missing.any() and name not in (SMOOTH.name, *_FOR_CATEGORIES):
                warnings.warn(f"{name} takes the median for what {excerpt(column.name)} lacks", InputWarning, 3)
    terms = [make_term(known[name], columns, name in BUILT_IN) for (name, _), columns in grouped.items()]
    terms.sort(key=lambda term: by_column.keys().isdisjoint(term.columns))
    if default in _LATENT:
        level = np.tile(np.arange(real.num_nodes, dtype=np.int32)[:, None], latent_size)
        names = tuple(f"latent_{index}" for index in range(latent_size))
        terms.append(Term(np.zeros(level.T.shape, np.float32), level, _LATENT[default], names))
    bits = _bits_under(real, as_bits, default)
    return Design(bits, tuple(terms)) if terms or not np.array_equal(bits, range(real.num_attributes)) else Design()


def _term_of(column: Column, form: str, is_named: bool) -> str | int:
    """Each term adds seconds of compiling, so numbers share one, and so do categories with about as many values."""
    if form == CATEGORY.name and not is_named:
        return next((most for most in _SHARED_WIDTHS if len(np.unique(column.codes)) <= most), column.name)
    return 0 if column.is_numeric and form not in _FOR_CATEGORIES else column.name


def _bits_under(real: Hypergraph, sources: Sequence[SourceColumn], default: str) -> Int[np.ndarray, " num_bits"]:
    """The paper's bits know no missing value."""
    bits = bits_for(real, sources)
    return bits if default == NATIVE else bits[bits < real.num_attributes]


def _holds_codes(real: Hypergraph, source: SourceColumn) -> bool:
    """Whether nodes gather by the very value of a whole number, and it has more values than a smooth form may keep."""
    if len(source.column.cells) <= LEAST_LEVELS or not may_be_codes(real, source):
        return False
    (found,) = regress(real, [source]).estimates.values()
    return found.alike == BY_VALUE and found.evidence > STRONG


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
