"""From ids, as people and programs write them, to the nodes."""

import difflib
import functools
import heapq
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import InputError, excerpt
from noah_jax.io.labels import as_typed

# So many ids with the most letters in common are compared in their order too, which takes ten times as long.
_SHORTLIST = 500


class NodeFinder:
    """``7`` and ``"7"`` match unless both are nodes, and so does ``7.0``."""

    def __init__(self, node_ids: Sequence[NodeId]) -> None:
        self.ids, self._by_id = node_ids, dict(zip(node_ids, range(len(node_ids)), strict=True))

    def __call__(self, labels: Sequence[NodeId]) -> Int[np.ndarray, " num_labels"]:
        """The node of each label, or −1."""
        found = np.array([self._by_id.get(label, -1) for label in labels], np.int64)
        for label in np.flatnonzero(found < 0).tolist():
            found[label] = self._by_text.get(as_typed(labels[label]), -1)
        return found

    def known(self, labels: Iterable[Any], place_of: Callable[[int], str]) -> Int[np.ndarray, " num_labels"]:
        """Refuses a label that is no node, with the place of its number and the nearest id. One may come bare."""
        labels = [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else labels
        labels = [label if type(label) in (int, str) else str(label) for label in labels]
        found = self(labels)
        for unknown in np.flatnonzero(found < 0).tolist():
            label = as_typed(labels[unknown])
            raise InputError(
                f"{place_of(unknown)}: node {excerpt(label)} is not among the {len(self.ids):,} known nodes; "
                f"the nearest id is {excerpt(self._nearest(label))}"
            )
        return found

    def _nearest(self, label: NodeId) -> NodeId | None:
        if isinstance(label, int) and (numbers := [name for name in self.ids if isinstance(name, int)]):
            return min(numbers, key=lambda name: abs(name - label))
        matcher = difflib.SequenceMatcher(b=str(label).casefold())

        def likeness(name: NodeId, measure: Callable[[], float]) -> float:
            matcher.set_seq1(str(name).casefold())
            return measure()

        shortlist = heapq.nlargest(_SHORTLIST, self.ids, lambda name: likeness(name, matcher.quick_ratio))
        return max(shortlist, key=lambda name: likeness(name, matcher.ratio), default=None)

    @functools.cached_property
    def _by_text(self) -> dict[NodeId, int]:
        return {as_typed(name): node for name, node in self._by_id.items()}
