"""To and from other libraries' hypergraphs."""

from noah_jax.io.libraries.arrays import from_hyperedge_index, from_incidence, to_hyperedge_index, to_incidence
from noah_jax.io.libraries.frames import from_frames, to_frames
from noah_jax.io.libraries.hypernetx import from_hypernetx, to_hypernetx
from noah_jax.io.libraries.xgi import from_xgi, to_xgi

__all__ = [
    "from_frames",
    "from_hyperedge_index",
    "from_hypernetx",
    "from_incidence",
    "from_xgi",
    "to_frames",
    "to_hyperedge_index",
    "to_hypernetx",
    "to_incidence",
    "to_xgi",
]
