"""Parses a command's words with absl, and turns the flags' values into the arguments of the jobs."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from absl import flags

from noah_jax.base.errors import InputError, excerpt
from noah_jax.cli.flags import Flag
from noah_jax.cli.table import COMMANDS
from noah_jax.io.options import ReadOptions

Flags = flags.FlagValues

_DEFINE: dict[type, Any] = {
    float: flags.DEFINE_float,
    str: flags.DEFINE_string,
    bool: flags.DEFINE_bool,
    list: flags.DEFINE_list,
}
# A column's name may hold commas and colons, so an entry ends only at a colon that a number follows.
_COLUMN_AND_NUMBER = re.compile(r"(.+?):([-+]?[0-9]*\.?[0-9]+(?:e-?[0-9]+)?)(?:,|$)")


def parse(name: str, words: Sequence[str]) -> tuple[Flags, list[str]]:
    """The flags, and the arguments."""
    command, values = COMMANDS[name], Flags()
    for group in command.groups():
        for flag in group.flags:
            _define(flag, values)
    if command.fits:
        from noah_jax.jobs.generators import SETTINGS

        for setting in SETTINGS.keys() - set(values):  # without a default, since each model has its own
            _define(Flag(setting, SETTINGS[setting].kind, "", ""), values)
    try:
        arguments = values([name, *words])[1:]
    except flags.Error as error:
        raise InputError(f"{error}; see noah {name} --helpfull") from None
    expected = command.arguments.split()
    if not sum("[" not in word for word in expected) <= len(arguments) <= len(expected):
        raise InputError(f"got {len(arguments)} arguments; the form is noah {name} {command.arguments}")
    return values, arguments


def _define(flag: Flag, values: Flags) -> None:
    if flag.kind is int:
        flags.DEFINE_integer(flag.name, flag.default, flag.help, *flag.bounds, flag_values=values)
    else:
        define = flags.DEFINE_multi_string if flag.may_repeat else _DEFINE[flag.kind]
        define(flag.name, flag.default, flag.help, flag_values=values)


def read_options(values: Flags) -> dict[str, Any]:
    """The keywords of `read`."""
    thresholds = {}
    for entry in values.thresholds:
        column, *cuts = entry.split(":")
        try:
            thresholds[column] = [float(cut) for cut in cuts]
        except ValueError:
            raise InputError(f"--thresholds has {excerpt(entry)}; write it as in age:30:50") from None
    options = {field.name: values[field.name].value for field in dataclasses.fields(ReadOptions)}
    return {**options, "thresholds": thresholds}


def given_settings(values: Flags) -> dict[str, Any]:
    from noah_jax.jobs.generators import SETTINGS

    return {name: values[name].value for name in SETTINGS if values[name].value is not None}


def by_column(values: Flags, name: str) -> dict[str, float]:
    """A flag such as ``--homophily=dept:0.3,role:0.5``, which may also be repeated."""
    found: dict[str, float] = {}
    for text in values[name].value or ():
        entries = list(_COLUMN_AND_NUMBER.finditer(text))
        if not entries or entries[-1].end() != len(text):
            raise InputError(f"--{name} has {excerpt(text)}; write it as in dept:0.3")
        found |= {entry[1]: float(entry[2]) for entry in entries}
    return found
