"""The pieces of the page. Every piece of text enters it through `tag`."""

import io
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape

import matplotlib
from matplotlib.figure import Figure

from noah_jax.base.errors import printable


def tag(name: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(tag("th", cell) for cell in header)
    body = (tag("th", row[0]) + "".join(tag("td", cell) for cell in row[1:]) for row in rows)
    lines = "".join(f"<tr>{line}</tr>" for line in (head, *body) if line)
    return f'<div class="scrolls"><table>{lines}</table></div>'


def side_by_side(panels: Iterable[tuple[str, str]]) -> str:
    """Captions and markup. The panels wrap on a narrow screen."""
    return (
        '<div class="panels">'
        + "".join(f"<div>{tag('p', text, 'caption')}{body}</div>" for text, body in panels)
        + "</div>"
    )


def figure(drawn: Figure, description: str, style: str = "wide") -> str:
    """Inline SVG, in which the browser draws the text; so names in any script show, and can be searched."""
    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": description}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", text.getvalue()[text.getvalue().index("<svg") :], count=2)
    return f'<figure class="{style}" role="img" aria-label="{escape(printable(description))}">{svg}</figure>'


def warm_up() -> None:
    """The first figure loads a backend and fonts, which can be done while the fit compiles."""
    drawn = Figure()
    drawn.add_subplot().pcolormesh([[0]])
    drawn.savefig(io.StringIO(), format="svg")
