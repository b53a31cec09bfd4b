"""Which affinity each column gets. A choice is text such as ``native`` or ``native,age:bilinear``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from noah_jax.affinities.affinity import ALL_LEVELS, Affinity
from noah_jax.affinities.forms import (
    BILINEAR,
    CATEGORICAL,
    CATEGORY,
    LATENT,
    LATENT_X,
    LATENT_X_PLUS,
    NEURAL,
    OFFSET,
    SMOOTH,
)
from noah_jax.affinities.names import BINARY, NAMES, NATIVE
from noah_jax.affinities.terms import Term
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import SourceColumn, bits_for, source_columns
from noah_jax.effects.associations import STRONG, regress
from noah_jax.effects.partners import BY_VALUE, may_be_codes
from noah_jax.errors import InputError, excerpt, listing, warn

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
            warn(f"{excerpt(column.name)} is the same for every node, so it is left out")
        else:
            grouped.setdefault((name, _term_of(column, name, column.name in by_column)), []).append(column)
            if column.is_numeric and column.missing.any() and name not in (SMOOTH.name, *_FOR_CATEGORIES):
                warn(f"{name} takes the median for what {excerpt(column.name)} lacks")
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


# ----------------------------------------
# From columns to a term: each column's values are rounded to a few levels.


# The work goes by the levels of all columns together, so the numbers of one term share this many.
_LEVELS_IN_ALL = 192
# Each still gets enough levels to show a shape. Past so many columns, each gets only its quartiles.
LEAST_LEVELS, _MANY_COLUMNS, _QUARTILES = 16, 128, 4


def make_term(affinity: Affinity, columns: Sequence[Column], shares_levels: bool) -> Term:
    """Unless it ``shares_levels``, each column gets as many as the affinity asks for."""
    most = affinity.levels
    if shares_levels and most < ALL_LEVELS:
        least = LEAST_LEVELS if len(columns) <= _MANY_COLUMNS else _QUARTILES
        most = min(most, max(_LEVELS_IN_ALL // len(columns), least))
    found = [_levels(column, affinity.read(column), most if column.is_numeric else ALL_LEVELS) for column in columns]
    width = max(len(values) for values, _ in found)
    values = np.array([np.pad(values, (0, width - len(values)), "edge") for values, _ in found], np.float32)
    level = np.column_stack([level for _, level in found]).astype(np.int32)
    return Term(values, level, affinity, tuple(column.name for column in columns))


def _levels(
    column: Column, values: Float[np.ndarray, " num_nodes"], most: int
) -> tuple[Float[np.ndarray, " num_levels"], Int[np.ndarray, " num_nodes"]]:
    """Quantile bands, each with its mean value. Ties stay together, and the missing nodes keep a level of their own."""
    distinct, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= most:
        return distinct, level
    # A common value counts for one band at most, so that it does not use up the others'.
    weights = np.minimum(counts, max((len(values) - counts.max()) / most, 1))
    band = ((np.cumsum(weights) - weights / 2) / weights.sum() * (most - 1)).astype(int)
    if counts.max() > len(values) / 2:  # a value that most nodes have is split from those below and above it
        side = np.sign(np.arange(len(band)) - counts.argmax())
        band = 3 * band + side + 1
    level = np.unique(np.where(column.missing, -1, band[level]), return_inverse=True)[1]
    return np.bincount(level, values) / np.bincount(level), level


# ----------------------------------------
# The terms of a fitted model, for nodes that it has not seen.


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
