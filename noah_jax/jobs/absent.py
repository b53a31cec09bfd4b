"""Measures that have nothing to measure on some data. Their numbers would read as a perfect fit, or as a bad one."""

import math
from collections.abc import Iterable, Mapping

from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.jobs.evaluate import MIXING
from noah_jax.metrics.interplay import INTERPLAY, without_subject
from noah_jax.metrics.mixing import is_within_chance


def absent_measures(real: Hypergraph, measures: Mapping[str, float], columns: Iterable[Column] = ()) -> dict[str, str]:
    """Why each such one of the ``measures`` is absent. Mixing is tested for the given columns."""
    reasons = without_subject(real)
    if real.sizes.max(initial=0) < 3:
        reasons["copied"] = "no real hyperedge has 3 or more members"
    for column in columns:
        if MIXING + column.name in measures and is_within_chance(edges_of(real), column):
            reasons[MIXING + column.name] = "the real mixing is within chance"
    for name, value in measures.items():
        if math.isnan(value):
            reasons.setdefault(name, "it is a ratio to a real figure of 0")
    return {name: reasons[name] for name in measures if name in reasons}


def shown_measures(real: Hypergraph, names: Iterable[str]) -> list[str]:
    """Without attributes the six distances are not even listed, since a warning has said so."""
    return [name for name in names if real.num_attributes or name not in INTERPLAY]
