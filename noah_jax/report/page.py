"""What fills the template `page.html`. The page is one file, with no script and nothing to fetch."""

import importlib.metadata
import io
import re
import warnings
from typing import Any

import jax
import jinja2
import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from noah_jax.errors import listing, printable
from noah_jax.jobs.evaluate import MIXING, shown_measures, summarize
from noah_jax.jobs.run import Assessment
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.names import REFERENCE
from noah_jax.models.table import find_generator
from noah_jax.plots import MAX_HEAT_MAP_ROWS, draw_attributes, draw_structure, draw_times, plot_effects, plot_loss
from noah_jax.report.answers import answers
from noah_jax.report.columns import column_panels, heat_colour
from noah_jax.report.neighbourhood import neighbourhoods
from noah_jax.report.privacy import OF_RUN, about_timelines, privacy_sentences
from noah_jax.report.text import ABSENT, format_measure, measure_rows
from noah_jax.version import __version__

# More would make the page long, and slow to draw.
_MOST_DRAWN_COLUMNS, _MOST_PROFILES = 8, 3
_LABELS = ("real", "generated")
_MEANINGS = {
    "T2": "who is with whom in pairs",
    "T3": "who is with whom in triples",
    "T4": "who is with whom in groups of four",
    "HE": "how mixed hyperedges are",
    "HOHE": "how mixed their surroundings are",
    "NHS": "how like its companions a node is",
    "sizes": "how many members hyperedges have",
    "degrees": "how many hyperedges nodes are in",
    "partners": "how many others a node ever meets",
    "repeats": "how often the same hyperedge comes",
    "near_duplicates": "how many hyperedges are variations of another",
    "activity": "how many events nodes have",
    "distinct": "how many hyperedges differ, as a share off the real number",
    "durations": "how long meetings last",
    "pauses": "how long a node waits for its next event",
    "clock": "when events happen",
    "reach": "how far an infection gets, as a share off the real reach",
    "copied_events": "share of events found in the input, with members and time",
    "copied": "share of hyperedges of 3+ nodes found in the input",
}


def render_report(assessment: Assessment, source: str, seed: int) -> str:
    """The whole page. ``source`` names the data."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        finalize=lambda value: printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters |= {"svg": _inline_svg, "heat_colour": heat_colour, "thousands": "{:,}".format}
    model, (real, generated) = assessment.model, (outline.excerpt for outline in assessment.outlines)
    label, first_column = find_generator(model.name).label, next(iter(assessment.columns), None)
    return templates.get_template("page.html").render(
        title=f"{label} on {source}",
        guarantee=privacy_sentences(model, OF_RUN) if guarantee_of(model.settings) else [],
        answers=answers(assessment, label),
        excerpts=(real, generated) if any(outline.is_thinned for outline in assessment.outlines) else (),
        neighbourhoods=neighbourhoods(real, generated, first_column),
        columns=_columns(assessment),
        num_columns=len(assessment.associations.sources),
        distances=_distances(assessment),
        num_samples=len(assessment.measures),
        reference=find_generator(REFERENCE).label,
        structure=draw_structure(list(zip(_LABELS, assessment.outlines, strict=True))),
        times=_times(assessment),
        timelines=about_timelines(model),
        learnt=_learnt(assessment),
        profiles=_profiles(assessment),
        loss=plot_loss(model) if len(model.loss_history) else None,
        fit=_fit(assessment, seed),
        counts=_counts(assessment),
        num_attributes=assessment.real.num_attributes,
        holders=_holders(assessment),
        notes=assessment.real.notes,
    )


def _inline_svg(drawn: Figure, salt: str) -> Markup:
    """The browser draws its text, which Matplotlib has escaped; so names in any script show, and can be searched."""
    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": salt}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return Markup(re.sub(r' xmlns(:xlink)?="[^"]*"', "", text.getvalue()[text.getvalue().index("<svg") :], count=2))


def _columns(assessment: Assessment) -> list[dict[str, Any]]:
    real, generated = (outline.excerpt for outline in assessment.outlines)
    model, shown = assessment.model, assessment.columns[:_MOST_DRAWN_COLUMNS]
    attraction, (mean, deviation) = find_generator(model.name).attraction, summarize(assessment.measures)
    learnt = attraction(model) if attraction and any(column.is_numeric for column in shown) else None
    sources, found = {source.column.name: source for source in assessment.associations.sources}, []
    for column in shown:
        name = MIXING + column.name
        missed = format_measure(mean[name], deviation[name])
        if name in assessment.absent:
            missed = f"is {ABSENT}, since {assessment.absent[name]}"
        own = learnt(sources[column.name]) if learnt and column.is_numeric else []
        found.append({"name": column.name, "missed": missed, **column_panels(column, real, generated, own)._asdict()})
    return found


def _distances(assessment: Assessment) -> list[list[str]]:
    """With a header."""
    summaries = list(map(summarize, (*assessment.measures_by_model.values(), assessment.reference_measures)))
    labels = [find_generator(name).label for name in assessment.measures_by_model]
    names = [name for name in shown_measures(assessment.real, summaries[0][0]) if not name.startswith(MIXING)]
    rows = [
        [name, reason or _MEANINGS.get(name, "structure"), *figures]
        for name, *figures, reason in measure_rows(names, summaries, assessment.absent)
    ]
    return [["Measure", "Compares", *labels, f"{find_generator(REFERENCE).label} (attribute-blind)"], *rows]


def _times(assessment: Assessment) -> Figure | None:
    if not ((rhythms := assessment.rhythms) and rhythms.trials):
        return None
    sides = zip(_LABELS, (assessment.real, assessment.generated), (rhythms.real, rhythms.samples[0]), strict=True)
    return draw_times([(label, one, rhythm.curves[1]) for label, one, rhythm in sides], rhythms.trials[1].chance)


def _most_telling(assessment: Assessment, among: np.ndarray, most: int) -> list[int]:
    """An attribute is telling if ignoring it costs much entropy and homophily distance."""
    if len(among) <= most:
        return among.tolist()
    cost = assessment.reference_gap[[INTERPLAY.index("HE"), INTERPLAY.index("NHS")]].sum(0)
    return among[np.argsort(-cost[among], kind="stable")[:most]].tolist()


def _learnt(assessment: Assessment) -> dict[str, Any] | None:
    effects_of = find_generator(assessment.model.name).effects
    tables = effects_of(assessment.model) if effects_of and assessment.real.num_attributes else []
    if not tables or not len(among := np.flatnonzero(~np.isnan(tables[0].values[:, 0]))):
        return None
    shown = _most_telling(assessment, among, MAX_HEAT_MAP_ROWS)
    return {"figure": plot_effects(assessment.model, shown), "shown": len(shown), "of": len(among), "tables": tables}


def _profiles(assessment: Assessment) -> dict[str, Any] | None:
    real = assessment.real
    if real.num_attributes == 0:
        return None
    shown = _most_telling(assessment, np.arange(real.num_attributes), _MOST_PROFILES)
    profiles = [(label, [assessment.curves[index][side] for index in shown]) for side, label in enumerate(_LABELS)]
    drawn = draw_attributes([real.attribute_names[index] for index in shown], profiles)
    return {"figure": drawn, "shown": len(shown), "of": real.num_attributes}


def _fit(assessment: Assessment, seed: int) -> list[list[str]]:
    model = assessment.model
    settings = (f"{name} = {'automatic' if value is None else value}" for name, value in model.settings.items())
    versions = [f"{name} {importlib.metadata.version(name)}" for name in ("jax", "jaxlib", "optax", "numpy", "scipy")]
    return [
        ["Model", model.name],
        ["Settings", ", ".join(settings) or "none"],
        ["Steps", str(len(model.loss_history))],
        ["Seed", str(seed)],
        ["Versions", ", ".join([f"noah_jax {__version__}", *versions])],
        ["Devices", f"{jax.device_count()} × {jax.default_backend()}"],
    ]


def _counts(assessment: Assessment) -> list[list[str]]:
    rows = []
    for label, (overall, _) in zip(_LABELS, assessment.outlines, strict=True):
        counts = (len(overall.degrees), (overall.degrees == 0).sum(), overall.num_edges, overall.count_of_size(1))
        rows.append(
            [label, *(f"{count:,}" for count in counts), f"{overall.mean_size:.2f}", f"{overall.largest_size:,}"]
        )
    return rows


def _holders(assessment: Assessment) -> str:
    holders = zip(assessment.real.attribute_names, assessment.real.attributes.sum(0), strict=True)
    return listing([f"{name} ({count:,})" for name, count in holders], 30)
