"""How far a sum may miss its target."""

import numpy as np

from noah_jax.maxent import features
from noah_jax.maxent.sampling.control import Info
from noah_jax.maxent.summary import Summary, Sums

# Of φ's spread, in every hyperedge at once. On large data it is more than chance, and yet too little to matter.
_TOLERATED_SHARE = 0.03


class Tolerance:
    """A sum may miss by its chance variation, by a small share of itself, by its noise, and by one trade."""

    def __init__(self, summary: Summary) -> None:
        (design, targets, noise), sizes = summary.goal, summary.margins.sizes
        in_bucket = features.in_bucket(design, sizes)
        per_member = (np.maximum(in_bucket.sum(1), 1) / np.maximum(in_bucket @ sizes, 1))[:, None]
        _, _, none, every = design.single_weights
        by_part = (per_member, per_member, none, every, per_member, per_member[0])
        parts = features.split(design, np.ones_like(targets))
        one_trade = features.joined([ones * step for ones, step in zip(parts, by_part, strict=True)])
        self.floor = one_trade**2 + noise**2
        self.per_square = 1 + _TOLERATED_SHARE**2 * features.edges_in_sums(design, sizes)

    def misses(self, info: Info) -> Sums:
        """The gaps, in multiples of what is tolerated."""
        return np.abs(info.gaps) / np.sqrt(self.per_square * info.squares + self.floor)
