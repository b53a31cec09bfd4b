"""``report.html``: one file, with no script and nothing to fetch."""

import importlib.metadata
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources

import jax
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from noah_jax.base.errors import printable
from noah_jax.jobs.evaluate import shown_measures, summarize
from noah_jax.jobs.gathering import strongest_gatherings
from noah_jax.jobs.run import Assessment
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.models.table import REFERENCE, find_generator
from noah_jax.report.attribute_plots import MAX_HEAT_MAP_ROWS, MAX_PROFILE_ROWS, plot_attributes, plot_effects
from noah_jax.report.structure_plots import plot_loss, plot_structure
from noah_jax.report.text import format_measure
from noah_jax.version import __version__

_ROUNDING = 1e-9
_MEANINGS = {
    "T2": "who is with whom in pairs",
    "T3": "who is with whom in triples",
    "T4": "who is with whom in groups of four",
    "HE": "how mixed hyperedges are",
    "HOHE": "how mixed their surroundings are",
    "NHS": "how like its companions a node is",
    "copied": "share of hyperedges of 3+ nodes found in the input",
}


def render_report(assessment: Assessment, source: str, seed: int) -> str:
    """The whole page. ``source`` names the data."""
    label = find_generator(assessment.model.name).label
    sections = [
        _tag("h1", f"{label} on {source}"),
        _distances(assessment, label),
        _tag("h2", "Structure, real against generated"),
        _figure(plot_structure(assessment.real, assessment.generated), "Degrees, sizes and singular values"),
        _attribute_sections(assessment),
        _fit_section(assessment, seed),
        _input_section(assessment),
    ]
    style = resources.files("noah_jax.report").joinpath("report.css").read_text()
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,">{_tag("title", f"{label} on {source}")}<style>{style}</style>'
    )
    body = "\n".join(sections)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _distances(assessment: Assessment, label: str) -> str:
    ours, reference = summarize(assessment.measures), summarize(assessment.reference_measures)
    reference_label, count = find_generator(REFERENCE).label, len(assessment.measures)
    closer = sum(ours[0][name] < reference[0][name] - _ROUNDING for name in INTERPLAY)
    verdict = (
        f"{label} is closer to the real data than an attribute-blind generator on {closer} of the 6 measures, and "
        f"{ours[0]['copied']:.1%} of its hyperedges of three or more nodes copy the input."
    )
    if assessment.real.num_attributes == 0:
        verdict = "The nodes have no attributes, so only their structure is measured."
    rows = [
        [
            name,
            _MEANINGS.get(name, "structure"),
            *(format_measure(m[name], d[name]) for m, d in (ours, reference)),
        ]
        for name in shown_measures(assessment.real, ours[0])
    ]
    note = (
        f"Smaller is closer. {f'Mean ± standard deviation over {count} samples.' if count > 1 else 'One sample.'} "
        f"{reference_label} keeps the degrees and sizes but ignores the attributes, so it shows what chance achieves."
    )
    table = _table(["Measure", "Compares", label, f"{reference_label} (attribute-blind)"], rows)
    return _tag("p", verdict, "lead") + table + _tag("p", note, "note")


def _attribute_sections(assessment: Assessment) -> str:
    real, model = assessment.real, assessment.model
    if real.num_attributes == 0:
        return ""
    # An attribute is telling if ignoring it costs much entropy and homophily distance.
    order = np.argsort(-assessment.reference_gap[[INTERPLAY.index("HE"), INTERPLAY.index("NHS")]].sum(0), kind="stable")

    def selection(most: int) -> tuple[list[int], str]:
        if len(order) <= most:
            return list(range(len(order))), ""
        text = f"These are the {most} of {len(order):,} attributes that the attribute-blind generator misses most."
        return order[:most].tolist(), _tag("p", text, "note")

    parts = []
    if effects_of := find_generator(model.name).effects:
        shown, note = selection(MAX_HEAT_MAP_ROWS)
        parts += [
            _tag("h2", "What the model learnt"),
            _figure(plot_effects(model, shown), "Attribute effects"),
            note,
        ]
        parts += [_tag("p", f"{table.title}. {table.explanation}") for table in effects_of(model)]
        parts.append(_tag("p", _gatherings(assessment)))
    shown, note = selection(MAX_PROFILE_ROWS)
    reading = (
        "The first three columns are cumulative distributions; the closer the lines, the better. Low entropy means "
        "that a hyperedge's members agree on the attribute, and high homophily that a node meets its like. The last "
        "column shows how much more often than by chance (the dotted line) a holder of the attribute is in a "
        "hyperedge of size 2, 3 or 4 with that many holders."
    )
    figure = _figure(plot_attributes(real, assessment.generated, shown), "Entropy, homophily and affinity ratios")
    return "\n".join([*parts, _tag("h2", "Attributes, real against generated"), _tag("p", reading), figure, note])


def _gatherings(assessment: Assessment) -> str:
    findings = [
        f"For {part}, the column that gathers most is {column}: it is {ratio:.3g} times as likely to join those like "
        "it there as those unlike it."
        for part, column, ratio in strongest_gatherings(assessment.model, assessment.real)
    ]
    return " ".join(findings) or "No column gathers beyond what chance could give in this data."


def _fit_section(assessment: Assessment, seed: int) -> str:
    model = assessment.model
    loss = _figure(plot_loss(model), "The loss at each step") if len(model.loss_history) else ""
    settings = ", ".join(
        f"{name} = {'automatic' if value is None else value}" for name, value in model.settings.items()
    )
    versions = [f"{name} {importlib.metadata.version(name)}" for name in ("jax", "jaxlib", "optax", "numpy", "scipy")]
    rows = [
        ["Model", model.name],
        ["Settings", settings or "none"],
        ["Steps", str(len(model.loss_history))],
        ["Seed", str(seed)],
        ["Versions", ", ".join([f"noah_jax {__version__}", *versions])],
        ["Devices", f"{jax.device_count()} × {jax.default_backend()}"],
    ]
    return _tag("h2", "The fit") + loss + _table([], rows)


def _input_section(assessment: Assessment) -> str:
    real = assessment.real
    rows = []
    for label, hypergraph in (("real", real), ("generated", assessment.generated)):
        sizes, unused = hypergraph.sizes, (hypergraph.degrees == 0).sum()
        counts = (hypergraph.num_nodes, unused, len(sizes), (sizes == 1).sum())
        rows.append([label, *(f"{count:,}" for count in counts), f"{sizes.mean():.2f}", f"{sizes.max():,}"])
    table = _table(["", "Nodes", "In no hyperedge", "Hyperedges", "Singletons", "Mean size", "Largest"], rows)
    holders = zip(real.attribute_names[:30], real.attributes[:, :30].sum(0), strict=True)
    listed = ", ".join(f"{name} ({count:,})" for name, count in holders) + (", …" if real.num_attributes > 30 else "")
    attributes = _tag("p", f"{real.num_attributes:,} attributes, with the nodes that have each: {listed or 'none'}")
    notes = "".join(_tag("li", note) for note in real.notes)
    cleaned = f"<ul>{notes}</ul>" if notes else _tag("p", "Nothing was dropped, merged or converted.")
    return _tag("h2", "What was read and cleaned") + table + attributes + cleaned


def _tag(name: str, text: str, style: str = "") -> str:
    """Every piece of text enters the page through here."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(_tag("th", cell) for cell in header)
    body = (_tag("th", row[0]) + "".join(_tag("td", cell) for cell in row[1:]) for row in rows)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in (head, *body) if line) + "</table>"


def _figure(figure: Figure, description: str) -> str:
    """Inline SVG, in which the browser draws the text; so names in any script show, and can be searched."""
    text = io.StringIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": description}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", text.getvalue()[text.getvalue().index("<svg") :], count=2)
    return f'<figure role="img" aria-label="{description}">{svg}</figure>'
