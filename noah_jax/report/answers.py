"""The top of the report: three questions, answered in sentences."""

import math

import numpy as np

from noah_jax.data.sources import source_columns
from noah_jax.jobs.effects import NOT_A_CAUSE
from noah_jax.jobs.evaluate import MIXING, summarize
from noah_jax.jobs.run import Assessment
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.report.markup import table, tag
from noah_jax.report.text import effect_rows, validation_rows

_ROUNDING, _LEVEL, _NAMED = 1e-9, 0.01, 3


def answers(assessment: Assessment, label: str) -> str:
    sections = {
        "What draws the nodes together?": _attraction(assessment, label),
        "Can the synthetic data be trusted?": _trust(assessment, label),
        "Does it give the real data away?": _exposure(assessment),
    }
    return "\n".join(tag("h2", question) + answer for question, answer in sections.items())


def _attraction(assessment: Assessment, label: str) -> str:
    if assessment.real.num_attributes == 0:
        return tag("p", "The nodes have no attributes, so only their structure is measured.", "lead")
    if not assessment.effects:
        return tag("p", f"{label} does not say, since it learns no effects of attributes.", "lead")
    clear = {name: e for name, e in assessment.effects.items() if e.p_value <= _LEVEL and not e.low <= 1 <= e.high}
    sentences = [
        f"By {name}, a node is {max(e.ratio, 1 / e.ratio):.3g} times as likely to join those "
        + ("like it as those unlike it." if e.ratio > 1 else "unlike it as those like it.")
        for name, e in sorted(clear.items(), key=lambda entry: -abs(math.log(entry[1].ratio)))[:_NAMED]
    ]
    count, notes = len(source_columns(assessment.real)), [f"Each ratio holds the other columns equal. {NOT_A_CAUSE}"]
    if any(column.is_numeric for column in assessment.columns):
        notes.append("Numbers count as alike within a quartile.")
    if count > len(assessment.effects):
        notes.append(
            f"These are the {len(assessment.effects)} of {count:,} columns with the most evidence; among so many, "
            "some get a small p-value by chance. noah effects lists all."
        )
    lead = " ".join(sentences) or "No column gathers beyond what chance could give in this data."
    header, *rows = effect_rows(assessment.effects)
    return tag("p", lead, "lead") + table(header, rows) + tag("p", " ".join(notes), "note")


def _trust(assessment: Assessment, label: str) -> str:
    ours, blind = (summarize(measures)[0] for measures in (assessment.measures, assessment.reference_measures))
    sentences, validation = [], assessment.validation
    if assessment.real.num_attributes:
        closer = sum(ours[name] < blind[name] - _ROUNDING for name in INTERPLAY)
        sentences.append(
            f"{label} is closer to the real data than an attribute-blind generator on {closer} of the 6 measures."
        )
        missed = ours.get(MIXING + assessment.columns[0].name, math.nan)
        if missed < 1:
            sentences.append(f"Of the mixing by {assessment.columns[0].name}, it misses {missed:.0%}.")
    if validation is None:
        sentences.append("A copy of the input would do best by such distances; --validate tests against unseen data.")
        return tag("p", " ".join(sentences), "lead")
    mean = validation.mean
    if np.isfinite([mean["detection"], validation.real["detection"]]).all():
        gap = mean["detection"] - validation.real["detection"]
        sentences.append(
            f"A classifier can {'hardly' if gap < 0.05 else 'partly' if gap < 0.25 else 'easily'} tell its hyperedges "
            f"from real ones: it scores {mean['detection']:.2f}, where two halves of the real data score "
            f"{validation.real['detection']:.2f}."
        )
    if np.isfinite(mean["utility"]):
        sentences.append(
            f"At naming a hidden member of a new hyperedge, it does {mean['utility']:.0%} as well as the real data."
        )
    header, *rows = validation_rows(validation, label)
    note = f"From a second fit, on 80% of the distinct hyperedges; {validation.num_unseen:,} were held out."
    return tag("p", " ".join(sentences), "lead") + table(header, rows) + tag("p", note, "note")


def _exposure(assessment: Assessment) -> str:
    copied, validation = summarize(assessment.measures)[0]["copied"], assessment.validation
    sentences = [f"{copied:.1%} of the generated hyperedges of three or more nodes copy the input."]
    if validation and np.isfinite(exposure := validation.mean["exposure"]):
        how = "hardly" if exposure < 0.56 else "partly" if exposure < 0.75 else "often"
        sentences.append(
            f"From the synthetic data, a fitted hyperedge can {how} be told from an unseen one: {exposure:.2f}, "
            f"where 0.5 is chance and the degrees alone give {validation.blind['exposure']:.2f}."
        )
    note = (
        "The sample and the model file hold the real nodes' ids and values; noah sample --num_nodes makes new nodes. "
        "Nothing here is a privacy guarantee."
    )
    return tag("p", " ".join(sentences), "lead") + tag("p", note, "note")
