"""The help of ``noah``, and that of each command in three depths."""

import textwrap
from collections.abc import Sequence

from noah_jax.cli.flags import Flag, Group
from noah_jax.cli.table import COMMANDS

_WIDTH, _INDENT = 100, 28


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
    command = COMMANDS[name]
    groups, pointers = _common(command.groups()), []
    if model and command.fits:
        from noah_jax.cli.setting_flags import of_model

        settings = of_model(model)
        groups = [*_without(groups, ["affinity", "steps", "epsilon", "protect"]), settings]
        pointers += [] if settings.flags else [f"{model} has no settings of its own."]
    elif command.fits:
        pointers.append(f"noah {name} --model=NAME --help adds that model's settings.")
    if command.fits or not all(flag.is_common for group in command.groups() for flag in group.flags):
        pointers.append(f"noah {name} --helpfull shows every flag.")
    return _page(name, groups, pointers)


def full_help(name: str) -> str:
    groups = COMMANDS[name].groups()
    if COMMANDS[name].fits:
        from noah_jax.cli.setting_flags import of_all_models

        settings = of_all_models()
        groups = [*_without(groups, [flag.name for group in settings for flag in group.flags]), *settings]
    return _page(name, groups, [])


def _common(groups: Sequence[Group]) -> list[Group]:
    return [Group(title, [flag for flag in flags if flag.is_common]) for title, flags in groups]


def _without(groups: Sequence[Group], names: Sequence[str]) -> list[Group]:
    return [Group(title, [flag for flag in flags if flag.name not in names]) for title, flags in groups]


def _page(name: str, groups: Sequence[Group], pointers: Sequence[str]) -> str:
    command = COMMANDS[name]
    sections = [
        f"usage: noah {name} {command.arguments} [flags]",
        command.summary,
        "\n".join(["Examples:", *(f"  noah {name} {example}" for example in command.examples)]),
        *("\n".join([f"{title}:", *map(_flag_entry, flags)]) for title, flags in groups if flags),
        "\n".join(pointers),
    ]
    return "\n\n".join(filter(None, sections))


def _flag_entry(flag: Flag) -> str:
    text = flag.help
    if flag.default is True:
        text += f" This is the default, and --no{flag.name} turns it off."
    elif flag.kind is list and flag.default:
        text += f" Default: {', '.join(flag.default)}."
    elif flag.kind not in (bool, list) and flag.default is not None:
        text += f" Default: {flag.default}."
    return _entry(f"--{flag.name}={flag.value}" if flag.value else f"--{flag.name}", text)


def _entry(term: str, text: str) -> str:
    first = f"  {term}  ".ljust(_INDENT)
    return textwrap.TextWrapper(_WIDTH, first, " " * _INDENT, break_long_words=False, break_on_hyphens=False).fill(text)
