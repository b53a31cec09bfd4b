"""What draws nodes together, from the data alone: a ratio for each source column, with an interval and a p-value."""

import math
import statistics
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from threadpoolctl import threadpool_limits

from noah_jax.compute.arguments import with_checked_types
from noah_jax.data.events import Events, groups_of, in_meetings
from noah_jax.data.hypergraph import Hypergraph, edges_of, events_of, has_many_repeats, with_events
from noah_jax.data.pieces import pieces
from noah_jax.data.sources import SourceColumn, source_columns
from noah_jax.effects.pair_sums import MOST_COST, Classes
from noah_jax.effects.partners import Likeness, Observed, Partners, readings_of, same_value
from noah_jax.effects.regression import Estimate, Fit, Regression, estimate
from noah_jax.errors import excerpt, listing, warn

# ----------------------------------------
# The regression for a whole table: one fit for all columns if that is affordable, or each beside the strongest.


# A joint fit's work grows with the square of the columns.
_MOST_TOGETHER = 32
# A pair's profile has a bit for each term, in one 64-bit number.
_MOST_TERMS = 62
# Each further strong column can double the classes in every other column's fit.
_MOST_STRONG = 6
# In standard errors. Among a few thousand columns, chance alone hardly reaches it.
STRONG = 4.0
# So many nodes are affordable under any `_MOST_STRONG` + 1 columns.
BUSIEST = 2000
# Pairs that meet are listed for one term of the variance. Each column goes through the list, so many get a shorter one.
_FEWEST_PAIRS, _MOST_PAIRS, _PAIRS_IN_ALL = 2**18, 2**21, 2**26


class Plan(NamedTuple):
    """Which fits to make. Columns go by their place in the table."""

    together: list[int]  # these are fitted jointly, and held equal in every other fit
    beside: list[int]  # each of these gets a fit of its own


class Findings(NamedTuple):
    estimates: dict[int, Estimate]
    plan: Plan
    ties: list[list[int]]  # the sets of columns that fix each other
    among_busiest: list[int]  # the columns whose pairs could be summed only for the `BUSIEST` nodes


# The products are small, so a second thread only waits, and it would make the last digits depend on the machine.
@threadpool_limits.wrap(limits=1, user_api="blas")
def regress(hypergraph: Hypergraph, sources: Sequence[SourceColumn], most_beside: int | None = None) -> Findings:
    """Estimates β for all columns, or for the strongest and the next ``most_beside``."""
    hypergraph = _with_counted_groups(hypergraph) if sources else hypergraph
    if not sources or hypergraph.overall.largest_size < 2:
        everything = list(range(len(sources)))
        return Findings(dict.fromkeys(everything, Estimate()), Plan(everything, []), [], [])
    table = _Table(hypergraph, sources)
    plan = table.plan(most_beside)
    estimates, ties = table.fit(plan)
    among_busiest = [column for column in plan.beside if column not in estimates]
    if among_busiest:
        # The regression holds among any set of nodes, since each has an effect of its own.
        among = np.zeros(hypergraph.num_nodes, bool)
        among[np.argsort(-hypergraph.degrees, kind="stable")[:BUSIEST]] = True
        largest = max(
            piece.keep_members(among[piece.members]).sizes.max(initial=0) for piece in pieces(edges_of(hypergraph))
        )
        do_meet = hypergraph.processes.max(largest) > 1
        found = _Table(hypergraph, sources, among).fit(Plan(plan.together, among_busiest))[0] if do_meet else {}
        estimates |= {column: found.get(column, Estimate()) for column in among_busiest}
    estimates |= {column: Estimate() for tie in ties for column in tie}
    return Findings(estimates, plan, ties, among_busiest)


def _with_counted_groups(hypergraph: Hypergraph) -> Hypergraph:
    """Weights and many repeats both become counts of distinct hyperedges, so that they give the same figures."""
    if hypergraph.weights is None and not has_many_repeats(hypergraph):
        return hypergraph
    if hypergraph.weights is not None and (hypergraph.processes.size > 1 or hypergraph.overall.is_large):
        weights = in_meetings(
            hypergraph.weights.astype(float), hypergraph.processes
        )  # such data is not searched for repeats
        return with_events(hypergraph, Events(edges_of(hypergraph), None, weights), hypergraph.processes)
    edges, _, amounts = groups_of(events_of(hypergraph))
    return with_events(hypergraph, Events(edges, None, in_meetings(amounts)).take(np.flatnonzero(amounts)))


class _Fitted(NamedTuple):
    """One regression. Its terms are a reading of each column, and then those for the pairs that both lack a value."""

    readings: dict[int, Likeness]
    classes: Classes
    regression: Regression
    fit: Fit


class _Table:
    """The columns of the nodes that have a partner."""

    def __init__(
        self, hypergraph: Hypergraph, sources: Sequence[SourceColumn], among: Bool[np.ndarray, " nodes"] | None = None
    ) -> None:
        most_pairs = int(np.clip(_PAIRS_IN_ALL // len(sources), _FEWEST_PAIRS, _MOST_PAIRS))
        self.partners = Partners(hypergraph, most_pairs, among)
        self._chosen = dict[int, Likeness]()
        self.readings = [readings_of(hypergraph, source, self.partners.nodes) for source in sources]
        # Beside the node effects, a term for "both are missing" leaves a ratio to the pairs whose values are known.
        self.both_missing, by_nodes = dict[int, Likeness](), dict[bytes, Likeness]()
        for place, (column, _) in enumerate(sources):
            if (missing := column.missing[self.partners.nodes]).sum() > 1:
                self.both_missing[place] = by_nodes.setdefault(missing.tobytes(), same_value(missing.astype(int)))

    def plan(self, most_beside: int | None) -> Plan:
        everything = list(range(len(self.readings)))
        is_narrow = len(everything) <= _MOST_TOGETHER and len(self._terms(self._best(everything))) <= _MOST_TERMS
        if is_narrow and self._classes(self._best(everything)).cost() <= MOST_COST:
            return Plan(everything, [])
        evidence = np.array([max(map(self._rough_evidence, readings)) for readings in self.readings])
        ranked, strong = np.argsort(-evidence, kind="stable").tolist(), list[int]()
        for column in ranked[: (evidence > STRONG).sum()]:
            # A share of the cost is kept for the column beside them.
            if len(strong) < _MOST_STRONG and self._classes(self._best([*strong, column])).cost() <= MOST_COST / 8:
                strong.append(column)
        return Plan(strong, [column for column in ranked if column not in strong][:most_beside])

    def fit(self, plan: Plan) -> tuple[dict[int, Estimate], list[list[int]]]:
        """The estimates of the columns that are affordable, and the sets of columns that fix each other."""
        estimates, ties, joint = dict[int, Estimate](), list[list[int]](), None
        if plan.together:
            joint = self._fitted(self._best(plan.together), None)
            estimates, ties = self._estimates(joint, plan.together)
        for column in plan.beside:
            readings = self._best([*plan.together, column])
            if self._classes(readings, joint).cost() <= MOST_COST:
                own, own_ties = self._estimates(self._fitted(readings, joint), [column])
                estimates, ties = estimates | own, ties + own_ties
        return estimates, ties

    def _best(self, columns: Sequence[int]) -> dict[int, Likeness]:
        """Of a column's two readings, the one that explains the pairs better on its own."""
        for column in sorted(set(columns) - set(self._chosen)):
            readings = self.readings[column]
            if len(readings) > 1:
                readings = sorted(readings, key=lambda one: -self._fitted({column: one}, None).fit.log_likelihood)
            self._chosen[column] = readings[0]
        return {column: self._chosen[column] for column in columns}

    def _terms(self, readings: dict[int, Likeness]) -> tuple[Likeness, ...]:
        of_missing = (self.both_missing[column] for column in readings if column in self.both_missing)
        return (*readings.values(), *dict.fromkeys(of_missing))

    def _classes(self, readings: dict[int, Likeness], earlier: _Fitted | None = None) -> Classes:
        terms = self._terms(readings)
        classes = earlier.classes if earlier else Classes(np.zeros(len(self.partners.nodes), np.intp))
        for term in terms:
            classes = classes if term in classes.columns else classes.split_by(term)
        return classes._replace(columns=terms)

    def _fitted(self, readings: dict[int, Likeness], earlier: _Fitted | None) -> _Fitted:
        """It takes over what an earlier regression with some of its terms has observed, and starts from its fit."""
        partners, classes = self.partners, self._classes(readings, earlier)
        a_by_node = np.log(partners.degrees / np.sqrt(partners.degrees.sum()))
        seen, beta = dict[Likeness, Observed](), dict[Likeness, float]()
        if earlier:
            seen = dict(zip(earlier.classes.columns, earlier.regression.columns, strict=True))
            a_by_node = earlier.fit.point.a[earlier.regression.groups.of_node]
            beta = dict(zip(seen, earlier.fit.point.beta, strict=True))
        observed = [seen.get(term) or partners.observe(term) for term in classes.columns]
        start = np.array([beta.get(term, 0.0) for term in classes.columns])
        regression = Regression(partners, observed, classes, a_by_node, start)
        return _Fitted(readings, classes, regression, regression.fit(regression.start))

    def _estimates(self, fitted: _Fitted, wanted: Sequence[int]) -> tuple[dict[int, Estimate], list[list[int]]]:
        columns, terms, unknown, ties = list(fitted.readings), fitted.classes.columns, set[int](), []
        for tie in fitted.fit.ties:
            tied = [columns[place] for place in tie if place < len(columns)]
            if tie[-1] >= len(columns):  # a term for missing values yields to any column but its own
                unknown.update(column for column in tied if self.both_missing.get(column) is terms[tie[-1]])
            else:
                unknown.update(tied)
                ties += [tied] if len(tied) > 1 and not set(tied).isdisjoint(wanted) else []
        estimates = dict.fromkeys(wanted, Estimate())
        for column in set(wanted) - unknown:
            found = estimate(fitted.regression, fitted.fit, columns.index(column))
            estimates[column] = found._replace(alike=fitted.readings[column].name)
        return estimates, ties

    def _rough_evidence(self, likeness: Likeness) -> float:
        """A column's like partners beyond chance, in the standard errors that independent partners would have."""
        num_ties = self.partners.degrees.sum() / 2
        shares = np.bincount(likeness.level, self.partners.degrees) / (2 * num_ties)
        if likeness.holds is None:
            like_shares = np.append(0, shares[1:])
        elif (classes := Classes(np.zeros(len(likeness.level), np.intp)).split_by(likeness)).cost() <= MOST_COST:
            sums, shares = classes.pair_sums(), shares[classes.levels()[0]]
            like_shares = shares @ sums.matrix(sums.profiles[:, 0].astype(float))
        else:
            return 0.0
        by_chance, observed = shares @ like_shares, self.partners.observe(likeness)
        excess = observed.total + (observed.baseline - by_chance) * num_ties
        variance = (by_chance - 2 * shares @ like_shares**2 + by_chance**2) * num_ties
        return abs(excess) / np.sqrt(variance + 1)  # the 1 keeps a single rare tie from counting


# The customary level of significance.
LEVEL = 0.05
# Where only the best columns of a wide table are wanted, so many are fitted to choose them from.
CANDIDATES = 100


class _Figures(NamedTuple):
    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = 1.0


# ----------------------------------------
# The findings as ratios, by the columns' names.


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


@with_checked_types
def associations(real: Hypergraph) -> dict[str, Effect]:
    """For each source column, how many times as likely a node's partner is to be like it as unlike it.

    Each membership picks one partner in its hyperedge. The ratio compares a given node that is alike with a given node
    that is not, with the nodes' activity and the other columns held equal. A weight counts as so many
    repeats. No generator is involved, and the figures are associations, and not causes.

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
        warn(text)
    if columns := found.findings.among_busiest:
        text = (
            f"the pairs of values in {names(columns)} are too many, so only the {BUSIEST:,} busiest nodes count there"
        )
        warn(text)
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
