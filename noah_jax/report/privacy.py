"""What a private model's outputs are worth, in the words of the commands and of the report."""

from noah_jax.models.guarantee import Guarantee

# Above these, the odds of a hyperedge may change over 20,000-fold, or the guarantee fail once in a thousand fits.
_WEAK_EPSILON, _WEAK_DELTA = 10, 1e-3


def guarantee_sentences(guarantee: Guarantee) -> list[str]:
    epsilon, delta = guarantee
    sentences = [
        f"The model is differentially private for one hyperedge, with epsilon = {epsilon:g} and delta = {delta:g}.",
        "The node table is treated as public: the model and its samples hold every node's id and attributes.",
        "A person in k hyperedges is protected at about k times epsilon, and each further fit spends epsilon again.",
    ]
    if epsilon > _WEAK_EPSILON or delta > _WEAK_DELTA:
        sentences.insert(1, "Values this large protect very little.")
    return sentences


def run_sentences(guarantee: Guarantee) -> list[str]:
    return [
        "You may share model.npz and generated/.",
        "Do not share report.html, metrics.json or what the command prints: they describe the real data, unprotected.",
        *guarantee_sentences(guarantee),
    ]


def fit_sentences(guarantee: Guarantee) -> list[str]:
    return [
        "You may share the model file and its samples.",
        "Do not share a report, metrics or warnings: they describe the real data, unprotected.",
        *guarantee_sentences(guarantee),
    ]
