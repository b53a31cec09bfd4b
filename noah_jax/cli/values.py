"""Turns the flags' values into the arguments of the jobs."""

import dataclasses
import re
from typing import Any

from noah_jax.base.errors import InputError, excerpt
from noah_jax.cli.flags import Flags
from noah_jax.io.options import ReadOptions

# A column's name may hold commas and colons, so an entry ends only at a colon that a number follows.
_COLUMN_AND_NUMBER = re.compile(r"(.+?):([-+]?[0-9]*\.?[0-9]+(?:e-?[0-9]+)?)(?:,|$)")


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
