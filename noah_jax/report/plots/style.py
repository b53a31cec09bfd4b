"""The look that all plots share."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from noah_jax.base.errors import printable
from noah_jax.data.hypergraph import Hypergraph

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
