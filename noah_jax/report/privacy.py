"""What a model's outputs are worth to privacy, in the words of the commands and of the report."""

import math

from noah_jax.generators import find_generator
from noah_jax.interface.generator import Model
from noah_jax.interface.guarantee import guarantee_of
from noah_jax.report.text import format_measure

_IF_PUBLIC = "only where you may share the node table"
OF_RUN = (
    f"You may share model.npz and generated/ {_IF_PUBLIC}. "
    "Do not share report.html, metrics.json or what the command prints: they describe the real data, unprotected."
)
OF_FIT = (
    f"You may share the model file and its samples {_IF_PUBLIC}. "
    "Do not share a report, metrics or warnings: they describe the real data, unprotected."
)
OF_SAMPLE = f"You may share this sample {_IF_PUBLIC}."
RUN_HOLDS = "These outputs hold the real node table, and the report shows real hyperedges too."
FIT_HOLDS = "The model file holds the real node table, with every id and value."
_NOT_PRIVATE = "This model was fitted without --epsilon, so it has no guarantee of privacy."
# Above these, the odds of a hyperedge may change over 20,000-fold, or the guarantee fail once in a thousand fits.
_WEAK_EPSILON, _WEAK_DELTA = 10, 1e-3


def privacy_sentences(model: Model, what_to_share: str) -> list[str]:
    """Empty for a generator that nobody could take for private."""
    guarantee = guarantee_of(model.settings)
    if guarantee is None:
        return [_NOT_PRIVATE] if find_generator(model.name).private else []
    epsilon, delta, _ = guarantee
    of_ten, of_fifty = (format_measure(guarantee.epsilon_of(count), math.nan) for count in (10, 50))
    return [
        what_to_share,
        f"The model is differentially private for one hyperedge, with epsilon = {epsilon:g} and delta = {delta:g}.",
        *(["Values this large protect very little."] if epsilon > _WEAK_EPSILON or delta > _WEAK_DELTA else []),
        "You have stated that the node table is public: the model and its samples hold every node's id and attributes.",
        f"A person in 10 hyperedges is protected only at epsilon = {of_ten}, and one in 50 at {of_fifty}.",
        "Each further fit spends epsilon again.",
    ]
