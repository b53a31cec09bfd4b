"""Nodes that resemble the real ones and are not them.

Each has a real *donor*, whose row it starts from. A row that many real nodes share is handed out as it is. Any other
trades values with like rows, which keeps how common each value is, and its rare numbers move. Rare categories go by
made-up labels.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from noah_jax.data.columns import binary_view, compact
from noah_jax.data.hypergraph import Hypergraph, bare_nodes
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import source_columns
from noah_jax.data.synthetic.disguise import disguised
from noah_jax.data.synthetic.moving import moved
from noah_jax.data.synthetic.rows import Rows
from noah_jax.data.synthetic.trading import variants

# A rare donor's copies get up to so many different rows, as long as all variants of the table have so many values.
_MOST_VARIANTS, _VARIANT_ENTRIES = 16, 2**22


def synthetic_nodes(
    rng: np.random.Generator,
    real: Hypergraph,
    donors: Int[np.ndarray, " count"],
    sample: Callable[[], Edges],
    weights: Float[np.ndarray, " num_columns"] | None = None,
) -> Hypergraph:
    """The nodes 0, 1, 2, and so on.

    If rows have to trade, ``sample`` is asked for hyperedges on the real nodes, whose mixing the trades then spare. A
    column of greater weight, from 1 up, is traded less.
    """
    real = disguised(real)
    ids, sources = range(len(donors)), source_columns(real)
    if not sources:
        return bare_nodes(ids, np.zeros((len(donors), 0), bool), ())
    rows = Rows(real, sources)
    num_copies, affordable = math.ceil(len(donors) / real.num_nodes), max(_VARIANT_ENTRIES // rows.levels.size, 1)
    num_variants = min(num_copies, _MOST_VARIANTS, affordable)
    holders = variants(rng, rows, num_variants, np.ones(len(sources)) if weights is None else weights, sample)
    # The copies of a donor take the variants in turn.
    turn = np.empty(len(donors), np.int64)
    turn[np.argsort(donors, kind="stable")] = np.arange(len(donors))
    chosen = turn % num_variants * real.num_nodes + donors
    if not real.columns:
        bits = np.hstack([real.attributes[holders[:, index], span] for index, (_, span) in enumerate(sources)])
        return bare_nodes(ids, bits[chosen], real.attribute_names)
    traded = [column.take(holders[chosen, index]) for index, column in enumerate(real.columns)]
    columns = list(map(compact, moved(rng, real.columns, traded, rows.relations)))
    return bare_nodes(
        ids, binary_view(columns, real.encoding, len(donors)), real.attribute_names, real.encoding, columns
    )
