"""Plots that involve no attribute."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from noah_jax.data.hypergraph import Hypergraph, edge_by_node, edges_of
from noah_jax.metrics.spectrum import largest_singular_values
from noah_jax.metrics.summary import Outline, outline_of
from noah_jax.models.interface import Model
from noah_jax.report.plots.style import COLOURS, Generated, add_legend, labelled, panels, series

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
    count = next(count for most, count in _SINGULAR_VALUES if outlines[0][1].census.num_memberships < most)
    for (census, excerpt), style in series(outlines):
        for panel, counts in ((degrees, np.bincount(census.degrees)), (sizes, census.of_size)):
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
