"""Each source column as a person would look at it: who joins whom, and for a number how closeness counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from noah_jax.data.columns import Column, categories_in, format_date, levels_of, mid_ranks
from noah_jax.data.hypergraph import Hypergraph, edges_of
from noah_jax.data.ragged import Edges
from noah_jax.metrics.mixing import mixing_table
from noah_jax.metrics.overlaps import random_pairs
from noah_jax.models.generator import Attraction
from noah_jax.plots import COLOURS, REAL_COLOUR, shortened

# So many classes fit in a heat map on a phone. A number is shown in so many bands.
_MOST_CLASSES, _BANDS = 8, 5
# So many random pairs put some hundreds into the narrowest range of gaps.
_PAIRS = 40_000
# The ranges are narrow at small gaps, where closeness changes fastest.
_GAP_QUANTILES = (0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 0.97)


class Classes(NamedTuple):
    of_node: Int[np.ndarray, " num_nodes"]
    labels: list[str]


def classes_of(column: Column, degrees: Int[np.ndarray, " num_nodes"]) -> Classes:
    """Few enough to draw: a number's fifths, or the busiest values and the rest."""
    if column.is_numeric:
        bands, of_node = np.unique(np.floor(np.nan_to_num(mid_ranks(column), nan=2) * _BANDS), return_inverse=True)
        show, values = format_date if column.kind == "date" else _four_digits, column.values
        ends = [(values[of_node == band].min(), values[of_node == band].max()) for band in range(len(bands))]
        return Classes(of_node, [_range_label(show, low, high) for low, high in ends])
    level = levels_of(column)
    weights = np.bincount(level, degrees)
    num_named = len(weights) if len(weights) <= _MOST_CLASSES else _MOST_CLASSES - 1  # the last is for all others
    kept = np.sort(np.argsort(-weights, kind="stable")[:num_named])
    codes = column.codes[np.unique(level, return_index=True)[1]][kept]
    labels = [", ".join(categories_in(column.cells[code])) or "none" if code >= 0 else "missing" for code in codes]
    order = np.argsort(labels, kind="stable")
    place = np.full(len(weights), len(kept))
    place[kept[order]] = np.arange(len(kept))
    return Classes(place[level], [labels[index] for index in order] + ["all others"] * (len(kept) < len(weights)))


def _range_label(show: Callable[[float], str], low: float, high: float) -> str:
    if np.isnan(low):
        return "missing"
    return show(low) if low == high else f"{show(low)} to {show(high)}"


def _four_digits(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


class Panels(NamedTuple):
    labels: list[str]
    heat_maps: dict[str, Float[np.ndarray, "num_classes num_classes"]]  # real, and generated
    closeness: Figure | None


def column_panels(column: Column, real: Hypergraph, generated: Hypergraph, learnt: list[Attraction]) -> Panels:
    classes = classes_of(column, real.degrees)
    heat_maps = {"real": over_chance(edges_of(real), classes), "generated": over_chance(edges_of(generated), classes)}
    gaps, curves = closeness(column, real, generated, learnt) if column.is_numeric else (np.zeros(0), {})
    labels = [shortened(label, 24) for label in classes.labels]
    return Panels(labels, heat_maps, _plot_closeness(column, gaps, curves) if curves else None)


def over_chance(edges: Edges, classes: Classes) -> Float[np.ndarray, "num_classes num_classes"]:
    """How often two classes are paired, over what their shares of the memberships would give."""
    shares = mixing_table(edges, classes.of_node).toarray().clip(0)
    chance = np.outer(shares.sum(1), shares.sum(0))
    return np.divide(shares, chance, out=np.full(shares.shape, np.nan), where=chance > 1e-15)


def heat_colour(ratio: float) -> str:
    """Red above 1 and blue below, at full strength from a factor of 8."""
    strength = float(np.clip(np.log(ratio + 1e-9) / np.log(8), -1, 1))
    return f"rgba({'214,80,50' if strength > 0 else '50,120,200'},{0.75 * abs(strength):.2f})"


def closeness(
    column: Column, real: Hypergraph, generated: Hypergraph, learnt: list[Attraction]
) -> tuple[Float[np.ndarray, " num_bins"], dict[str, Float[np.ndarray, " num_bins"]]]:
    """Gaps in the column's own unit, and how much more often than by chance two nodes with each gap meet."""
    rng, values = np.random.default_rng(0), column.values
    one, other = real.members[rng.integers(real.num_memberships, size=(2, _PAIRS))]
    one, other = (part[~np.isnan(values[one] - values[other]) & (one != other)] for part in (one, other))
    gaps = abs(values[one] - values[other])
    if len(np.unique(gaps)) < 2:
        return np.zeros(0), {}
    starts = np.unique(np.quantile(gaps, _GAP_QUANTILES, method="nearest"))

    def histogram(gaps: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        counts = np.bincount(np.searchsorted(starts[1:], gaps, "right"), weights, len(starts))
        return counts / (counts.sum() or 1)

    chance, curves = histogram(gaps), {}
    for label, hypergraph in (("real", real), ("generated", generated)):
        if len(groups := np.flatnonzero(hypergraph.sizes > 1)):
            first, second = random_pairs(rng, edges_of(hypergraph), rng.choice(groups, _PAIRS))
            met = abs(values[first] - values[second])
            curves[label] = histogram(met[~np.isnan(met)]) / chance
    for _, _, level, log_factors in learnt[:1]:
        own = np.diag(log_factors)  # each value's activity is taken out, as it is of the chance
        shape = (log_factors + log_factors.T - own[:, None] - own[None]) / 2
        factors = np.exp(np.minimum(shape[level[one], level[other]], 30))  # capped, so that their sum is finite
        curves["learnt, all else equal"] = histogram(gaps, factors) / chance
    which = np.searchsorted(starts[1:], gaps, "right")
    return np.array([np.median(gaps[which == index]) for index in range(len(starts))]), curves


def _plot_closeness(column: Column, gaps: np.ndarray, curves: dict[str, np.ndarray]) -> Figure:
    drawn = Figure((3.6, 2.3))
    panel = drawn.add_axes((0.17, 0.19, 0.8, 0.78))
    for (label, curve), colour in zip(curves.items(), (REAL_COLOUR, *COLOURS), strict=False):
        panel.plot(
            gaps,
            np.maximum(curve, 0.01),
            color=colour,
            label=label,
            marker=".",
            linestyle="--" if "," in label else "-",
        )
    panel.axhline(1, color="#999999", linewidth=0.8, linestyle=":")
    panel.set_yscale("log")
    low, high = panel.get_ylim()
    # The narrower the range, the more ticks a decade gets.
    ticks = (1,) if high > 100 * low else (1, 2, 5) if high > 4 * low else range(1, 10)
    panel.yaxis.set_major_locator(LogLocator(subs=ticks))
    panel.yaxis.set_minor_locator(NullLocator())
    panel.yaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_major_locator(MaxNLocator(4))
    panel.set_xlabel(
        f"gap in {shortened(column.name)}{', days' * (column.kind == 'date')}", fontsize=9, parse_math=False
    )
    panel.set_ylabel("times chance", fontsize=9)
    panel.tick_params(labelsize=8)
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False, fontsize=8, loc="upper right")
    return drawn
