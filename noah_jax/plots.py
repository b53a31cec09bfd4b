"""The report's plots, as functions that return Matplotlib figures."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.errors import InputError, printable
from noah_jax.metrics.basics import Outline, outline_of
from noah_jax.metrics.interplay import Profile, interplay_profile
from noah_jax.metrics.structure import largest_singular_values
from noah_jax.models.generator import Effects, Model
from noah_jax.models.table import find_generator, names_with
from noah_jax.timelines.infection import Curve, curves_of, trials_for

__all__ = ["plot_attributes", "plot_effects", "plot_loss", "plot_structure", "plot_times"]

Generated = Hypergraph | Mapping[str, Hypergraph]
DrawnT = TypeVar("DrawnT")

WIDTH = 10.0
REAL_COLOUR = "#222222"
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def panels(
    rows: int, columns: int, row_height: float, left: float = 0.7, gap: float = 0.45, column_gap: float = 0.3
) -> tuple[Figure, Any]:
    """A grid of axes with margins in inches. Fixed margins draw twice as fast as a layout engine's."""
    height = rows * row_height + 1.1
    figure = Figure((WIDTH, height))
    margins = {"left": left / WIDTH, "right": 0.985, "bottom": 0.55 / height, "top": 1 - 0.62 / height}
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw={**margins, "hspace": gap, "wspace": column_gap})
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.yaxis.set_major_locator(MaxNLocator(3))
    return figure, axes


def labelled(real: Hypergraph, generated: Generated) -> list[tuple[str, Hypergraph]]:
    return [("real", real), *({"generated": generated} if isinstance(generated, Hypergraph) else generated).items()]


def series(named: Iterable[tuple[str, DrawnT]]) -> Iterator[tuple[DrawnT, dict[str, Any]]]:
    """Each with the style of its lines. The first belongs to the real data."""
    looks = itertools.chain([(REAL_COLOUR, 2.0)], ((colour, 1.4) for colour in itertools.cycle(COLOURS)))
    for (label, drawn), (colour, width) in zip(named, looks, strict=False):
        yield drawn, {"label": label, "color": colour, "linewidth": width}


def add_legend(figure: Figure, panel: Axes) -> None:
    legend = figure.legend(*panel.get_legend_handles_labels(), loc="upper right", ncols=7, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set_parse_math(False)


def shortened(name: str, length: int = 30) -> str:
    """A user's name that fits a margin. Draw it with ``parse_math=False``."""
    text = printable(name)
    return text if len(text) <= length else text[: length - 9] + "…" + text[-8:]


# So many rows fit on a screen.
MAX_HEAT_MAP_ROWS, MAX_PROFILE_ROWS = 16, 6


def plot_effects(model: Model, attributes: Sequence[int] | None = None) -> Figure:
    """Heat maps of the fitted tables.

    Args:
        model: from `fit`.
        attributes: the indices of those to show. Default: the first 16 that have a table.

    Returns:
        A Matplotlib figure.

    Example:
        >>> plots.plot_effects(model).savefig("effects.png")
    """
    effects_of = find_generator(model.name).effects
    if effects_of is None:
        raise InputError(f"{model.name} has no attribute effects; fit one of {names_with('effects')}")
    tables = effects_of(model)
    has_table = ~np.isnan(tables[0].values[:, 0])
    if attributes is None:
        attributes = np.flatnonzero(has_table)[:MAX_HEAT_MAP_ROWS].tolist()
    shown = _shown(model.nodes, attributes, 0) if has_table.any() or not model.terms else []
    if not shown or not has_table[shown].all():
        raise InputError("the model has no table for such an attribute, since its column was left out")
    figure, axes = panels(1, len(tables), 0.28 * len(shown), left=2.3, column_gap=0.06)
    for panel, table in zip(axes[0], tables, strict=True):
        _draw_heat_map(panel, table, shown)
    names = [shortened(model.nodes.attribute_names[index]) for index in shown]
    axes[0, 0].set_yticks(np.arange(len(shown)) + 0.5, names, parse_math=False, fontsize=9)
    return figure


def plot_attributes(real: Hypergraph, generated: Generated, attributes: Sequence[int] | None = None) -> Figure:
    """Entropy, homophily and affinity ratios.

    Args:
        real: the data.
        generated: one hypergraph, or a dict from labels to several.
        attributes: the indices of those to show. Default: the first 6.

    Returns:
        A Matplotlib figure.

    Example:
        >>> len(plots.plot_attributes(real, noah_jax.generate(key, model), [0]).axes)
        4
    """
    shown = _shown(real, attributes, MAX_PROFILE_ROWS)
    profiles = [
        (label, [interplay_profile(hypergraph, [index]).of_attribute(0) for index in shown])
        for label, hypergraph in labelled(real, generated)
    ]
    return draw_attributes([real.attribute_names[index] for index in shown], profiles)


def draw_attributes(names: Sequence[str], profiles: Iterable[tuple[str, Sequence[Profile]]]) -> Figure:
    """Each hypergraph, of which the real one comes first, has a profile for each of the named attributes."""
    figure, axes = panels(len(names), 4, 1.45, gap=0.6)
    for of_attributes, style in series(profiles):
        for (ratios, *distributions), row in zip(of_attributes, axes, strict=True):
            for panel, (values,) in zip(row, distributions, strict=False):
                panel.step(*_cumulative_curve(values), where="post", **style)
            by_size = np.concatenate([np.append(ratios[size][0, 1], np.nan) for size in sorted(ratios)])
            row[3].plot(np.log1p(by_size), marker=".", **style)
    for name, row in zip(names, axes, strict=True):
        # With its place given, Matplotlib does not measure every tick to find one.
        row[0].set_title(shortened(name, 70), y=1, loc="left", fontsize=10, fontweight="bold", parse_math=False)
        row[0].set_ylabel("share at most", fontsize=8)
        row[3].set_ylabel("log(1 + ratio)", fontsize=8)
        row[3].axhline(np.log(2), color="#999999", linewidth=0.8, linestyle=":")
        row[3].set_xticks([0, 1, 3, 4, 5, 7, 8, 9, 10], list("121231234"))
    labels = ("hyperedge entropy", "higher-order entropy", "node homophily", "holders among 2, 3, 4 nodes")
    for panel, label in zip(axes[-1], labels, strict=True):
        panel.set_xlabel(label, fontsize=9)
    add_legend(figure, axes[0, 0])
    return figure


def _shown(nodes: Hypergraph, attributes: Sequence[int] | None, most: int) -> list[int]:
    shown = list(range(min(nodes.num_attributes, most)) if attributes is None else attributes)
    if not shown or not all(0 <= index < nodes.num_attributes for index in shown):
        raise InputError(f"there are {nodes.num_attributes} attributes; give the index of at least one")
    return shown


def _cumulative_curve(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.append(ordered[:1], ordered), np.linspace(0, 1, len(ordered) + (len(ordered) > 0))


def _draw_heat_map(panel: Axes, table: Effects, shown: list[int]) -> None:
    values, log_ratios = table.values[shown], table.log_ratios[shown]
    limit = max(float(np.quantile(np.abs(log_ratios), 0.95)), 0.05)
    panel.pcolormesh(log_ratios, cmap="RdBu_r", vmin=-1.15 * limit, vmax=1.15 * limit, edgecolors="white")
    for (row, column), value in np.ndenumerate(values):
        colour = "white" if abs(log_ratios[row, column]) > 0.7 * limit else "black"
        text = f"{value:.3f}" if 0.001 <= value < 1 else f"{value:.3g}"
        panel.text(column + 0.5, row + 0.5, text, ha="center", va="center", fontsize=8, color=colour)
    panel.set(title=table.title, yticks=[], ylim=(len(shown), 0))
    panel.set_xticks(np.arange(values.shape[1]) + 0.5, table.column_names, fontsize=9)
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)


# How many are drawn below so many memberships. Each costs several passes over them.
_SINGULAR_VALUES = ((10**5, 50), (10**6, 20), (np.inf, 4))


def plot_loss(model: Model) -> Figure:
    """The loss at each step of the fit.

    Args:
        model: from `fit`.

    Returns:
        A Matplotlib figure.

    Example:
        >>> plots.plot_loss(model).savefig("loss.png")
    """
    figure, axes = panels(1, 1, 1.5, left=1.0)
    panel = axes[0, 0]
    panel.plot(np.arange(1, len(model.loss_history) + 1), model.loss_history, color=COLOURS[1])
    panel.set(xlabel="step", ylabel="loss")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.get_gridspec().update(top=0.95)
    figure.subplots_adjust()
    return figure


def plot_structure(real: Hypergraph, generated: Generated) -> Figure:
    """Degrees, sizes and the largest singular values.

    Args:
        real: the data.
        generated: one hypergraph, or a dict from labels to several.

    Returns:
        A Matplotlib figure.

    Example:
        >>> len(plots.plot_structure(real, noah_jax.generate(key, model)).axes)
        3
    """
    return draw_structure([(label, outline_of(hypergraph)) for label, hypergraph in labelled(real, generated)])


def draw_structure(outlines: Sequence[tuple[str, Outline]]) -> Figure:
    """The first is the real data's."""
    figure, axes = panels(1, 3, 2.2)
    degrees, sizes, spectrum = axes[0]
    count = next(count for most, count in _SINGULAR_VALUES if outlines[0][1].overall.num_memberships < most)
    for (overall, excerpt), style in series(outlines):
        for panel, counts in ((degrees, np.bincount(overall.degrees)), (sizes, overall.of_size)):
            seen = 1 + np.flatnonzero(counts[1:])
            at_least = np.cumsum(counts[::-1])[::-1] / counts.sum()
            panel.plot(seen, at_least[seen], marker="." if len(seen) < 15 else "", **style)
        top = largest_singular_values(edge_by_node(edges_of(excerpt), excerpt.num_nodes), count)
        spectrum.plot(np.arange(1, len(top) + 1), top, **style)
    of_what = " of an excerpt" if any(outline.is_thinned for _, outline in outlines) else ""
    degrees.set(title="Degrees", xlabel="degree", ylabel="share of nodes with at least this")
    sizes.set(title="Sizes", xlabel="size", ylabel="share of hyperedges with at least this")
    spectrum.set(title=f"Singular values{of_what}", xlabel="rank", ylabel="value", ylim=(0, None))
    for panel in (degrees, sizes):
        panel.set(xscale="log", yscale="log")
        low, high = panel.get_xlim()
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_minor_locator(NullLocator())
            axis.set_major_formatter("{x:g}")
            axis.label.set_size(9)
    add_legend(figure, degrees)
    return figure


def plot_times(real: Hypergraph, generated: Generated) -> Figure:
    """Activity over time, and the curve of an infection that reaches about 30% of the real nodes.

    Args:
        real: the data, with times.
        generated: one hypergraph, or a dict from labels to several.

    Returns:
        A Matplotlib figure.

    Example:
        >>> chain = noah_jax.Hypergraph.from_edges([[0, 1], [1, 2]], times=[1, 2])
        >>> len(plots.plot_times(chain, chain).axes)
        2
    """
    named = labelled(real, generated)
    if any(hypergraph.times is None for _, hypergraph in named):
        raise InputError("a hypergraph has no times; name their column with time_column")
    trial = trials_for(real)[1]
    return draw_times([(label, one, curves_of(one, [trial])[0]) for label, one in named], trial.chance)


_TIME_BINS = 120


def draw_times(named: Sequence[tuple[str, Hypergraph, Curve]], chance: float) -> Figure:
    """The first is the real data."""
    figure, ((activity, infected),) = panels(1, 2, 2.2, column_gap=0.22)
    are_dates = named[0][2].times.dtype.kind == "M"
    on_axis = dates.date2num if are_dates else np.asarray
    bins = np.histogram_bin_edges(np.concatenate([on_axis(curve.times) for *_, curve in named]), _TIME_BINS)
    for (hypergraph, curve), style in series((label, (one, curve)) for label, one, curve in named):
        activity.stairs(*np.histogram(on_axis(hypergraph.times), bins, weights=hypergraph.weights), **style)
        infected.plot(on_axis(curve.times), curve.infected, **style)
    activity.set(title="Activity", ylabel="events" if named[0][1].weights is None else "sum of the weights")
    infected.set(title=f"An infection, at the chance {chance:.2g}", ylabel="share of the nodes", ylim=(0, None))
    for panel in (activity, infected):
        panel.set_xlabel("time")
        if are_dates:
            panel.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=6))
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_size(9)
    add_legend(figure, infected)
    return figure
