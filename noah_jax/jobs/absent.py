"""Measures that have nothing to measure on some data. Their numbers would read as a perfect fit, or as a bad one."""

import math
from collections.abc import Iterable, Mapping

from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.large.shares import thinned
from noah_jax.jobs.evaluate import MIXING
from noah_jax.metrics.copying import LEAST_COPIED_SIZE
from noah_jax.metrics.interplay import INTERPLAY, without_subject
from noah_jax.metrics.mixing import ENOUGH_MEMBERSHIPS, is_within_chance


def absent_measures(real: Hypergraph, measures: Mapping[str, float], columns: Iterable[Column] = ()) -> dict[str, str]:
    """Why each such one of the ``measures`` is absent. Mixing is tested for the given columns."""
    reasons = without_subject(real)
    if real.census.largest_size < LEAST_COPIED_SIZE:
        reasons["copied"] = "no real hyperedge has 3 or more members"
    if measured := [column for column in columns if MIXING + column.name in measures]:
        edges = edges_of(thinned(real, ENOUGH_MEMBERSHIPS))
        by_chance = [MIXING + column.name for column in measured if is_within_chance(edges, column)]
        reasons |= dict.fromkeys(by_chance, "the real mixing is within chance")
    for name, value in measures.items():
        if math.isnan(value):
            reasons.setdefault(name, "it is a ratio to a real figure of 0")
    return {name: reasons[name] for name in measures if name in reasons}


def shown_measures(real: Hypergraph, names: Iterable[str]) -> list[str]:
    """Without attributes the six distances are not even listed, since a warning has said so."""
    return [name for name in names if real.num_attributes or name not in INTERPLAY]
