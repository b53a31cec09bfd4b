"""Into how many batches a fit deals the hyperedges."""

import numpy as np

from noah_jax.data.pieces import OverallCounts
from noah_jax.models.noah.data import make_plan
from noah_jax.models.noah.params import make_population


def test_large_core_groups_get_minibatches_where_as_many_memberships_in_pairs_do_not():
    bits = (np.arange(64)[:, None] >> np.arange(6)[None]) % 2 > 0
    population, num_batches = make_population(bits, np.ones(64, bool)), {}
    for size in (2, 64):
        of_size = np.zeros(size + 1, int)
        of_size[size] = 2**18 // size
        num_batches[size] = make_plan(OverallCounts(np.full(64, 2**12), of_size), population, None, True).num_batches
    assert num_batches == {2: 1, 64: 4}
