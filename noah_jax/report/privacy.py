"""What a model's outputs are worth to privacy, in the words of the commands and of the report."""

import math

from noah_jax.models.generator import Model
from noah_jax.models.guarantee import NODES, guarantee_of, protects_nodes
from noah_jax.models.table import find_generator
from noah_jax.report.text import format_measure, paragraph

# Each has a place for the condition that a guarantee for hyperedges has.
OF_RUN = (
    "You may share model.npz and generated/{}. "
    "Do not share report.html, metrics.json or what the command prints: they describe the real data, unprotected."
)
OF_FIT = (
    "You may share the model file and its samples{}. "
    "Do not share a report, metrics or warnings: they describe the real data, unprotected."
)
OF_SAMPLE = "You may share this sample{}."
RUN_HOLDS = "These outputs hold the real node table, and the report shows real hyperedges too."
FIT_HOLDS = "The model file holds the real node table, with every id and value."
_NOT_PRIVATE = "This model was fitted without --epsilon, so it has no guarantee of privacy."
# Above these, the odds of a node or a hyperedge may change over 20,000-fold, or one fit in a thousand fail.
_WEAK_EPSILON, _WEAK_DELTA = 10, 1e-3


def privacy_sentences(model: Model, what_to_share: str) -> list[str]:
    """Empty for a generator that nobody could take for private."""
    guarantee = guarantee_of(model.settings)
    if guarantee is None:
        return [_NOT_PRIVATE] if find_generator(model.name).private else []
    epsilon, delta, protect = guarantee
    if protect == NODES:
        condition, unit = "", "one node, with its row and all its memberships"
        limits = ["That does not cover the names of the columns, or a hyperedge as a whole."]
    else:
        condition, unit = " only where you may share the node table", "one hyperedge"
        of_ten, of_fifty = (format_measure(guarantee.epsilon_of(count), math.nan) for count in (10, 50))
        limits = [
            "You have stated that the node table is public: the model and its samples hold every node's id and "
            "attributes.",
            f"A person in 10 hyperedges is protected only at epsilon = {of_ten}, and one in 50 at {of_fifty}.",
        ]
    return [
        what_to_share.format(condition),
        f"The model is differentially private for {unit}, with epsilon = {epsilon:g} and delta = {delta:g}.",
        *(["Values this large protect very little."] if epsilon > _WEAK_EPSILON or delta > _WEAK_DELTA else []),
        *limits,
        "Each further fit spends epsilon again.",
    ]


def what_is_held(model: Model, sentence: str) -> str:
    return "The model file and its samples hold no real node." if protects_nodes(model.settings) else sentence


def about_timelines(model: Model) -> list[str]:
    """A paragraph, if it has any."""
    if (timelines := model.timelines) is None:
        return []
    marks = [name for name, own in (("times", timelines.times), ("weights", timelines.weights)) if own is not None]
    if timelines.guide is None and len(timelines.sizes) < model.num_edges:
        held = f"the real {' and '.join(marks or ['counts'])} of {len(timelines.sizes):,} of its {model.num_edges:,}"
        return [paragraph([f"The model holds {held} hyperedges, which those of a sample borrow by their size."])]
    if timelines.guide is None:
        how = f"each generated hyperedge gets the {' and '.join(marks)} of a real one of its size"
        return [paragraph([f"So that the degrees stay exact, {how}. For a simulation, add --timelines."])]
    return [
        paragraph(
            [
                f"Timelines are in use: the model was fitted on the {len(timelines.sizes):,} distinct hyperedges, and "
                f"holds their real {' and '.join(['counts', *marks])}, which those of a sample borrow.",
                *["Its nodes borrow the days of absence of like real ones."] * bool(timelines.presence),
                "--notimelines turns that off.",
            ]
        )
    ]
