"""The commands, with what their help says of each."""

from collections.abc import Callable
from typing import NamedTuple

from noah_jax.cli import flags


class Command(NamedTuple):
    arguments: str  # optional ones in brackets
    summary: str
    groups: Callable[[], list[flags.Group]]
    examples: tuple[str, ...]  # each after the command's name
    fits: bool = False  # then it also takes the settings of the models


_FILES = "meetings.csv --attributes=people.csv"
COMMANDS = {
    "run": Command(
        "[DATA]",
        "Fit, generate, evaluate and write a report. Without DATA it uses a synthetic example.",
        flags.of_run,
        ("--out=out", f"{_FILES} --out=out"),
        fits=True,
    ),
    "fit": Command(
        "DATA",
        "Fit a generator and save it.",
        flags.of_fit,
        (f"{_FILES} --out=model.npz", f"{_FILES} --model=noah-plus --out=model.npz"),
        fits=True,
    ),
    "sample": Command(
        "MODEL",
        "Generate hyperedges from a model file.",
        flags.of_sample,
        ("model.npz --seed=1 --out=synthetic.txt", "model.npz --num_nodes=100000 --homophily=dept:0.3 --out=town"),
    ),
    "evaluate": Command(
        "DATA GENERATED",
        "Measure how far a generated hypergraph is from the real one.",
        flags.of_evaluate,
        ("meetings.csv synthetic.txt --attributes=people.csv", "data/ out/generated --structure --json"),
    ),
    "effects": Command(
        "DATA",
        "Show what draws nodes together, with intervals and p-values.",
        flags.of_effects,
        (_FILES, f"{_FILES} --missing=NA,age:999 --json"),
    ),
    "validate": Command(
        "DATA",
        "Test a generator against hyperedges that it has not seen.",
        flags.of_validate,
        (_FILES, f"{_FILES} --model=noah-plus"),
        fits=True,
    ),
    "describe": Command(
        "DATA",
        "Show what was read and what was cleaned.",
        flags.of_describe,
        (_FILES, "mail.csv --node_column=sender,receiver,cc"),
    ),
    "score": Command(
        "MODEL DATA",
        "List hyperedges, the most surprising for their size first.",
        flags.of_score,
        ("model.npz meetings.csv --top=10", "model.npz new_meetings.csv --json"),
    ),
    "compare": Command(
        "DATA",
        "Rank several generators on one hypergraph.",
        flags.of_compare,
        (f"{_FILES} --models=noah,noah-plus,hypercl", f"{_FILES} --structure --validate"),
        fits=True,
    ),
    "download": Command(
        "NAME",
        "Fetch one of the paper's datasets and print its folder.",
        flags.of_download,
        ("contact_workspace", "cora_coauth --out=datasets"),
    ),
}
