"""Whether the samples are closer to the real data than those of the attribute-blind generator."""

from typing import NamedTuple

from noah_jax.jobs.evaluate import summarize
from noah_jax.jobs.run import Assessment
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.structure import STRUCTURE
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.names import FALLBACK, REFERENCE
from noah_jax.models.table import find_generator

_ROUNDING = 1e-9  # distances this close are equal


class Verdict(NamedTuple):
    sentence: str
    is_better: bool
    # The flags that are most likely to do better, if it is not. Empty if there are none.
    to_try: dict[str, str]


def verdict_on(assessment: Assessment) -> Verdict:
    """By the six distances, or without attributes by the structural ones. Absent ones do not count."""
    model, label = assessment.model, find_generator(assessment.model.name).label
    ours, blind = (summarize(measures)[0] for measures in (assessment.measures, assessment.reference_measures))
    measures = INTERPLAY if assessment.real.num_attributes else STRUCTURE
    counted = [name for name in measures if name in ours and name not in assessment.absent]
    if not counted:
        return Verdict(f"No measure has anything to measure in this data, so {label} cannot be judged.", True, {})
    closer = sum(ours[name] < blind[name] - _ROUNDING for name in counted)
    is_better = 2 * closer > len(counted)
    sentence = (
        f"{label} {'beats' if is_better else 'does not beat'} the attribute-blind generator: it is closer to the real "
        f"data on {closer} of the {len(counted)} measures{' that exist here' * (len(counted) < len(measures))}."
    )
    if model.name == REFERENCE:
        sentence = f"{label} is the attribute-blind generator itself, so it does not beat it."
    if is_better or guarantee_of(model.settings):  # another model would lose the guarantee
        return Verdict(sentence, is_better, {})
    if model.name != FALLBACK:
        return Verdict(sentence, False, {"model": FALLBACK})
    cuts_numbers = not model.terms and any(column.is_numeric for column in assessment.columns)
    return Verdict(sentence, False, {"model": FALLBACK, "affinity": "native"} if cuts_numbers else {})
