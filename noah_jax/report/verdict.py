"""Whether the samples are closer to the real data than the attribute-blind generator's, and what they get wrong."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from noah_jax.compute.lengths import lengthened
from noah_jax.data.hypergraph import events_of
from noah_jax.jobs.compare import ranked_measures
from noah_jax.jobs.evaluate import summarize
from noah_jax.jobs.run import Assessment
from noah_jax.jobs.validate import Validation
from noah_jax.metrics.basics import Histogram
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.names import FALLBACK, REFERENCE
from noah_jax.models.table import find_generator
from noah_jax.timelines.measures import REACH, Rhythms

_ROUNDING = 1e-9  # distances this close are equal
# A share is wrong if it is off by so much, and by more than chance gives one time in twenty (Kolmogorov's 1.36).
_WRONG_SHARE, _CHANCE = 0.1, 1.36
# Repeats are wrong from this share of all hyperedges on, and the mean number of partners from this factor.
_WRONG_REPEATS, _WRONG_FACTOR = 0.05, 1.2
# A distribution of counts or times is wrong from the first distance on, and the reach from the second share.
_WRONG_RHYTHM, _WRONG_REACH = 0.12, 0.3
_OF_RHYTHM = {
    "repeats": "the counts of its distinct hyperedges",
    "activity": "its nodes' sums of weights",
    "durations": "the lengths of its meetings",
    "pauses": "the pauses between a node's events",
    "clock": "the times of its events",
}


class Verdict(NamedTuple):
    sentences: list[str]
    is_good: bool
    to_try: str  # a model that is likely to do better, if it is not good and there is one


def verdict_on(assessment: Assessment) -> Verdict:
    """By the measures that rank generators. Absent ones do not count."""
    model, label = assessment.model, find_generator(assessment.model.name).label
    ours, blind = (summarize(measures)[0] for measures in (assessment.measures, assessment.reference_measures))
    measures = ranked_measures(assessment.real, [ours, blind])
    counted = [name for name in measures if name not in assessment.absent]
    closer = sum(ours[name] < blind[name] - _ROUNDING for name in counted)
    is_better = 2 * closer > len(counted)
    comparison = (
        f"{label} {'beats' if is_better else 'does not beat'} the attribute-blind generator: it is closer to the real "
        f"data on {closer} of the {len(counted)} measures{' that exist here' * (len(counted) < len(measures))}."
    )
    if model.name == REFERENCE:
        comparison = f"{label} is the attribute-blind generator itself, so it does not beat it."
    if model.name in assessment.copiers:
        warning = (
            f"Do not use or share these samples as synthetic data: {ours['copied']:.0%} of {label}'s hyperedges of "
            f"three or more are real ones, far more than chance gives. That is what makes them close."
        )
        return Verdict([*filter(None, [_choice(assessment)]), warning], False, "")
    faults, rhythms = list(_faults(assessment, ours)), assessment.rhythms
    faults += _faults_of_rhythm(assessment, rhythms, ours) if rhythms else ()
    closing = f"A simulation on its samples can mislead: {'; '.join(faults)}."
    if not faults:
        kept = "sizes" if "degrees" in assessment.absent else "sizes, degrees, distinct partners and repeats"
        closing = f"Its {kept} are close to the real ones."
        if rhythms and REACH in ours and REACH not in assessment.absent:
            closing += f" So are its times. At the worst of three chances, {_reach(rhythms)}."
    is_good = is_better and not faults
    # Another model would lose a guarantee.
    can_switch = not (is_good or guarantee_of(model.settings) or assessment.real.overall.is_large)
    to_try = FALLBACK if can_switch and FALLBACK not in assessment.ranks else ""
    return Verdict([*filter(None, [_choice(assessment)]), comparison, closing], is_good, to_try)


def _choice(assessment: Assessment) -> str:
    if len(assessment.ranks) == 1:
        return assessment.why_alone
    (best, its_rank), (other, other_rank) = (
        (find_generator(name).label, rank) for name, rank in assessment.ranks.items()
    )
    if assessment.copiers == list(assessment.ranks)[1:]:
        return f"{best} was kept, since the samples of {other} copy real hyperedges far above chance."
    return f"{best} was kept: its average rank is {its_rank:.1f}, and that of {other} is {other_rank:.1f}."


def _faults(assessment: Assessment, distances: Mapping[str, float]) -> Iterator[str]:
    """In the figures of the first sample, which is the one that is written."""
    real, sample = assessment.basics

    def is_wrong(name: str) -> bool:
        counts = [getattr(basics, name).sum() for basics in (real, sample)]
        noise = _CHANCE * math.sqrt(sum(1 / count for count in counts))
        return name not in assessment.absent and distances[name] > max(_WRONG_SHARE, noise)

    if is_wrong("sizes"):
        size, ours, theirs = _widest_gap(real.sizes, sample.sizes)
        of_sample, of_real = (one.sizes[:2].sum() / one.sizes.sum() for one in (sample, real))
        if size == 1 or abs(of_sample - of_real) > _WRONG_SHARE:
            yield f"{of_sample:.0%} of its hyperedges have only one member, against {of_real:.0%} of the real ones"
        if size > 1:
            members = f"more than {size:,} members"
            yield f"{1 - ours:.0%} of its hyperedges have {members}, against {1 - theirs:.0%} of the real ones"
    if is_wrong("degrees"):
        degree, ours, theirs = _widest_gap(real.degrees, sample.degrees)
        hyperedges = "no hyperedge" if degree == 0 else f"at most {degree:,} hyperedge{'s' * (degree > 1)}"
        yield f"{ours:.0%} of its nodes are in {hyperedges}, against {theirs:.0%} of the real ones"
    theirs, ours = (np.average(np.arange(len(one.partners)), weights=one.partners) for one in (real, sample))
    if "partners" not in assessment.absent and max(ours, theirs) > _WRONG_FACTOR * min(ours, theirs):
        yield f"a node has {_count(ours)} distinct partners on average, against {_count(theirs)} in the real data"
    elif is_wrong("partners"):
        count, ours, theirs = _widest_gap(real.partners, sample.partners)
        yield f"{ours:.0%} of its nodes have at most {count:,} distinct partners, against {theirs:.0%} of the real ones"
    if is_wrong("near_duplicates"):
        theirs, ours = (one.near_duplicates[1] / one.near_duplicates.sum() for one in (real, sample))
        yield f"{ours:.0%} of its groups have a near-duplicate, against {theirs:.0%} of the real ones"
    ours, theirs = sample.repeated_share, real.repeated_share
    if "repeats" not in assessment.absent and abs(ours - theirs) > _WRONG_REPEATS:
        yield f"{ours:.0%} of its hyperedges repeat another, against {theirs:.0%} of the real ones"
    elif assessment.rhythms and "distinct" not in assessment.absent and distances["distinct"] > _WRONG_SHARE:
        counts = (assessment.rhythms.samples[0].num_groups, assessment.rhythms.real.num_groups)
        yield "{:,} of its hyperedges differ from each other, against {:,} of the real ones".format(*counts)


def _faults_of_rhythm(assessment: Assessment, rhythms: Rhythms, distances: Mapping[str, float]) -> Iterator[str]:
    kept = assessment.model.timelines
    for name in events_of(assessment.real).marks:
        if kept is None:
            yield f"it has no {name}s"
    for name, subject in _OF_RHYTHM.items():
        if (
            name in distances
            and name not in assessment.absent
            and (name != "activity" or (kept and kept.weights is not None))
        ):
            noise = _CHANCE * math.sqrt(2 / len(rhythms.real.values[name]))
            if distances[name] > max(_WRONG_RHYTHM, noise):
                yield f"{subject} are off by {distances[name]:.2f}, where 0 is the same and 1 the most"
    if REACH in distances and REACH not in assessment.absent and distances[REACH] > _WRONG_REACH:
        yield _reach(rhythms)


def _reach(rhythms: Rhythms) -> str:
    """At the chance at which it is furthest off, as a mean over the samples."""
    theirs = np.array([curve.infected[-1] for curve in rhythms.real.curves])
    ours = np.mean([[curve.infected[-1] for curve in sample.curves] for sample in rhythms.samples], 0)
    worst = abs(ours / theirs - 1).argmax()
    return f"an infection that reaches {theirs[worst]:.1%} of the real nodes reaches {ours[worst]:.1%} of its nodes"


def _widest_gap(real: Histogram, sample: Histogram) -> tuple[int, float, float]:
    """The value at which the shares with at most that value differ most, the sample's share, and the real one."""
    theirs, ours = (
        lengthened(counts, max(len(real), len(sample))).cumsum() / counts.sum() for counts in (real, sample)
    )
    value = int(abs(ours - theirs).argmax())
    return value, float(ours[value]), float(theirs[value])


def _count(mean: float) -> str:
    return f"{mean:,.{int(mean < 10)}f}"


# ----------------------------------------
# The table of a validation, for the terminal and the page alike.


_MEANINGS = {"detection": "0.5 is best", "utility": "1 is as the real data", "exposure": "0.5 is none"}


def validation_rows(validation: Validation, label: str) -> list[list[str]]:
    """With a header."""
    mean, deviation, blind, real, _ = validation
    rows = [
        [name, _figure(mean[name], deviation[name]), _figure(blind[name]), _figure(real[name]), meaning]
        for name, meaning in _MEANINGS.items()
    ]
    if not math.isnan(mean["held_out"]):
        text = f"{mean['impossible']:.0%} are impossible and left out" if mean["impossible"] else "per hyperedge"
        rows.append(["held-out log-likelihood", _figure(mean["held_out"], deviation["held_out"]), "", "", text])
    return [["measure", label, "attribute-blind", "real data", ""], *rows]


def _figure(value: float, deviation: float = math.nan) -> str:
    if math.isnan(value):
        return "undefined"
    return f"{value:.2f}" if math.isnan(deviation) else f"{value:.2f} ± {deviation:.2f}"
