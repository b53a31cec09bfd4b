"""A flag for each setting of the models. Importing this loads them, and JAX with them."""

import dataclasses

from noah_jax.cli.flags import Flag, Group
from noah_jax.jobs.generators import GENERATORS, SETTINGS, find_generator
from noah_jax.models.settings import Setting

_VALUES = {int: "N", float: "X", str: "NAME", bool: ""}


def of_all_models() -> list[Group]:
    """A setting stands under its models, unless it has more than two."""
    by_title: dict[str, list[Flag]] = {"Settings that several models share": []}
    for name, setting in SETTINGS.items():
        defaults = {model: own.defaults[name] for model, own in GENERATORS.items() if name in own.settings}
        if len(defaults) <= 2:
            by_title.setdefault(f"Settings of {' and '.join(defaults)}", []).append(_flag(name, setting))
            continue
        owners = (model if default is None else f"{model} (default {default})" for model, default in defaults.items())
        flag = _flag(name, setting.at(None))
        by_title["Settings that several models share"].append(
            dataclasses.replace(flag, help=f"{flag.help} For {', '.join(owners)}.")
        )
    return [Group(title, flags) for title, flags in by_title.items()]


def of_model(model: str) -> Group:
    settings = find_generator(model).settings
    return Group(f"Settings of {model}", [_flag(name, setting) for name, setting in settings.items()])


def _flag(name: str, setting: Setting) -> Flag:
    return Flag(name, setting.kind, _VALUES[setting.kind], setting.help, setting.default)
