"""Nodes that resemble the real ones and are not them.

Each has a real *donor*, whose row it starts from. A row that many real nodes share is handed out as it is. Any other
trades values with like rows, which keeps how common each value is, and its numbers move towards a neighbouring value.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.columns import Column, binary_view, format_date
from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn, has_raw_columns
from noah_jax.data.synthetic.rows import LEAST_SHARING, Rows
from noah_jax.data.synthetic.trading import variants

# A rare donor's copies get up to so many different rows, as long as all variants of the table have so many values.
_MOST_VARIANTS, _VARIANT_ENTRIES = 16, 2**22
# A rare number moves by up to so many places among the column's values, and from no nearer to an end than the second.
_MOST_PLACES, _PLACES_FROM_END = 1.5, 2
# A number that needs more places after the point is taken to have had no rounding.
_MOST_DIGITS = 10


def synthetic_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    sources: Sequence[SourceColumn],
    donors: Int[np.ndarray, " count"],
    sample: Callable[[], Edges],
    weights: Float[np.ndarray, " num_columns"] | None = None,
) -> tuple[Hypergraph, float]:
    """The nodes 0, 1, 2, …, and the share of them that equal a real node which no other real node equals.

    If rows have to trade, ``sample`` is asked for hyperedges on the real nodes, whose mixing the trades then spare. A
    column of greater weight, from 1 up, is traded less.
    """
    ids = range(len(donors))
    if not sources:
        return bare_nodes(ids, np.zeros((len(donors), 0), bool), ()), 0.0
    rows = Rows(real, sources)
    num_copies, affordable = math.ceil(len(donors) / real.num_nodes), max(_VARIANT_ENTRIES // rows.levels.size, 1)
    num_variants = min(num_copies, _MOST_VARIANTS, affordable)
    holders = variants(rng, rows, num_variants, np.ones(len(sources)) if weights is None else weights, sample)
    # The copies of a donor take the variants in turn.
    turn = np.empty(len(donors), np.int64)
    turn[np.argsort(donors, kind="stable")] = np.arange(len(donors))
    chosen = turn % num_variants * real.num_nodes + donors
    hashes = rows.hashes(holders)[chosen]

    if not has_raw_columns(real):
        bits = np.hstack([real.attributes[holders[:, index], span] for index, (_, span) in enumerate(sources)])
        nodes = bare_nodes(ids, bits[chosen], real.attribute_names, real.encoding)
        return nodes, float(np.isin(hashes, rows.unique).mean())

    columns, has_real_numbers = [], np.ones(len(donors), bool)
    rare = np.flatnonzero(rows.sharing[donors] < LEAST_SHARING)
    for index, (real_column, _) in enumerate(sources):
        column = real_column.take(holders[chosen, index])
        if column.is_numeric:
            column = _perturbed(rng, real_column, column, rare)
            # A moved number can land on another node's, and the row may then still be a real one.
            order = np.argsort(real_column.values)
            landed_on = order[np.searchsorted(real_column.values[order][:-1], column.values)]
            hashes += rows.tokens[landed_on, index] - rows.tokens[holders[chosen, index], index]
            has_real_numbers &= (real_column.values[landed_on] == column.values) | column.missing
        columns.append(column)
    bits = binary_view(columns, real.encoding, len(donors))
    nodes = bare_nodes(ids, bits, real.attribute_names, real.encoding, columns)
    return nodes, float((has_real_numbers & np.isin(hashes, rows.unique)).mean())


def _perturbed(rng: np.random.Generator, real: Column, column: Column, rows: np.ndarray) -> Column:
    """Moves a number that few nodes have to somewhere between its neighbours, at the column's own precision."""
    distinct, counts = np.unique(real.values[~real.missing], return_counts=True)
    values = column.values
    rows = rows[~np.isnan(values[rows])]
    place = np.searchsorted(distinct, values[rows])
    rows, place = rows[counts[place] < LEAST_SHARING], place[counts[place] < LEAST_SHARING]
    if len(rows) == 0:
        return column
    # The extremes move inwards, so that no record holder is shown.
    last = len(distinct) - 1
    margin = min(_PLACES_FROM_END, last / 2)
    places = np.clip(place, margin, last - margin) + rng.uniform(-_MOST_PLACES, _MOST_PLACES, len(rows))
    moved, digits = np.interp(places, np.arange(len(distinct)), distinct), _digits_of(distinct)
    fresh, codes = np.unique(moved.round(digits), return_inverse=True)
    all_codes = column.codes.copy()
    all_codes[rows] = len(column.cells) + codes
    cells = (*column.cells, *_spelled(fresh, digits, real))
    numbers = np.append(np.asarray(column.numbers), fresh)
    return dataclasses.replace(column, cells=cells, codes=all_codes, numbers=numbers)


def _digits_of(numbers: Float[np.ndarray, " count"]) -> int:
    """How many places after the point they need."""
    enough = (digits for digits in range(_MOST_DIGITS) if np.allclose(numbers.round(digits), numbers, 1e-12, 0))
    return next(enough, _MOST_DIGITS)


def _spelled(numbers: np.ndarray, digits: int, like: Column) -> list[str]:
    """With the column's unit and decimal mark."""
    if like.kind == "date":
        return list(map(format_date, numbers.tolist()))
    match = re.fullmatch(r"[-+−]?([^-+−0-9.,]*).*[0-9][.,]?(.*?)", str(like.cells[0]))
    before, after = match.groups() if match else ("", "")
    mark = "," if any(re.search(r",(\d{1,2}|\d{4,})(?!\d)", str(cell)) for cell in like.cells) else "."
    return [before + f"{number:.{digits}f}".replace(".", mark) + after for number in numbers.tolist()]
