"""Nodes that resemble the real ones and are not them.

Each has a real *donor*. A row that many real nodes share is handed out as it is. Any other trades values with like
rows, which keeps how common each value is, and its numbers are moved towards a neighbouring value.
"""

import dataclasses
import re
from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from noah_jax.data.columns import Column, binary_view, format_date
from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import has_raw_columns, source_columns
from noah_jax.data.synthetic.trading import LEAST_SHARING, Rows

_MOST_VARIANTS, _VARIANT_ENTRIES = 16, 2**22


def synthetic_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    donors: Int[np.ndarray, " count"],
    sample: Callable[[], Edges],
    weights: np.ndarray | None = None,
) -> tuple[Hypergraph, float]:
    """The nodes 0, 1, 2, …, and the share of them that equal a real node which no other real node equals.

    If rows have to trade, ``sample`` is asked for hyperedges on the real nodes, whose mixing the trades then spare. A
    column of greater weight, from 1 up, is traded less.
    """
    sources, is_raw = source_columns(real), has_raw_columns(real)
    if not sources:
        return bare_nodes(range(len(donors)), np.zeros((len(donors), 0), bool), ()), 0.0
    rows = Rows(real, sources)
    count = min(-(-len(donors) // real.num_nodes), _MOST_VARIANTS, max(_VARIANT_ENTRIES // rows.levels.size, 1))
    lenders = rows.variants(rng, count, np.ones(len(sources)) if weights is None else weights, sample)
    # The copies of a donor take the variants in turn.
    turn = np.empty(len(donors), np.int64)
    turn[np.argsort(donors, kind="stable")] = np.arange(len(donors))
    chosen, rare = turn % count * real.num_nodes + donors, np.flatnonzero(rows.sharing[donors] < LEAST_SHARING)

    columns, hashes, has_real_numbers = [], rows.hashes(lenders)[chosen], np.ones(len(donors), bool)
    for index, (column, _) in enumerate(sources if is_raw else ()):
        columns.append(taken := column.take(lenders[chosen, index]))
        if column.is_numeric:
            columns[-1] = _perturbed(rng, column, taken, rare)
            order = np.argsort(column.values)  # a moved number can land on another node's
            holder = order[np.searchsorted(column.values[order][:-1], columns[-1].values)]
            hashes += rows.tokens[holder, index] - rows.tokens[lenders[chosen, index], index]
            has_real_numbers &= (column.values[holder] == columns[-1].values) | taken.missing
    is_exposed = has_real_numbers & np.isin(hashes, rows.unique)
    if is_raw:
        attributes = binary_view(columns, real.encoding, len(donors))
    else:
        attributes = np.hstack([real.attributes[lenders[:, i], span] for i, (_, span) in enumerate(sources)])[chosen]
    return bare_nodes(range(len(donors)), attributes, real.attribute_names, real.encoding, columns), float(
        is_exposed.mean()
    )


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
    centre = np.clip(place, min(2, (len(distinct) - 1) / 2), max(len(distinct) - 3, (len(distinct) - 1) / 2))
    moved = np.interp(centre + rng.uniform(-1.5, 1.5, len(rows)), np.arange(len(distinct)), distinct)
    digits = next((d for d in range(10) if np.allclose(distinct.round(d), distinct, rtol=1e-12, atol=0)), 10)
    fresh, codes = np.unique(moved.round(digits), return_inverse=True)
    all_codes = column.codes.copy()
    all_codes[rows] = len(column.cells) + codes
    cells = (*column.cells, *_spelled(fresh, digits, real))
    return dataclasses.replace(
        column, cells=cells, codes=all_codes, numbers=np.append(np.asarray(column.numbers), fresh)
    )


def _spelled(numbers: np.ndarray, digits: int, like: Column) -> list[str]:
    """With the column's unit and decimal mark."""
    if like.kind == "date":
        return list(map(format_date, numbers.tolist()))
    match = re.fullmatch(r"[-+−]?([^-+−0-9.,]*).*[0-9][.,]?(.*?)", str(like.cells[0]))
    before, after = match.groups() if match else ("", "")
    mark = "," if any(re.search(r",(\d{1,2}|\d{4,})(?!\d)", str(cell)) for cell in like.cells) else "."
    return [before + f"{number:.{digits}f}".replace(".", mark) + after for number in numbers.tolist()]
