"""Measures that have nothing to measure on some data. Their numbers would read as a perfect fit, or as a bad one."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

from noah_jax.base.team import Team
from noah_jax.data.columns import Column
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.jobs.evaluate import MIXING
from noah_jax.metrics.copying import LEAST_COPIED_SIZE
from noah_jax.metrics.interplay import INTERPLAY, without_subject
from noah_jax.metrics.mixing import is_within_chance
from noah_jax.metrics.summary import Outline


def absent_measures(real: Hypergraph, measures: Mapping[str, float], by_chance: Iterable[str] = ()) -> dict[str, str]:
    """Why each such one of the ``measures`` is absent. ``by_chance`` comes from `mixing_by_chance`."""
    reasons = without_subject(real)
    if real.census.largest_size < LEAST_COPIED_SIZE:
        reasons["copied"] = "no real hyperedge has 3 or more members"
    reasons |= dict.fromkeys(by_chance, "the real mixing is within chance")
    for name, value in measures.items():
        if math.isnan(value):
            reasons.setdefault(name, "it is a ratio to a real figure of 0")
    return {name: reasons[name] for name in measures if name in reasons}


def mixing_by_chance(real: Outline, columns: Sequence[Column], team: Team) -> list[str]:
    """The measures of those columns by which the real nodes mix no more than by a meaningless one."""
    answers = team.divide(functools.partial(is_within_chance, edges_of(real.excerpt)), columns)
    return [MIXING + column.name for column in itertools.compress(columns, answers)]


def shown_measures(real: Hypergraph, names: Iterable[str]) -> list[str]:
    """Without attributes the six distances are not even listed, since a warning has said so."""
    return [name for name in names if real.num_attributes or name not in INTERPLAY]
