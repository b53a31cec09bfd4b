"""How much of a sample is the input again."""

import numpy as np

from noah_jax.data.ragged import Edges


def copied_share(real: Edges, generated: Edges) -> float:
    """The share of generated hyperedges of three or more nodes that are hyperedges of ``real``."""
    known = np.sort(real.fingerprints())
    candidates = np.sort(generated.fingerprints()[generated.sizes >= 3])
    if len(known) == 0 or len(candidates) == 0:
        return 0.0
    return float((known[np.searchsorted(known[:-1], candidates)] == candidates).mean())
