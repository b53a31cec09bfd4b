"""What draws nodes together, from the data alone: a ratio for each source column, with an interval and a p-value."""

import math
import statistics
import sys
import warnings
from collections.abc import Mapping
from typing import NamedTuple

from noah_jax.base.errors import InputWarning, excerpt, listing
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import SourceColumn, source_columns
from noah_jax.metrics.association.columns import BUSIEST, Findings, regress
from noah_jax.metrics.association.errors import Estimate

# The customary level of significance.
LEVEL = 0.05
# Where only the best columns of a wide table are wanted, so many are fitted to choose them from.
CANDIDATES = 100


class _Figures(NamedTuple):
    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = 1.0


class Effect(_Figures):
    """How many times as likely a node is to be with one like it as with one unlike it. NaN if the data cannot tell.

    It unpacks into its four figures. ``alike`` is ``value`` or ``quartile`` for whole numbers that may be codes.
    """

    alike = ""

    def as_record(self) -> dict[str, float | str]:
        return {**self._asdict(), **({"alike": self.alike} if self.alike else {})}


class Associations(NamedTuple):
    """The regression's findings, with the columns that they are about."""

    sources: list[SourceColumn]
    findings: Findings

    def ranked(self) -> list[int]:
        """The columns that were fitted, those with the most evidence first."""
        estimates = self.findings.estimates
        return sorted(estimates, key=lambda at: (math.isnan(estimates[at].error), -estimates[at].evidence, at))

    def name(self, column: int) -> str:
        return self.sources[column].column.name

    def effects(self) -> dict[str, Effect]:
        return {self.name(column): _as_effect(self.findings.estimates[column]) for column in self.ranked()}


def associations(real: Hypergraph) -> dict[str, Effect]:
    """For each source column, how many times as likely a node's partner is to be like it as unlike it.

    Each membership picks one partner in its hyperedge. The ratio compares a given node that is alike with a given node
    that is not, with the nodes' activity and the other columns held equal. No generator is involved, and the figures
    are associations, and not causes.

    Args:
        real: the hyperedges and their nodes.

    Returns:
        From each column's name to its ``ratio``, the ends ``low`` and ``high`` of a 95% interval, and a ``p_value``
        against "this column does not matter". The columns with the most evidence come first. The ratio is 0 or
        infinite if one kind of pair never meets, and NaN if the column cannot be told from the others.
        For whole numbers that may be codes, ``alike`` says whether the same ``value`` or ``quartile`` counted.

    Example:
        >>> found = noah_jax.associations(real)["dept"]
        >>> found.low > 5, found.p_value < 0.01
        (True, True)
    """
    return find_associations(real).effects()


def find_associations(real: Hypergraph, most_beside: int | None = None) -> Associations:
    """Of a wide table, ``most_beside`` limits the columns that are fitted beside the strongest."""
    sources = source_columns(real)
    found = Associations(sources, regress(real, sources, most_beside=most_beside))

    def names(columns: list[int]) -> str:
        return listing([excerpt(found.name(column)) for column in columns])

    if tied := sorted({column for tie in found.findings.ties for column in tie}):
        text = f"the columns {names(tied)} fix each other, so none has a figure of its own; drop some with --columns"
        warnings.warn(text, InputWarning, 3)
    if columns := found.findings.among_busiest:
        text = (
            f"the pairs of values in {names(columns)} are too many, so only the {BUSIEST:,} busiest nodes count there"
        )
        warnings.warn(text, InputWarning, 3)
    return found


def _as_effect(estimate: Estimate) -> Effect:
    log_ratio, error, runs_to, alike = estimate
    if math.isnan(log_ratio):
        return Effect()
    num_tried = 2 if alike else 1  # by Bonferroni's correction, in the interval as in the p-value
    reach = statistics.NormalDist().inv_cdf(1 - LEVEL / 2 / num_tried)
    ratio, low, high = (_exp(log_ratio + side * reach * error) for side in (0, -1, 1))
    if runs_to:
        ratio, low, high = (math.inf, low, math.inf) if runs_to > 0 else (0.0, 0.0, high)
    effect = Effect(ratio, low, high, min(num_tried * math.erfc(estimate.evidence / math.sqrt(2)), 1.0))
    effect.alike = alike
    return effect


def _exp(value: float) -> float:
    """Infinite where `math.exp` would raise an error."""
    return math.exp(value) if value < math.log(sys.float_info.max) else math.inf


def holding_after_holm(effects: Mapping[str, Effect], num_tested: int) -> list[str]:
    """The columns whose p-values hold after Holm's correction. Those that were tested and are not given count as 1."""
    holding = list[str]()
    for name, effect in sorted(effects.items(), key=lambda entry: entry[1].p_value):
        if effect.p_value > LEVEL / (num_tested - len(holding)):
            break
        holding.append(name)
    return holding
