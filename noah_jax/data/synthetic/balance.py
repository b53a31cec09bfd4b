"""Chooses, among ways to trade values between two nodes, the one that spares the hypergraph's mixing.

A value that moves from a busy node to a quiet one loses memberships, and one that leaves its like neighbours makes
hyperedges more mixed. The trades are chosen so that such losses and gains cancel, for every attribute. That is the
*minimisation* of clinical trials (Pocock and Simon, 1975).
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from noah_jax.data.hypergraph import Hypergraph, edge_by_node
from noah_jax.data.ragged import Edges
from noah_jax.data.sources import SourceColumn

# The commonest attributes are balanced, as many as fit into tables of so many entries.
_MOST_ATTRIBUTES, _TABLE_ENTRIES = 64, 2**23
# The distances answer more to the mixing than to the memberships. From 0.3 to 1, this makes little difference.
_WEIGHT_OF_MEMBERSHIPS = 0.5

Holders = Int[np.ndarray, "*trades 2 num_columns"]  # for both nodes, the real node whose value they take in each column


class Balance:
    """``sample`` has hyperedges on the real nodes, which show each one's role."""

    def __init__(self, real: Hypergraph, sources: Sequence[SourceColumn], sample: Edges) -> None:
        column_of = np.zeros(real.num_attributes, int)
        for index, source in enumerate(sources):
            column_of[source.attributes] = index
        count = min(_MOST_ATTRIBUTES, max(_TABLE_ENTRIES // max(real.num_nodes, sample.num_edges), 1))
        balanced = np.argsort(-real.attributes.sum(0), kind="stable")[:count]
        self.column_of, self.bits = column_of[balanced], real.attributes[:, balanced].astype(np.float32)

        # Every hyperedge of two or more has a weight of 1, which its members share, and so do its ordered pairs.
        incidence, sizes = edge_by_node(sample, real.num_nodes, np.float32), sample.sizes.astype(np.float32)
        of_member = (sizes > 1) / sizes
        of_pair = of_member / np.maximum(sizes - 1, 1)
        self.activity = incidence.T @ of_member
        with_itself = (incidence.T @ of_pair)[:, None] * self.bits
        with_holders = incidence.T @ (of_pair[:, None] * (incidence @ self.bits))
        self.ties = with_holders - with_itself  # to the others that have each attribute
        self.noise = np.sqrt(self.activity @ self.bits + 1)
        self.drift = np.zeros(2 * len(balanced))

    def changes(self, donors: Int[np.ndarray, "*trades 2"], before: Holders, after: Holders) -> np.ndarray:
        """To each attribute's memberships, then to its pairs with nodes that lack it, in units of sampling noise."""
        attribute = np.arange(len(self.column_of))
        gained = self.bits[after[..., self.column_of], attribute] - self.bits[before[..., self.column_of], attribute]
        activity = self.activity[donors][..., None]
        effects = (_WEIGHT_OF_MEMBERSHIPS * activity, activity - 2 * self.ties[donors])
        return np.concatenate([(gained * effect).sum(-2) / self.noise for effect in effects], axis=-1)

    def best(
        self,
        changes: Float[np.ndarray, "count num_offers num_totals"],
        is_allowed: Bool[np.ndarray, "count num_offers"],
    ) -> Int[np.ndarray, " count"]:
        """Each row takes the offer that best undoes its share of the drift so far."""
        left = ((changes + self.drift / max(len(changes), 1)) ** 2).sum(2)
        return np.where(is_allowed, left, np.inf).argmin(1)

    def book(self, changes: Float[np.ndarray, "count num_totals"]) -> None:
        self.drift += changes.sum(0)
