"""``report.html``: one file, with no script and nothing to fetch."""

import importlib.metadata
from importlib import resources

import jax
import numpy as np

from noah_jax.base.errors import listing
from noah_jax.jobs.absent import shown_measures
from noah_jax.jobs.evaluate import MIXING, summarize
from noah_jax.jobs.generators import find_generator
from noah_jax.jobs.run import Assessment
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.names import REFERENCE
from noah_jax.plots import MAX_HEAT_MAP_ROWS, draw_attributes, draw_structure, plot_effects, plot_loss
from noah_jax.report.html import markup
from noah_jax.report.html.answers import answers
from noah_jax.report.html.columns import classes_of, column_panels
from noah_jax.report.html.markup import tag
from noah_jax.report.html.neighbourhood import neighbourhoods
from noah_jax.report.privacy import OF_RUN, privacy_sentences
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
    "repeats": "how many hyperedges repeat another",
    "copied": "share of hyperedges of 3+ nodes found in the input",
}


def render_report(assessment: Assessment, source: str, seed: int) -> str:
    """The whole page. ``source`` names the data."""
    label = find_generator(assessment.model.name).label
    sections = [
        tag("h1", f"{label} on {source}"),
        _sharing(assessment),
        answers(assessment, label),
        _excerpts(assessment),
        _neighbourhood(assessment),
        _columns(assessment),
        _distances(assessment),
        tag("h2", "Structure, real against generated"),
        markup.figure(
            draw_structure(list(zip(_LABELS, assessment.outlines, strict=True))), "Degrees, sizes and singular values"
        ),
        _attribute_sections(assessment),
        _fit_section(assessment, seed),
        _input_section(assessment),
    ]
    style = resources.files(__package__).joinpath("report.css").read_text()
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,">{tag("title", f"{label} on {source}")}<style>{style}</style>'
    )
    body = "\n".join(sections)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _sharing(assessment: Assessment) -> str:
    if guarantee_of(assessment.model.settings) is None:
        return tag(
            "p", "This page shows real hyperedges and values. Share it only as you would share the data.", "note"
        )
    return tag("p", " ".join(["This report is confidential.", *privacy_sentences(assessment.model, OF_RUN)]), "caution")


def _excerpts(assessment: Assessment) -> str:
    if not any(outline.is_thinned for outline in assessment.outlines):
        return ""
    real, generated = (outline.excerpt.num_edges for outline in assessment.outlines)
    text = (
        f"The neighbourhood, the mixing and the singular values below are those of random excerpts: {real:,} real "
        f"hyperedges and {generated:,} generated ones. The effects, the six distances and the copies count them all."
    )
    return tag("p", text, "note")


def _neighbourhood(assessment: Assessment) -> str:
    real, generated = (outline.excerpt for outline in assessment.outlines)
    column = next(iter(assessment.columns), None)
    classes = classes_of(column, real.degrees) if column else None
    drawn = neighbourhoods(real, generated, classes, bool(column and column.is_numeric))
    note = "Each grey shape is a hyperedge, and the large dot is the same node in both."
    note += f" The colours show {column.name}." if column else ""
    return drawn and tag("h2", "A small neighbourhood") + drawn + tag("p", note, "note")


def _columns(assessment: Assessment) -> str:
    real, generated = (outline.excerpt for outline in assessment.outlines)
    model, shown = assessment.model, assessment.columns[:_MOST_DRAWN_COLUMNS]
    if not shown:
        return ""
    attraction, (mean, deviation) = find_generator(model.name).attraction, summarize(assessment.measures)
    learnt = attraction(model) if attraction and any(column.is_numeric for column in shown) else None
    sources = {source.column.name: source for source in assessment.associations.sources}
    reading = (
        "Each cell says how many times as often as by chance two kinds of node share a hyperedge: red is more, and "
        "blue less. Mixing missed is 0 if the generated mixing is the real one, and 1 if no closer than a shuffle."
    )
    parts = [tag("h2", "Who joins whom"), tag("p", reading)]
    for column in shown:
        name = MIXING + column.name
        missed = format_measure(mean[name], deviation[name])
        if name in assessment.absent:
            missed = f"is {ABSENT}, since {assessment.absent[name]}"
        own = learnt(sources[column.name]) if learnt and column.is_numeric else []
        parts += [
            tag("h3", f"{column.name}: mixing missed {missed}"),
            column_panels(column, real, generated, own),
        ]
    if len(sources) > len(shown):
        parts.append(
            tag("p", f"These are {len(shown)} of {len(sources):,} columns; noah evaluate measures all.", "note")
        )
    return "\n".join(parts)


def _distances(assessment: Assessment) -> str:
    summaries = list(map(summarize, (*assessment.measures_by_model.values(), assessment.reference_measures)))
    labels = [find_generator(name).label for name in assessment.measures_by_model]
    reference_label, count = find_generator(REFERENCE).label, len(assessment.measures)
    names = [name for name in shown_measures(assessment.real, summaries[0][0]) if not name.startswith(MIXING)]
    rows = [
        [name, reason or _MEANINGS.get(name, "structure"), *figures]
        for name, *figures, reason in measure_rows(names, summaries, assessment.absent)
    ]
    note = (
        f"Smaller is closer. {f'Mean ± standard deviation over {count} samples.' if count > 1 else 'One sample.'} "
        f"{reference_label} keeps the degrees and sizes but ignores the attributes, so it shows what chance achieves."
    )
    table = markup.table(["Measure", "Compares", *labels, f"{reference_label} (attribute-blind)"], rows)
    return tag("h2", "Distances to the real data") + table + tag("p", note, "note")


def _attribute_sections(assessment: Assessment) -> str:
    real, model = assessment.real, assessment.model
    if real.num_attributes == 0:
        return ""
    # An attribute is telling if ignoring it costs much entropy and homophily distance.
    order = np.argsort(-assessment.reference_gap[[INTERPLAY.index("HE"), INTERPLAY.index("NHS")]].sum(0), kind="stable")

    def selection(most: int, among: np.ndarray = order) -> tuple[list[int], str]:
        if len(among) <= most:
            return sorted(among.tolist()), ""
        text = f"These are the {most} of {len(among):,} attributes that the attribute-blind generator misses most."
        return among[:most].tolist(), tag("p", text, "note")

    parts, effects_of = [], find_generator(model.name).effects
    tables = effects_of(model) if effects_of else []
    if tables and len(with_tables := order[~np.isnan(tables[0].values[order, 0])]):
        shown, note = selection(MAX_HEAT_MAP_ROWS, with_tables)
        parts += [
            tag("h2", "What the model learnt"),
            markup.figure(plot_effects(model, shown), "Attribute effects"),
            note,
        ]
        parts += [tag("p", f"{table.title}. {table.explanation}") for table in tables]
    shown, note = selection(_MOST_PROFILES)
    reading = (
        "The first three columns are cumulative distributions; the closer the lines, the better. Low entropy means "
        "that a hyperedge's members agree on the attribute, and high homophily that a node meets its like. The last "
        "column shows how much more often than by chance (the dotted line) a holder of the attribute is in a "
        "hyperedge of size 2, 3 or 4 with that many holders."
    )
    profiles = [(label, [assessment.curves[index][side] for index in shown]) for side, label in enumerate(_LABELS)]
    drawn = draw_attributes([real.attribute_names[index] for index in shown], profiles)
    figure = markup.figure(drawn, "Entropy, homophily and affinity ratios")
    return "\n".join([*parts, tag("h2", "Attributes, real against generated"), tag("p", reading), figure, note])


def _fit_section(assessment: Assessment, seed: int) -> str:
    model = assessment.model
    loss = markup.figure(plot_loss(model), "The loss at each step") if len(model.loss_history) else ""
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
    return tag("h2", "The fit") + loss + markup.table([], rows)


def _input_section(assessment: Assessment) -> str:
    real = assessment.real
    rows = []
    for label, (census, _) in zip(_LABELS, assessment.outlines, strict=True):
        counts = (real.num_nodes, (census.degrees == 0).sum(), census.num_edges, census.count_of_size(1))
        rows.append([label, *(f"{count:,}" for count in counts), f"{census.mean_size:.2f}", f"{census.largest_size:,}"])
    table = markup.table(["", "Nodes", "In no hyperedge", "Hyperedges", "Singletons", "Mean size", "Largest"], rows)
    holders = zip(real.attribute_names, real.attributes.sum(0), strict=True)
    listed = listing([f"{name} ({count:,})" for name, count in holders], 30)
    attributes = tag("p", f"{real.num_attributes:,} attributes, with the nodes that have each: {listed or 'none'}")
    notes = "".join(tag("li", note) for note in real.notes)
    cleaned = f"<ul>{notes}</ul>" if notes else tag("p", "Nothing was dropped, merged or converted.")
    return tag("h2", "What was read and cleaned") + table + attributes + cleaned
