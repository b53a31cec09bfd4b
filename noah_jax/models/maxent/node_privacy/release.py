"""All of a private fit that sees the real nodes and hyperedges."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.errors import InputError, excerpt, listing
from noah_jax.models.guarantee import Guarantee
from noah_jax.models.maxent.features import counts_in
from noah_jax.models.maxent.node_privacy import estimates, schema, sums
from noah_jax.models.maxent.node_privacy.estimates import BINS, Counts, Holders, Sizes
from noah_jax.models.maxent.node_privacy.fields import Field, Levels, levels_of_bits, levels_of_fields
from noah_jax.models.maxent.node_privacy.schema import Public
from noah_jax.models.maxent.node_privacy.sums import Bound, Views
from noah_jax.models.maxent.privacy.noise import Budget, Noisy
from noah_jax.models.settings import Settings

# Each stage takes this share of the budget that is left, and the last one takes the rest. Those of the sums were tuned
# on the paper's High School, Restaurant, Music and Bar. The values need the most, since their threshold is so high.
_DEGREES, _KINDS, _VALUES, _KNOTS, _RUN, _ONES = 0.08, 0.07, 0.3, 0.2, 0.02, 0.03
_HOLDERS, _PAIRS, _BANDS, _LEANING, _PURITY_OF_SMALL = 0.25, 0.08, 0.33, 0.35, 0.6
_MOST_RUNS = 4
# With fewer nodes than so many deviations of the whole noise, a correlation is off by 0.2 or more.
_LEAST_NODES = 150


class Release(NamedTuple):
    """Noisy results, and what was worked out from them along the way."""

    degrees: Counts
    fields: list[Field]  # none for a matrix of bits
    levels: Levels
    ones: Counts
    bound: Bound
    holders: Holders
    pairs: Noisy
    sizes: Sizes
    leaning: Noisy
    views: Views
    purity: tuple[Noisy, Noisy]  # of the small hyperedges, and of all
    bit_names: Sequence[str]  # these two are the user's own words
    public: Public


def checked_release(real: Hypergraph, guarantee: Guarantee, settings: Settings) -> tuple[Release, list[str]]:
    """With warnings for the owner of the data. Like a refusal, those are not protected, and reach no file."""
    public = schema.read_schema(settings["schema"])
    table = schema.cells_of(real, public)
    budget = Budget(guarantee, names_values=bool(table))
    least_nodes, released, faults = _LEAST_NODES * budget.deviation(1), release(real, table, public, budget), []
    if released.holders.num_nodes < least_nodes:
        faults.append(f"the model is mostly noise, since this epsilon needs some {round(least_nodes, -1):,.0f} nodes")
    if table is None:
        return released, faults
    given, named = [cells.said["name"] for cells in table], [field.name for field in released.fields]
    kept = [column.name for column in real.columns]
    if unwanted := [name for name in named if real.written and name not in kept and name not in public]:
        raise InputError(
            f"the column {excerpt(unwanted[0])} was left out for what its rows hold, and in a private fit only you may "
            f"decide that; give {shlex.quote('--columns=' + ','.join(kept))}"
        )
    if lost := [excerpt(name) for name in given if name not in named and (name in kept or not real.written)]:
        faults.append(
            f"left out {listing(lost)}, since too few nodes have like values there to name any; if the possible values "
            "are public, list them in a --schema"
        )
    if unnamed := [excerpt(name) for name in kept if name not in given]:
        faults.append(f"left out {listing(unnamed)}, which a private fit uses only if --columns names it")
    return released, faults


def release(real: Hypergraph, table: Sequence[schema.Cells] | None, public: Public, budget: Budget) -> Release:
    """``real`` and ``table`` are secret, and so are ``edges``, ``degree``, ``rows`` and ``weights``.

    They reach nothing but sums that go to ``budget``, and one node moves each of those by at most one unit. All else
    here is a noisy result, or is worked out from such.
    """
    edges, degree = edges_of(real), real.degrees
    degrees = estimates.smoothed(budget.noisy(counts_in(degree, BINS), _DEGREES))

    if table is not None:
        fields = _fields(table, degrees.total, budget) if table else []
        rows, levels = schema.rows_of(table, fields, real.num_nodes), levels_of_fields(fields)
    else:
        fields, runs = [], _runs(real.attributes, degrees.total, budget)
        rows, levels = schema.rows_of_bits(real.attributes, runs), levels_of_bits(real.num_attributes, runs)

    ones = estimates.known_ones(levels) or estimates.smoothed(budget.noisy(counts_in(rows.sum(1), BINS), _ONES))
    bound = estimates.bound_for(degrees, ones, levels, budget.deviation(1))
    holders = estimates.holders_from(budget.noisy(sums.holders(rows, degree, bound), _HOLDERS), degrees, levels, bound)
    pairs = budget.noisy(sums.pairs(rows[:, holders.paired].toarray() > 0, bound), _PAIRS)

    weights, knots = sums.weights_of(degree, bound.cap), estimates.knots_for(degrees, bound.cap)
    bands = budget.noisy(sums.bands(edges, weights, knots, bound.cap), _BANDS if levels.attracts.any() else 1)
    sizes = estimates.sizes_from(bands, knots, degrees, holders, bound.cap)

    singles, views = sums.one_by_one(holders.singles, rows.shape[1]), estimates.views_for(holders, levels, bound)
    leaning = budget.noisy(sums.leaning(edges, weights, rows, singles, sizes.middle, bound), _LEANING)
    of_small = budget.noisy(sums.purity(edges, weights, rows, views, sizes.middle, bound), _PURITY_OF_SMALL)
    purity = of_small, budget.noisy(sums.purity(edges, weights, rows, views, np.inf, bound), 1)
    names = real.attribute_names if table is None else ()
    return Release(degrees, fields, levels, ones, bound, holders, pairs, sizes, leaning, views, purity, names, public)


def _fields(table: Sequence[schema.Cells], num_nodes: float, budget: Budget) -> list[Field]:
    """A column of which nothing is learnt is left out."""
    fields = schema.kinds_of([cells.said for cells in table], budget.noisy(schema.kind_counts(table), _KINDS))
    if most_keys := sum(schema.keys_per_node(fields)):
        frequent = budget.frequent(schema.value_counts(table, fields), most_keys, _VALUES)
        fields = schema.with_values(fields, frequent, num_nodes)
    for index in (lacking := [index for index, field in enumerate(fields) if schema.lacks_knots(field)]):
        fields[index] = schema.with_knots(table[index], fields[index], num_nodes, budget, _KNOTS / len(lacking))
    return [field for field in fields if field.values or field.knots]


def _runs(bits: np.ndarray, num_nodes: float, budget: Budget) -> list[range]:
    runs: list[range] = []
    while len(runs) < _MOST_RUNS and len(possible := schema.possible_runs(bits.shape[1], runs)) > 1:
        scores = schema.run_scores(bits, possible, num_nodes, budget.deviation(_RUN))
        if not (run := possible[budget.best(scores, _RUN)]):
            break
        runs.append(run)
    return runs
