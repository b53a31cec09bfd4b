"""What a model's outputs are worth to privacy, in the words of the commands and of the report."""

from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.interface import Model
from noah_jax.models.table import find_generator

OF_RUN = (
    "You may share model.npz and generated/. "
    "Do not share report.html, metrics.json or what the command prints: they describe the real data, unprotected."
)
OF_FIT = (
    "You may share the model file and its samples. "
    "Do not share a report, metrics or warnings: they describe the real data, unprotected."
)
OF_SAMPLE = "You may share this sample."
_NOT_PRIVATE = "This model was fitted without --epsilon, so it has no guarantee of privacy."

# Above these, the odds of a hyperedge may change over 20,000-fold, or the guarantee fail once in a thousand fits.
_WEAK_EPSILON, _WEAK_DELTA = 10, 1e-3


def privacy_sentences(model: Model, what_to_share: str) -> list[str]:
    """Empty for a generator that nobody could take for private."""
    guarantee = guarantee_of(model.settings)
    if guarantee is None:
        return [_NOT_PRIVATE] if find_generator(model.name).private else []
    epsilon, delta = guarantee
    return [
        what_to_share,
        f"The model is differentially private for one hyperedge, with epsilon = {epsilon:g} and delta = {delta:g}.",
        *(["Values this large protect very little."] if epsilon > _WEAK_EPSILON or delta > _WEAK_DELTA else []),
        "The node table is treated as public: the model and its samples hold every node's id and attributes.",
        "A person in k hyperedges is protected at about k times epsilon, and each further fit spends epsilon again.",
    ]
