"""The greedy step that both halves of a minimal hitting set are made of."""

import numpy as np
from jaxtyping import Bool

from noah_jax.data.ragged import Edges

# So few hyperedges are quicker to visit one by one than with arrays.
_FEW_ROWS = 64
# Visiting with arrays ends when a pass leaves more than this share of the hyperedges open.
_MOST_LEFT = 0.9


def visit_in_order(rows: Edges, additions: Edges, chosen: Bool[np.ndarray, " num_nodes"]) -> None:
    """Marks the additions of each row that has no chosen member when its turn comes."""
    first_adder = np.full(len(chosen), rows.num_edges, np.int32)
    # Rows that no earlier row could hit are settled all at once, for as long as that settles many.
    while (count := rows.num_edges) > _FEW_ROWS:
        np.minimum.at(first_adder, additions.members, additions.owners)
        is_safe = np.minimum.reduceat(first_adder[rows.members], rows.offsets[:-1]) == np.arange(count)
        first_adder[additions.members] = count
        chosen[additions.members[np.repeat(is_safe, additions.sizes)]] = True
        left = np.flatnonzero(~np.logical_or.reduceat(chosen[rows.members], rows.offsets[:-1]))
        rows, additions = (rows.take(left),) * 2 if additions is rows else (rows.take(left), additions.take(left))
        if len(left) > _MOST_LEFT * count:
            break
    added: set[int] = set()
    for row, addition in zip(rows.to_lists(), additions.to_lists(), strict=True):
        if added.isdisjoint(row):
            added.update(addition)
    chosen[list(added)] = True
