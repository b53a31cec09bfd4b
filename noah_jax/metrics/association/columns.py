"""The regression for a whole table: one fit for all columns if that is affordable, or each beside the strongest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from threadpoolctl import threadpool_limits

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.large.pieces import pieces
from noah_jax.data.sources import SourceColumn
from noah_jax.metrics.association.errors import Estimate, estimate
from noah_jax.metrics.association.likeness import likeness_of
from noah_jax.metrics.association.pair_sums import MOST_COST, Classes
from noah_jax.metrics.association.partners import Partners
from noah_jax.metrics.association.regression import Regression

# A joint fit's work grows with the square of the columns.
_MOST_TOGETHER = 32
# Each further strong column can double the classes in every other column's fit.
_MOST_STRONG = 6
# In standard errors. Among a few thousand columns, chance alone hardly reaches it.
_STRONG = 4.0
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
def regress(
    hypergraph: Hypergraph, sources: Sequence[SourceColumn], plan: Plan | None = None, most_beside: int | None = None
) -> Findings:
    """Estimates β for the columns of a plan, or else for all, or for the strongest and the next ``most_beside``."""
    if not sources or hypergraph.census.largest_size < 2:
        everything = list(range(len(sources)))
        return Findings(dict.fromkeys(everything, Estimate()), Plan(everything, []), [], [])
    table = _Table(hypergraph, sources)
    plan = plan or table.plan(most_beside)
    estimates, ties = table.fit(plan)
    among_busiest = [column for column in plan.beside if column not in estimates]
    if among_busiest:
        # The regression holds among any set of nodes, since each has an effect of its own.
        among = np.zeros(hypergraph.num_nodes, bool)
        among[np.argsort(-hypergraph.degrees, kind="stable")[:BUSIEST]] = True
        largest = max(
            piece.keep_members(among[piece.members]).sizes.max(initial=0) for piece in pieces(edges_of(hypergraph))
        )
        do_meet = hypergraph.team.max(largest) > 1
        found = _Table(hypergraph, sources, among).fit(Plan(plan.together, among_busiest))[0] if do_meet else {}
        estimates |= {column: found.get(column, Estimate()) for column in among_busiest}
    estimates |= {column: Estimate() for tie in ties for column in tie}
    return Findings(estimates, plan, ties, among_busiest)


class _Table:
    """The columns of the nodes that have a partner."""

    def __init__(
        self, hypergraph: Hypergraph, sources: Sequence[SourceColumn], among: Bool[np.ndarray, " nodes"] | None = None
    ) -> None:
        most_pairs = int(np.clip(_PAIRS_IN_ALL // len(sources), _FEWEST_PAIRS, _MOST_PAIRS))
        self.partners = Partners(hypergraph, most_pairs, among)
        self.likeness = [likeness_of(hypergraph, source, self.partners.nodes) for source in sources]

    def plan(self, most_beside: int | None) -> Plan:
        everything = list(range(len(self.likeness)))
        if len(everything) <= _MOST_TOGETHER and self._classes(everything).cost() <= MOST_COST:
            return Plan(everything, [])
        evidence = np.array([self._rough_evidence(column) for column in everything])
        ranked, strong = np.argsort(-evidence, kind="stable").tolist(), list[int]()
        for column in ranked[: (evidence > _STRONG).sum()]:
            # A share of the cost is kept for the column beside them.
            if len(strong) < _MOST_STRONG and self._classes([*strong, column]).cost() <= MOST_COST / 8:
                strong.append(column)
        return Plan(strong, [column for column in ranked if column not in strong][:most_beside])

    def fit(self, plan: Plan) -> tuple[dict[int, Estimate], list[list[int]]]:
        """The estimates of the columns that are affordable, and the sets of columns that fix each other."""
        partners, classes = self.partners, self._classes(plan.together)
        held = [partners.observe(likeness) for likeness in classes.columns]
        a_by_node, beta = np.log(partners.degrees / np.sqrt(partners.degrees.sum())), np.zeros(len(held))
        estimates, ties = dict[int, Estimate](), list[list[int]]()
        if held:
            joint = Regression(partners, held, classes, a_by_node, beta)
            fit = joint.fit(joint.start)
            estimates = {column: estimate(joint, fit, place) for place, column in enumerate(plan.together)}
            ties = [[plan.together[place] for place in tie] for tie in fit.ties]
            a_by_node, beta = fit.point.a[joint.groups.of_node], fit.point.beta
        for column in plan.beside:
            finer = classes.split_by(self.likeness[column])
            if finer.cost() <= MOST_COST:
                columns = [*held, partners.observe(self.likeness[column])]
                beside = Regression(partners, columns, finer, a_by_node, np.append(beta, 0))
                fit = beside.fit(beside.start)
                estimates[column] = estimate(beside, fit, len(held))
                ties += [[[*plan.together, column][place] for place in tie] for tie in fit.ties if len(held) in tie]
        return estimates, [tie for tie in ties if len(tie) > 1]

    def _classes(self, columns: Sequence[int]) -> Classes:
        classes = Classes(np.zeros(len(self.partners.nodes), np.intp))
        for column in columns:
            classes = classes.split_by(self.likeness[column])
        return classes

    def _rough_evidence(self, column: int) -> float:
        """A column's like partners beyond chance, in the standard errors that independent partners would have."""
        likeness, num_ties = self.likeness[column], self.partners.degrees.sum() / 2
        shares = np.bincount(likeness.level, self.partners.degrees) / (2 * num_ties)
        if likeness.holds is None:
            like_shares = np.append(0, shares[1:])
        elif (classes := self._classes([column])).cost() <= MOST_COST:
            sums, shares = classes.pair_sums(), shares[classes.levels()[0]]
            like_shares = shares @ sums.matrix(sums.profiles[:, 0].astype(float))
        else:
            return 0.0
        by_chance, observed = shares @ like_shares, self.partners.observe(likeness)
        excess = observed.total + (observed.baseline - by_chance) * num_ties
        variance = (by_chance - 2 * shares @ like_shares**2 + by_chance**2) * num_ties
        return abs(excess) / np.sqrt(variance + 1)  # the 1 keeps a single rare tie from counting
