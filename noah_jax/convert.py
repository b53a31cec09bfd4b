"""To and from other libraries' hypergraphs."""

from noah_jax.io.libraries import (
    from_frames,
    from_hyperedge_index,
    from_hypernetx,
    from_incidence,
    from_xgi,
    to_frames,
    to_hyperedge_index,
    to_hypernetx,
    to_incidence,
    to_xgi,
)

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
