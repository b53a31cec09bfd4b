"""The top of the report: three questions, answered in sentences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from noah_jax.jobs.evaluate import MIXING, summarize
from noah_jax.jobs.run import MOST_COLUMNS, Assessment
from noah_jax.models.guarantee import guarantee_of, protects_nodes
from noah_jax.report.effects import effect_notes, effect_rows, headline
from noah_jax.report.verdict import validation_rows, verdict_on
from noah_jax.timelines.measures import COPIED_EVENTS

# The word for a figure below each limit. The first limit is about the noise of an AUROC on a few hundred hyperedges.
_DETECTION_WORDS = ((0.05, "hardly"), (0.25, "partly"), (np.inf, "easily"))
_EXPOSURE_WORDS = ((0.56, "hardly"), (0.75, "partly"), (np.inf, "often"))


class Answer(NamedTuple):
    lead: str
    rows: Sequence[Sequence[str]] = ()  # of a table, with its header
    note: str = ""


def answers(assessment: Assessment, label: str) -> dict[str, Answer]:
    return {
        "What draws the nodes together?": _attraction(assessment),
        "Can the synthetic data be trusted?": _trust(assessment, label),
        "Does it give the real data away?": _exposure(assessment),
    }


def _attraction(assessment: Assessment) -> Answer:
    if assessment.real.num_attributes == 0:
        return Answer("The nodes have no attributes, so only their structure is measured.")
    found = assessment.associations
    notes, count = effect_notes(found, MOST_COLUMNS), len(found.sources)
    if count > MOST_COLUMNS:
        notes.append(f"The table has the {MOST_COLUMNS} with the most evidence; noah effects lists all.")
    return Answer(headline(found, MOST_COLUMNS), effect_rows(found, MOST_COLUMNS), " ".join(notes))


def _trust(assessment: Assessment, label: str) -> Answer:
    verdict, validation = verdict_on(assessment), assessment.validation
    sentences = [*verdict.sentences]
    for column in assessment.columns[:1]:
        if MIXING + column.name not in assessment.absent:
            missed = summarize(assessment.measures)[0][MIXING + column.name]
            how = f"misses {missed:.0%}" if missed < 1 else "gets no closer than a shuffle"
            sentences.append(f"Of the mixing by {column.name}, it {how}.")
    if verdict.to_try:
        sentences.append(f"Try --model={verdict.to_try}.")
    if protects_nodes(assessment.model.settings):
        return Answer(" ".join(sentences))
    if validation is None:
        sentences.append("A copy of the input would do best by such distances; --validate tests against unseen data.")
        return Answer(" ".join(sentences))
    mean = validation.mean
    if np.isfinite([mean["detection"], validation.real["detection"]]).all():
        gap = mean["detection"] - validation.real["detection"]
        sentences.append(
            f"A classifier can {_in_a_word(gap, _DETECTION_WORDS)} tell its hyperedges "
            f"from real ones: it scores {mean['detection']:.2f}, where two halves of the real data score "
            f"{validation.real['detection']:.2f}."
        )
    if np.isfinite(mean["utility"]):
        sentences.append(
            f"At naming a hidden member of a new hyperedge, it does {mean['utility']:.0%} as well as the real data."
        )
    note = f"From a second fit, on 80% of the distinct hyperedges; {validation.num_unseen:,} were held out."
    return Answer(" ".join(sentences), validation_rows(validation, label), note)


def _in_a_word(figure: float, words: tuple[tuple[float, str], ...]) -> str:
    return next(word for limit, word in words if figure < limit)


def _exposure(assessment: Assessment) -> Answer:
    if protects_nodes(assessment.model.settings):
        return Answer(
            "The sample and the model file hold no real node, and so no real hyperedge.",
            note="What they can show of any one node is limited by the guarantee at the top of this page.",
        )
    means, validation = summarize(assessment.measures)[0], assessment.validation
    sentences = [f"{means['copied']:.1%} of the generated hyperedges of three or more nodes copy the input."]
    if "copied" in assessment.absent:
        sentences = [f"Copies of the input are not measured, since {assessment.absent['copied']}."]
    if COPIED_EVENTS in means:
        sentences.append(f"{means[COPIED_EVENTS]:.1%} of the generated events are real ones, in members and time.")
    if validation and np.isfinite(exposure := validation.mean["exposure"]):
        how = _in_a_word(exposure, _EXPOSURE_WORDS)
        sentences.append(
            f"From the synthetic data, a fitted hyperedge can {how} be told from an unseen one: {exposure:.2f}, "
            f"where 0.5 is chance and the degrees alone give {validation.blind['exposure']:.2f}."
        )
    note = (
        "The sample and the model file hold the real nodes' ids and values; noah sample --num_nodes makes new nodes. "
        "This model has no guarantee of privacy; --model=maxent with --epsilon fits one that has."
    )
    if assessment.model.timelines:
        note = f"The sample borrows real counts and times, which the model file holds. {note}"
    if guarantee_of(assessment.model.settings):
        note = (
            "Copies also arise by chance. What protects the real hyperedges is the guarantee at the top of this page."
        )
    return Answer(" ".join(sentences), note=note)
