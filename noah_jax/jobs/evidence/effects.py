"""A model's own account of what draws nodes together, set against the data's."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputWarning, excerpt, listing
from noah_jax.base.keys import check_key
from noah_jax.data.hypergraph import Hypergraph, check_same_nodes, edges_of, with_edges
from noah_jax.jobs.evidence.associations import LEVEL, Associations, Effect, find_associations
from noah_jax.jobs.evidence.joining_factor import joining_factor
from noah_jax.jobs.generate import generate
from noah_jax.metrics.association.columns import Plan, regress
from noah_jax.models.interface import Model
from noah_jax.models.table import find_generator

# Where only the best columns of a wide table are wanted, at least so many are fitted to choose them from.
_CANDIDATES = 100
# A sample of so many memberships shows a model's mixing well enough.
_CHECKED_MEMBERSHIPS = 1_000_000
# A model misses a column if its sample's log ratio is off by this share of the data's, and by so many standard errors.
_MISSED_SHARE, _MISSED_ERRORS = 0.25, 3


class Evidence(NamedTuple):
    """What is known of the columns."""

    associations: Associations
    factors: dict[str, Effect]  # the model's joining factors, if it has any
    missed: list[str]  # the columns among those whose mixing the model does not reproduce

    def effects(self, most: int | None) -> dict[str, Effect]:
        return self.factors or dict(list(self.associations.effects().items())[:most])


def effects(key: PRNGKeyArray, model: Model, real: Hypergraph, *, most: int | None = None) -> dict[str, Effect]:
    """For each source column, the joining factor of a NoAH or NoAH-CF model. Any other model gives `associations`.

    The joining factor says how many times as likely a node is, in the model, to join a seed like it as one unlike it.
    It is true of the data only where the model fits, so a column whose mixing the model misses gets a warning.

    Args:
        key: draws the sample that checks the model.
        model: any fitted generator.
        real: the hyperedges that it was fitted on.
        most: give only so many columns. Default: all.

    Returns:
        From each column's name to its ``ratio``, the ends ``low`` and ``high`` of a 95% interval, and a ``p_value``
        against "this column does not matter". The columns with the most evidence in the data come first.

    Example:
        >>> found = noah_jax.effects(key, model, real)["dept"]
        >>> found.ratio > 10, found.p_value < 0.01
        (True, True)
    """
    return evidence_for(key, model, real, most).effects(most)


def evidence_for(key: PRNGKeyArray, model: Model, real: Hypergraph, most: int | None = None) -> Evidence:
    """With a sample of its own."""
    check_key(key)
    check_same_nodes(model.nodes, real)
    real = with_edges(model.nodes, edges_of(real))
    return weigh(model, real, lambda num_edges: generate(key, model, num_edges), most)


def weigh(model: Model, real: Hypergraph, sample_of: Callable[[int], Hypergraph], most: int | None) -> Evidence:
    """``sample_of`` gives up to so many of the model's hyperedges."""
    found = find_associations(real, None if most is None else max(_CANDIDATES, 2 * most))
    generator = find_generator(model.name)
    if not (generator.attraction and generator.has_joining_factor):
        return Evidence(found, {}, [])
    attraction, of_data, shown = generator.attraction(model), found.effects(), found.ranked()[:most]
    factors = {
        found.name(at): joining_factor(attraction, real, found.sources[at], found.findings.estimates[at])
        for at in shown
    }
    # Where neither sees an effect, there is nothing to miss.
    telling = [at for at in shown if min(of_data[found.name(at)].p_value, factors[found.name(at)].p_value) < LEVEL]
    num_edges = math.ceil(real.census.num_edges * min(_CHECKED_MEMBERSHIPS / max(real.census.num_memberships, 1), 1))
    missed = _missed(found, sample_of(num_edges), telling) if telling else []
    if missed:
        warnings.warn(
            f"{generator.label} misses the real mixing by {listing(list(map(excerpt, missed)))}, so its joining factor "
            "there describes the model and not the data; quote the data's ratio",
            InputWarning,
            4,
        )
    return Evidence(found, factors, missed)


def _missed(real: Associations, sample: Hypergraph, columns: list[int]) -> list[str]:
    """The columns on which the same regression gives another ratio for a sample."""
    together = real.findings.plan.together
    of_sample = regress(sample, real.sources, Plan(together, [at for at in columns if at not in together])).estimates

    def is_missed(column: int) -> bool:
        wanted, found = real.findings.estimates[column], of_sample[column]
        allowed = max(_MISSED_SHARE * abs(wanted.log_ratio), _MISSED_ERRORS * math.hypot(wanted.error, found.error))
        return abs(found.log_ratio - wanted.log_ratio) > allowed

    return [real.name(column) for column in columns if is_missed(column)]
