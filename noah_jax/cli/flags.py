"""The flags, in groups that commands share. The help shows the common ones, and ``--helpfull`` the rest too."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from noah_jax.models.names import BASELINES, CONTENDERS, DEFAULT, MODELS


@dataclasses.dataclass(frozen=True)
class Flag:
    """``kind`` is str, int, float, bool or list. ``value`` stands for the value in the help."""

    name: str
    kind: type
    value: str
    help: str
    default: Any = None
    bounds: tuple[int | None, int | None] = (None, None)  # of an int
    is_common: bool = True
    may_repeat: bool = False


class Group(NamedTuple):
    title: str
    flags: Sequence[Flag]


def _rare(*flags: Flag) -> list[Flag]:
    return [dataclasses.replace(flag, is_common=False) for flag in flags]


def _switch(name: str, text: str, default: bool | None = False) -> Flag:
    return Flag(name, bool, "", text, default)


_ID_COLUMN = Flag("id_column", str, "NAME", "Its column of node ids: a name, or a number from 1. Default: node or id.")
_ENCODING = Flag("encoding", str, "NAME", "The files' code page, such as cp1251 or gb18030. Default: detected.")
_INDEPENDENT = _switch("independent", "For noah-plus: draw independent hyperedges, without matching degrees.")
_SAMPLES = Flag(
    "samples", int, "N", "How many samples to measure. Default: 5, and fewer on large data.", None, (1, 1000)
)
_STRUCTURE = _switch("structure", "Add the ten structural distances.")
_NUM_EDGES = Flag("num_edges", int, "N", "How many hyperedges. Default: as many as were fitted.", None, (1, None))
_JSON = _switch("json", "Print JSON instead of a table.")


def reading() -> list[Group]:
    """Each of these is a keyword of `noah_jax.read`."""
    from noah_jax.io.formats.detect import FORMATS

    of_edges = [
        Flag("edge_column", str, "NAME", "A table's column of hyperedges, or its number from 1. Default: edge."),
        Flag("node_column", str, "NAMES", "A table's columns of members, as in sender,receiver or 2,3. Default: node."),
        Flag("format", str, "NAME", f"One of {', '.join(FORMATS)}. Default: detected."),
        *_rare(
            Flag(
                "delimiter", str, "NAME", "What splits a line: comma, tab, semicolon, space or pipe. Default: detected."
            ),
            _switch("header", "The first row is a header; --noheader says that it is not. Default: detected.", None),
            Flag("rows", str, "ROLE", "What an incidence matrix's rows are, or Pajek's first mode: nodes or edges."),
            Flag("padding", str, "TEXT", "What pads rows of members, such as NA or 0. Default: detected."),
            Flag(
                "list_separator", str, "TEXT", "What splits a cell that holds a list: any text, comma, space or none."
            ),
            _ENCODING,
        ),
    ]
    of_nodes = [
        Flag("attributes", str, "FILE", "The table with a row for each node: CSV, TSV, xlsx or Parquet."),
        _ID_COLUMN,
        Flag("columns", list, "NAMES", "Its columns to use. Default: all but free text and identifiers."),
        Flag("missing", list, "CODES", "What means missing, as in NA,-1 or age:999. Default: NA and the like."),
        Flag("categorical", list, "NAMES", "Columns to read as categories, whatever they hold.", []),
        Flag(
            "thresholds", list, "CUTS", "Where to cut numbers, as in age:30:50,pay:1000. Default: at the quartiles.", []
        ),
        *_rare(
            Flag(
                "index_base", int, "0|1", "For a table without ids: whether the hyperedges count its rows from 0 or 1."
            ),
            Flag("date_order", str, "ORDER", "dmy or mdy, for dates such as 01/02/2024."),
        ),
    ]
    return [Group("Reading the hyperedges", of_edges), Group("Reading the nodes", of_nodes)]


def _model(choice: Flag, *others: Flag) -> Group:
    """The two settings that most fits use stand here. The others come from the models' own table."""
    from noah_jax.models.settings import AFFINITY, STEPS

    affinity = Flag("affinity", str, "NAME", f"{AFFINITY.help} Default: {AFFINITY.default}.")
    steps = Flag("steps", int, "N", f"{STEPS.help} Default: the model's own.")
    return Group("The model", [choice, affinity, steps, *others])


_MODEL = Flag("model", str, "NAME", f"One of {', '.join(MODELS)}, or a baseline: {', '.join(BASELINES)}.", DEFAULT)
_EPSILON = Flag("epsilon", float, "X", "For maxent: a guarantee of differential privacy. Smaller is safer; try 1 to 3.")
_PROTECT = Flag("protect", str, "WHAT", "With --epsilon: hyperedges, by which you state that the node table is public.")
_RESUME = _switch("resume", "Continue a stopped fit from OUT.checkpoint.npz.")
_SCRATCH = Flag(
    "scratch", str, "DIR", "Where large data is kept while the command runs. Default: TMPDIR.", is_common=False
)
_DISK = Group("Computing", [_SCRATCH])
_COMPUTING = Group(
    "Computing",
    [
        Flag("seed", int, "N", "The seed of every random choice.", 0, (0, 2**32 - 1)),
        *_rare(
            _switch("cache", "Keep compiled programs, for quicker reruns.", True),
            _switch("deterministic", "On a GPU, repeat results to the byte. It can be far slower."),
            _SCRATCH,
        ),
    ],
)
_PROCESSES = Group(
    "Several machines",
    _rare(
        Flag("coordinator", str, "HOST:PORT", "The address of process 0."),
        Flag("num_processes", int, "N", "How many processes run this command.", 1, (1, None)),
        Flag("process_id", int, "N", "This process's number, from 0.", 0, (0, None)),
    ),
)


def _output(*flags: Flag) -> Group:
    return Group("Output", flags)


def of_run() -> list[Group]:
    out = Flag("out", str, "DIR", "The folder for model.npz, generated/, metrics.json and report.html.")
    validate = _switch("validate", "Also test against unseen hyperedges, with a second fit.")
    either = dataclasses.replace(
        _MODEL, help=f"{_MODEL.help} Default: the closer of {' and '.join(CONTENDERS)}.", default=None
    )
    report = Group("Samples and the report", [_NUM_EDGES, _SAMPLES, _STRUCTURE, validate, *_rare(_INDEPENDENT)])
    return [_output(out), *reading(), _model(either, _EPSILON, _PROTECT, _RESUME), report, _COMPUTING, _PROCESSES]


def of_fit() -> list[Group]:
    out = Flag("out", str, "FILE", "The model file, such as model.npz.")
    return [_output(out), *reading(), _model(_MODEL, _EPSILON, _PROTECT, _RESUME), _COMPUTING, _PROCESSES]


def of_sample() -> list[Group]:
    out = Flag("out", str, "PATH", "A .txt file, a .json file (HIF) or a folder.")
    parts = Flag("parts", int, "N", "Write a folder with nodes.csv and so many files of hyperedges.", None, (1, 10**6))
    samples = Flag("samples", int, "N", "Write so many samples, numbered, as in null-01.txt.", None, (1, 10**6))
    nodes = [
        Flag("num_nodes", int, "N", "Make so many synthetic nodes, and hyperedges in proportion."),
        Flag("attributes", str, "FILE", "A table of your own nodes to generate for."),
        _ID_COLUMN,
        _switch("keep_sizes", "With --attributes, hold NoAH's sizes, which else grow with the nodes.", True),
        *_rare(_ENCODING),
    ]
    homophily = "The share of a hyperedge's pairs that are to have the same value, as in dept:0.3."
    effects = [
        Flag("homophily", str, "COLUMN:SHARE", homophily, may_repeat=True),
        Flag("effect", str, "COLUMN:FACTOR", "Multiply a column's effect; age:0 removes it.", may_repeat=True),
    ]
    groups = [
        _output(out, _NUM_EDGES, samples, parts, _INDEPENDENT),
        Group("Other nodes", nodes),
        Group("Other effects", effects),
    ]
    return [*groups, _COMPUTING, _PROCESSES]


def of_evaluate() -> list[Group]:
    return [_output(_JSON, _STRUCTURE), *reading(), _DISK]


def of_effects() -> list[Group]:
    return [_output(_JSON), *reading(), _COMPUTING]


def of_validate() -> list[Group]:
    samples = dataclasses.replace(_SAMPLES, help="How many samples to measure. Default: 3.")
    return [_output(_JSON, samples), *reading(), _model(_MODEL, *_rare(_INDEPENDENT)), _COMPUTING]


def of_describe() -> list[Group]:
    return [_output(_JSON), *reading(), _DISK]


def of_score() -> list[Group]:
    top = Flag("top", int, "N", "List only so many of the most surprising.", None, (1, None))
    return [_output(_JSON, top), *reading(), _COMPUTING]


def of_compare() -> list[Group]:
    validate = _switch("validate", "Also rank by detection, utility and exposure on unseen hyperedges.")
    models = Flag("models", list, "NAMES", "The generators to compare.", [*MODELS, *BASELINES])
    search = _switch("search", "Search the paper's grid of settings for each generator.")
    return [_output(_JSON, _SAMPLES, _STRUCTURE, validate), *reading(), _model(models, search), _COMPUTING]


def of_download() -> list[Group]:
    from noah_jax.io.download import BASE_URL

    out = Flag("out", str, "DIR", "The folder that gets the dataset's folder. Default: the cache.")
    base_url = Flag("base_url", str, "URL", "The address of the repository's raw files, or a mirror's.", BASE_URL)
    return [_output(out), Group("Source", [base_url])]
