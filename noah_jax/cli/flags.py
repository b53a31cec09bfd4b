"""The flags, in the groups that commands share."""

import re
from collections.abc import Callable
from typing import Any

from absl import flags

from noah_jax.base.errors import InputError, excerpt
from noah_jax.io.download import BASE_URL
from noah_jax.io.formats.detect import FORMATS
from noah_jax.models.table import DEFAULT, GENERATORS, SETTINGS

Flags = flags.FlagValues
Group = Callable[[Flags], None]

_READ_TEXTS = {
    "attributes": "A separate attribute table: CSV, TSV, xlsx or Parquet.",
    "id_column": "The attribute table's column of node ids: a name, or a number from 1. Default: node or id.",
    "edge_column": "A table's column of hyperedges: a name, or a number from 1. Default: edge or hyperedge.",
    "node_column": "A table's columns of nodes, or of lists of them, as in sender,receiver or 2,3. Default: node.",
    "delimiter": "What splits the hyperedge file: comma, tab, semicolon, space or pipe. Default: detected.",
    "format": f"What the hyperedge file is: {', '.join(FORMATS)}. Default: detected.",
    "rows": "What the rows of an incidence matrix are, or Pajek's first mode: nodes or edges.",
    "padding": "The text that pads rows of members, such as NA or 0. Default: detected.",
    "list_separator": "What splits a cell that lists members or values: any text, comma, space or none.",
    "date_order": "dmy or mdy, for dates such as 01/02/2024.",
    "encoding": "The files' code page, such as cp1251 or gb18030. Default: detected.",
}
_DEFINE: dict[type, Any] = {
    int: flags.DEFINE_integer,
    float: flags.DEFINE_float,
    str: flags.DEFINE_string,
    bool: flags.DEFINE_bool,
}


def reading(values: Flags) -> None:
    for name, text in _READ_TEXTS.items():
        flags.DEFINE_string(name, None, text, values)
    flags.DEFINE_list("columns", None, "The attribute columns to use. Default: all but free text.", values)
    flags.DEFINE_list("categorical", [], "Columns to encode one-hot, whatever they hold.", values)
    flags.DEFINE_list("thresholds", [], "Cut points for numbers, as in age:30:50,pay:1000. Default: quartiles.", values)
    flags.DEFINE_integer("index_base", None, "Whether ids count the table's rows from 0 or 1.", flag_values=values)
    flags.DEFINE_bool("header", None, "Whether the hyperedge file's first row is a header. Default: detected.", values)


def read_options(values: Flags) -> dict[str, Any]:
    """The keywords of `read`."""
    thresholds = {}
    for entry in values.thresholds:
        column, *cuts = entry.split(":")
        try:
            thresholds[column] = [float(cut) for cut in cuts]
        except ValueError:
            raise InputError(f"--thresholds has {excerpt(entry)}; write it as in age:30:50") from None
    names = (*_READ_TEXTS, "columns", "categorical", "index_base", "header")
    return {**{name: values[name].value for name in names}, "thresholds": thresholds}


def settings(values: Flags) -> None:
    for name, setting in SETTINGS.items():
        owners = [(model, generator.defaults.get(name)) for model, generator in GENERATORS.items()]
        defaults = {default: model for model, default in reversed(owners) if default is not None}
        listed = ", ".join(f"{default} ({model})" for default, model in reversed(defaults.items()))
        _DEFINE[setting.kind](name, None, setting.help + (listed and f" Default: {listed}."), flag_values=values)


def given_settings(values: Flags) -> dict[str, Any]:
    return {name: values[name].value for name in SETTINGS if values[name].value is not None}


def model(values: Flags) -> None:
    flags.DEFINE_string("model", DEFAULT, f"One of {', '.join(GENERATORS)}.", values)
    settings(values)


def fitting(values: Flags) -> None:
    model(values)
    flags.DEFINE_bool("resume", False, "Continue a stopped fit from OUT.checkpoint.npz.", values)


def generating(values: Flags) -> None:
    flags.DEFINE_integer("num_edges", None, "Default: as many as were fitted.", 1, flag_values=values)
    independent(values)


def independent(values: Flags) -> None:
    flags.DEFINE_bool("independent", False, "noah-plus: independent hyperedges, without degree matching.", values)


def population(values: Flags) -> None:
    flags.DEFINE_string("attributes", None, "A table of new nodes to generate for.", values)
    for name in ("id_column", "encoding"):
        flags.DEFINE_string(name, None, _READ_TEXTS[name], values)


def steering(values: Flags) -> None:
    flags.DEFINE_integer(
        "num_nodes", None, "Make this many synthetic nodes; hyperedges scale with them.", flag_values=values
    )
    flags.DEFINE_bool(
        "keep_sizes", False, "With --attributes, hold NoAH's sizes, which else grow with the nodes.", values
    )
    flags.DEFINE_multi_string(
        "homophily", None, "COLUMN:SHARE of a hyperedge's pairs that have the same value.", values
    )
    flags.DEFINE_multi_string("effect", None, "COLUMN:FACTOR on a column's effect. 0 removes it.", values)


def by_column(values: Flags, name: str) -> dict[str, float]:
    """A flag such as ``--homophily=dept:0.3,role:0.5``, which may also be repeated."""
    found: dict[str, float] = {}
    for text in values[name].value or ():
        entries = list(re.finditer(r"(.+?):([-+]?[0-9]*\.?[0-9]+(?:e-?[0-9]+)?)(?:,|$)", text))
        if not entries or entries[-1].end() != len(text):
            raise InputError(f"--{name} has {excerpt(text)}; write it as in dept:0.3")
        found |= {entry[1]: float(entry[2]) for entry in entries}
    return found


def validating(text: str) -> Group:
    def define(values: Flags) -> None:
        flags.DEFINE_bool("validate", False, text, values)

    return define


def computing(values: Flags) -> None:
    flags.DEFINE_integer("seed", 0, "The seed of every random choice.", 0, 2**32 - 1, values)
    flags.DEFINE_bool("cache", True, "Keep compiled programs, for quicker reruns.", values)
    flags.DEFINE_bool("deterministic", False, "On a GPU, repeat results to the byte. It can be far slower.", values)


def processes(values: Flags) -> None:
    flags.DEFINE_string("coordinator", None, "HOST:PORT of process 0, to run on several processes.", values)
    flags.DEFINE_integer("num_processes", 1, "How many processes run this command.", 1, flag_values=values)
    flags.DEFINE_integer("process_id", 0, "This process's number, from 0.", 0, flag_values=values)


def structure(values: Flags) -> None:
    flags.DEFINE_bool("structure", False, "Add the ten structural distances.", values)


def samples(values: Flags) -> None:
    flags.DEFINE_integer("samples", None, "Samples to measure. Default: 5, and fewer on large data.", 1, 1000, values)


def comparing(values: Flags) -> None:
    flags.DEFINE_list("models", list(GENERATORS), "The generators to compare.", values)
    flags.DEFINE_bool("search", False, "Search the paper's grid of settings for each generator.", values)
    settings(values)


def scoring(values: Flags) -> None:
    flags.DEFINE_integer("top", None, "List only this many of the least likely.", 1, flag_values=values)


def downloading(values: Flags) -> None:
    flags.DEFINE_string("out", None, "The folder that gets the dataset's folder. Default: the cache.", values)
    flags.DEFINE_string("base_url", BASE_URL, "The address of the repository's raw files, or a mirror's.", values)


def as_json(values: Flags) -> None:
    flags.DEFINE_bool("json", False, "Print JSON instead of a table.", values)


def output(text: str) -> Group:
    def define(values: Flags) -> None:
        flags.DEFINE_string("out", None, text, values)

    return define
