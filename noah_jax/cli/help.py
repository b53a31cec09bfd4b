"""The table of commands, how their words are parsed, and their help in three depths."""

import textwrap
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from absl.flags import Error, Flag

from noah_jax.cli import flags
from noah_jax.cli.flags import Flags
from noah_jax.errors import InputError

_WIDTH, _INDENT = 100, 28


class Command(NamedTuple):
    module: str  # which has a function of its name, and is imported only to run it
    arguments: str  # optional ones in brackets
    summary: str
    define_flags: Callable[[Flags], None]
    examples: tuple[str, ...]  # each after the command's name
    fits: bool = False  # then it also takes the settings of the models


_FILES = "meetings.csv --attributes=people.csv"
COMMANDS = {
    "run": Command(
        "fitting",
        "[DATA]",
        "Fit, generate, evaluate and write a report. Without DATA it uses a synthetic example.",
        flags.of_run,
        ("--out=out", f"{_FILES} --out=out"),
        fits=True,
    ),
    "fit": Command(
        "fitting",
        "DATA",
        "Fit a generator and save it.",
        flags.of_fit,
        (f"{_FILES} --out=model.npz", f"{_FILES} --model=noah-plus --out=model.npz"),
        fits=True,
    ),
    "sample": Command(
        "sampling",
        "MODEL",
        "Generate hyperedges from a model file.",
        flags.of_sample,
        ("model.npz --seed=1 --out=synthetic.txt", "model.npz --num_nodes=100000 --homophily=dept:0.3 --out=town"),
    ),
    "evaluate": Command(
        "sampling",
        "DATA GENERATED",
        "Measure how far a generated hypergraph is from the real one.",
        flags.of_evaluate,
        ("meetings.csv synthetic.txt --attributes=people.csv", "data/ out/generated --structure --json"),
    ),
    "effects": Command(
        "inspecting",
        "DATA",
        "Show what draws nodes together, with intervals and p-values.",
        flags.of_effects,
        (_FILES, f"{_FILES} --missing=NA,age:999 --json"),
    ),
    "validate": Command(
        "fitting",
        "DATA",
        "Test a generator against hyperedges that it has not seen.",
        flags.of_validate,
        (_FILES, f"{_FILES} --model=noah-plus"),
        fits=True,
    ),
    "describe": Command(
        "inspecting",
        "DATA",
        "Show what was read and what was cleaned.",
        flags.of_describe,
        (_FILES, "mail.csv --node_column=sender,receiver,cc"),
    ),
    "score": Command(
        "sampling",
        "MODEL DATA",
        "List hyperedges, the most surprising for their size first.",
        flags.of_score,
        ("model.npz meetings.csv --top=10", "model.npz new_meetings.csv --json"),
    ),
    "complete": Command(
        "completing",
        "DATA [GROUPS]",
        "Name the likeliest further members of each line of GROUPS.",
        flags.of_complete,
        (f"{_FILES} --members=ann,bo", "baskets.txt open_baskets.txt --top=3"),
    ),
    "compare": Command(
        "fitting",
        "DATA",
        "Rank several generators on one hypergraph.",
        flags.of_compare,
        (f"{_FILES} --models=noah,noah-plus,hypercl", f"{_FILES} --structure --validate"),
        fits=True,
    ),
    "download": Command(
        "inspecting",
        "NAME",
        "Fetch one of the paper's datasets and print its folder.",
        flags.of_download,
        ("contact_workspace", "cora_coauth --out=datasets"),
    ),
}


def flags_of(name: str, with_settings: bool = True, model: str | None = None) -> Flags:
    """Fresh flags for a command. If it fits models, they include the settings of ``model``, or of all."""
    values = Flags()
    COMMANDS[name].define_flags(values)
    if COMMANDS[name].fits and with_settings:
        flags.add_settings(values, model)
    return values


def parse(name: str, words: Sequence[str]) -> tuple[Flags, list[str]]:
    """The flags, and the arguments."""
    values, form = flags_of(name), COMMANDS[name].arguments
    try:
        arguments = values([name, *words])[1:]
    except Error as error:
        raise InputError(f"{error}; see noah {name} --helpfull") from None
    if not sum("[" not in word for word in form.split()) <= len(arguments) <= len(form.split()):
        raise InputError(f"got {len(arguments)} arguments; the form is noah {name} {form}")
    return values, arguments


def overview() -> str:
    lines = (_entry(f"{name} {command.arguments}", command.summary) for name, command in COMMANDS.items())
    return "\n".join(
        [
            "noah learns from one hypergraph whose nodes have attributes, and generates realistic new ones.\n",
            *lines,
            "\nTo try it, run: noah run --out=out",
            "noah COMMAND --help shows a command's examples and flags.",
        ]
    )


def common_help(name: str, model: str | None) -> str:
    """With the settings of ``model``, if there is one and the command fits models."""
    values, fits, pointers = flags_of(name, bool(model), model), COMMANDS[name].fits, []
    if fits and not model:
        pointers.append(f"noah {name} --model=NAME --help adds that model's settings.")
    elif fits and f"Settings of {model}" not in values.flags_by_module_dict():
        pointers.append(f"{model} has no settings of its own.")
    if flags.RARE.intersection(values):
        pointers.append(f"noah {name} --helpfull shows every flag.")
    return _page(name, values, flags.RARE, pointers)


def full_help(name: str) -> str:
    return _page(name, flags_of(name), (), [])


def _page(name: str, values: Flags, hidden: Collection[str], pointers: Sequence[str]) -> str:
    command = COMMANDS[name]
    groups = {
        title: [_flag_entry(flag) for flag in group if flag.name not in hidden]
        for title, group in values.flags_by_module_dict().items()
    }
    sections = [
        f"usage: noah {name} {command.arguments} [flags]",
        command.summary,
        "\n".join(["Examples:", *(f"  noah {name} {example}" for example in command.examples)]),
        *("\n".join([f"{title}:", *entries]) for title, entries in groups.items() if entries),
        "\n".join(pointers),
    ]
    return "\n\n".join(filter(None, sections))


def _flag_entry(flag: Flag) -> str:
    # absl adds a line to the help of a flag that may be repeated.
    text = flag.help.partition(";\n")[0] + flags.default_note(flag.name, flag.default)
    if flag.boolean:
        return _entry(f"--{flag.name}", text)
    value, _, text = text.partition(" ")
    return _entry(f"--{flag.name}={value}", text)


def _entry(term: str, text: str) -> str:
    first = f"  {term}  ".ljust(_INDENT)
    return textwrap.TextWrapper(_WIDTH, first, " " * _INDENT, break_long_words=False, break_on_hyphens=False).fill(text)
