"""The flags of each command. A flag's help starts with the word that stands for its value, unless it is a switch."""

from typing import Any

from absl import flags

from noah_jax.models.names import BASELINES, CONTENDERS, DEFAULT, MODELS
from noah_jax.models.settings import AFFINITY, STEPS, Setting

Flags = flags.FlagValues

# Only --helpfull shows these.
RARE = frozenset(
    {
        *("delimiter", "header", "rows", "padding", "list_separator", "encoding", "index_base", "date_order"),
        *("decimal_mark", "overwrite"),
        *("independent", "cache", "deterministic", "scratch", "coordinator", "num_processes", "process_id"),
    }
)

# Of the flags that several commands have.
_ID_COLUMN = "NAME Its column of node ids: a name, or a number from 1. Default: node or id."
_ENCODING = "NAME The files' code page, such as cp1251 or gb18030. Default: detected."
_DECIMAL_MARK = "MARK point or comma, for numbers such as 1.200."
_MODEL = f"NAME One of {', '.join(MODELS)}, or a baseline: {', '.join(BASELINES)}."
_NUM_EDGES = "N How many hyperedges. Default: as many as were fitted."
_SAMPLES = "N How many samples to measure. Default: 5, and fewer on large data."
_INDEPENDENT = "For noah-plus: draw independent hyperedges, without matching degrees."
_TIMELINES = "Keep how often and when hyperedges come; --notimelines does not. Default: if the data says."
_STRUCTURE = "Add the ten structural distances."
_JSON = "Print JSON instead of a table."


def _under(title: str, values: Flags) -> dict[str, Any]:
    """absl groups flags by a module's name, which here is their heading in the help."""
    return {"flag_values": values, "module_name": title}


def of_run(values: Flags) -> None:
    text = "DIR The folder for model.npz, generated/, metrics.json and report.html."
    _output(values, text)
    _reading(values)
    text = f"{_MODEL} Default: the closer of {' and '.join(CONTENDERS)}."
    flags.DEFINE_string("model", None, text, **_under("The model", values))
    _saved_fit(values)
    report = _under("Samples and the report", values)
    flags.DEFINE_integer("num_edges", None, _NUM_EDGES, 1, **report)
    flags.DEFINE_integer("samples", None, _SAMPLES, 1, 1000, **report)
    flags.DEFINE_bool("structure", False, _STRUCTURE, **report)
    flags.DEFINE_bool("validate", False, "Also test against unseen hyperedges, with a second fit.", **report)
    flags.DEFINE_bool("independent", False, _INDEPENDENT, **report)
    _computing(values)
    _several_machines(values)


def of_fit(values: Flags) -> None:
    _output(values, "FILE The model file, such as model.npz.")
    _reading(values)
    flags.DEFINE_string("model", DEFAULT, _MODEL, **_under("The model", values))
    _saved_fit(values)
    _computing(values)
    _several_machines(values)


def of_sample(values: Flags) -> None:
    output, nodes, effects = (_under(title, values) for title in ("Output", "Other nodes", "Other effects"))
    _output(values, "PATH A file (.txt, .csv, .parquet, or .json for HIF) or a folder.")
    flags.DEFINE_integer("num_edges", None, _NUM_EDGES, 1, **output)
    flags.DEFINE_integer("samples", None, "N Write so many samples, numbered, as in null-01.txt.", 1, 10**6, **output)
    text = "N Write a folder with nodes.csv and so many files of hyperedges."
    flags.DEFINE_integer("parts", None, text, 1, 10**6, **output)
    flags.DEFINE_bool("independent", False, _INDEPENDENT, **output)
    text = "IDS For noah-plus: draw independent hyperedges that hold these nodes, as in ann,bo."
    flags.DEFINE_list("containing", None, text, **output)
    text = "N With times: go on for so many periods like the observed one, which for dates are whole weeks."
    flags.DEFINE_integer("periods", 1, text, 1, 10**6, **output)
    text = "X How long a period is, in the unit of the times, or for dates in days."
    flags.DEFINE_float("period_length", None, text, **output)
    text = "NAME For times in UTC: the zone whose local hours the periods keep, as in Europe/Paris."
    flags.DEFINE_string("time_zone", None, text, **output)
    flags.DEFINE_integer("num_nodes", None, "N Make so many synthetic nodes, as linked copies of the input.", **nodes)
    flags.DEFINE_float("coupling", None, "X The share of the ties that join two copies. Default: 0.05.", **nodes)
    flags.DEFINE_string("attributes", None, "FILE A table of your own nodes to generate for.", **nodes)
    flags.DEFINE_string("id_column", None, _ID_COLUMN, **nodes)
    text = "With --attributes, hold NoAH's sizes, which else grow with the nodes."
    flags.DEFINE_bool("keep_sizes", True, text, **nodes)
    flags.DEFINE_string("encoding", None, _ENCODING, **nodes)
    flags.DEFINE_string("decimal_mark", None, _DECIMAL_MARK, **nodes)
    text = "COLUMN:SHARE The share of a hyperedge's pairs that are to have the same value, as in dept:0.3."
    flags.DEFINE_multi_string("homophily", None, text, **effects)
    flags.DEFINE_multi_string("effect", None, "COLUMN:FACTOR Multiply a column's effect; age:0 removes it.", **effects)
    _computing(values)
    _several_machines(values)


def of_evaluate(values: Flags) -> None:
    flags.DEFINE_bool("json", False, _JSON, **_under("Output", values))
    flags.DEFINE_bool("structure", False, _STRUCTURE, **_under("Output", values))
    _reading(values)
    _scratch(values)


def of_effects(values: Flags) -> None:
    flags.DEFINE_bool("json", False, _JSON, **_under("Output", values))
    _reading(values)
    _computing(values)


def of_validate(values: Flags) -> None:
    output, model = _under("Output", values), _under("The model", values)
    flags.DEFINE_bool("json", False, _JSON, **output)
    flags.DEFINE_integer("samples", None, "N How many samples to measure. Default: 3.", 1, 1000, **output)
    _reading(values)
    flags.DEFINE_string("model", DEFAULT, _MODEL, **model)
    _common_settings(values)
    flags.DEFINE_bool("independent", False, _INDEPENDENT, **model)
    _computing(values)


def of_describe(values: Flags) -> None:
    flags.DEFINE_bool("json", False, _JSON, **_under("Output", values))
    _reading(values)
    _scratch(values)


def of_score(values: Flags) -> None:
    flags.DEFINE_bool("json", False, _JSON, **_under("Output", values))
    flags.DEFINE_integer("top", None, "N List only so many of the most surprising.", 1, **_under("Output", values))
    _reading(values)
    _computing(values)


def of_complete(values: Flags) -> None:
    output = _under("Output", values)
    flags.DEFINE_list("members", None, "IDS Ask about this one group, in place of a file of GROUPS.", **output)
    flags.DEFINE_integer("top", 10, "N How many nodes to name for each group.", 1, **output)
    flags.DEFINE_bool("json", False, _JSON, **output)
    _reading(values)
    _computing(values)


def of_compare(values: Flags) -> None:
    output, model = _under("Output", values), _under("The model", values)
    flags.DEFINE_bool("json", False, _JSON, **output)
    flags.DEFINE_integer("samples", None, _SAMPLES, 1, 1000, **output)
    flags.DEFINE_bool("structure", False, _STRUCTURE, **output)
    flags.DEFINE_bool("validate", False, "Also rank by detection, utility and exposure on unseen hyperedges.", **output)
    _reading(values)
    flags.DEFINE_list("models", [*MODELS, *BASELINES], "NAMES The generators to compare.", **model)
    _common_settings(values)
    flags.DEFINE_bool("timelines", None, _TIMELINES, **model)
    flags.DEFINE_bool("search", False, "Search the paper's grid of settings for each generator.", **model)
    _computing(values)


def of_download(values: Flags) -> None:
    from noah_jax.io.download import BASE_URL

    text = "DIR The folder that gets the dataset's folder. Default: the cache."
    flags.DEFINE_string("out", None, text, **_under("Output", values))
    text = "URL The address of the repository's raw files, or a mirror's."
    flags.DEFINE_string("base_url", BASE_URL, text, **_under("Source", values))


def _output(values: Flags, text: str) -> None:
    flags.DEFINE_string("out", None, text, **_under("Output", values))
    text = "Also replace files that we did not write, or that were changed since."
    flags.DEFINE_bool("overwrite", False, text, **_under("Output", values))


def _reading(values: Flags) -> None:
    """Each of these is a keyword of `noah_jax.read`."""
    from noah_jax.io.formats.detect import FORMATS

    edges, nodes = _under("Reading the hyperedges", values), _under("Reading the nodes", values)
    text = "NAMES The columns that name a hyperedge, as in term,panel or 1. Default: edge."
    flags.DEFINE_string("edge_column", None, text, **edges)
    text = "NAMES A table's columns of members, as in sender,receiver or 2,3. Default: node."
    flags.DEFINE_string("node_column", None, text, **edges)
    text = "NAMES Its column of times, or two as in date,hour. Default: time; empty for none."
    flags.DEFINE_string("time_column", None, text, **edges)
    flags.DEFINE_string("weight_column", None, "NAME Its column of weights. Default: weight; empty for none.", **edges)
    flags.DEFINE_string("format", None, f"NAME One of {', '.join(FORMATS)}. Default: detected.", **edges)
    text = "NAME What splits a line: comma, tab, semicolon, space or pipe. Default: detected."
    flags.DEFINE_string("delimiter", None, text, **edges)
    text = "The first row is a header; --noheader says that it is not. Default: detected."
    flags.DEFINE_bool("header", None, text, **edges)
    text = "ROLE What an incidence matrix's rows are, or Pajek's first mode: nodes or edges."
    flags.DEFINE_string("rows", None, text, **edges)
    flags.DEFINE_string(
        "padding", None, "TEXT What stands for no member, as in NA or -1,-2. Default: detected.", **edges
    )
    text = "TEXT What splits a cell that holds a list: any text, comma, space or none."
    flags.DEFINE_string("list_separator", None, text, **edges)
    flags.DEFINE_string("encoding", None, _ENCODING, **edges)

    text = "FILE The table with a row for each node: CSV, TSV, xlsx or Parquet."
    flags.DEFINE_string("attributes", None, text, **nodes)
    flags.DEFINE_string("id_column", None, _ID_COLUMN, **nodes)
    flags.DEFINE_list("columns", None, "NAMES Its columns to use. Default: all but free text and identifiers.", **nodes)
    text = "CODES What means missing, as in NA,-1 or age:999. Default: NA and the like."
    flags.DEFINE_list("missing", None, text, **nodes)
    flags.DEFINE_list("categorical", [], "NAMES Columns to read as categories, whatever they hold.", **nodes)
    text = "CUTS Where to cut numbers, as in age:30:50,pay:1000. Default: at the quartiles."
    flags.DEFINE_list("thresholds", [], text, **nodes)
    text = "0|1 For a table without ids: whether the hyperedges count its rows from 0 or 1."
    flags.DEFINE_integer("index_base", None, text, **nodes)
    flags.DEFINE_string("date_order", None, "ORDER dmy or mdy, for dates such as 01/02/2024.", **nodes)
    flags.DEFINE_string("decimal_mark", None, _DECIMAL_MARK, **nodes)


def _computing(values: Flags) -> None:
    computing = _under("Computing", values)
    flags.DEFINE_integer("seed", 0, "N The seed of every random choice.", 0, 2**32 - 1, **computing)
    flags.DEFINE_bool("cache", True, "Keep compiled programs, for quicker reruns.", **computing)
    text = "On a GPU, repeat results to the byte. It can be far slower."
    flags.DEFINE_bool("deterministic", False, text, **computing)
    _scratch(values)


def _scratch(values: Flags) -> None:
    text = "DIR Where large data is kept while the command runs. Default: TMPDIR."
    flags.DEFINE_string("scratch", None, text, **_under("Computing", values))


def _several_machines(values: Flags) -> None:
    machines = _under("Several machines", values)
    flags.DEFINE_string("coordinator", None, "HOST:PORT The address of process 0.", **machines)
    flags.DEFINE_integer("num_processes", 1, "N How many processes run this command.", 1, **machines)
    flags.DEFINE_integer("process_id", 0, "N This process's number, from 0.", 0, **machines)


def _common_settings(values: Flags) -> None:
    """For the short help, which does not wait for the models to load. `add_settings` replaces these flags."""
    model = _under("The model", values)
    flags.DEFINE_string("affinity", None, f"NAME {AFFINITY.help} Default: {AFFINITY.default}.", **model)
    flags.DEFINE_integer("steps", None, f"N {STEPS.help} Default: the model's own.", **model)


def _saved_fit(values: Flags) -> None:
    model = _under("The model", values)
    _common_settings(values)
    text = "X For maxent: a guarantee of differential privacy. Smaller is safer; try 1 to 3."
    flags.DEFINE_float("epsilon", None, text, **model)
    text = "WHAT With --epsilon: nodes, or hyperedges if the node table is public."
    flags.DEFINE_string("protect", None, text, **model)
    text = "FILE With --protect=nodes: the columns' public values and ranges, as JSON."
    flags.DEFINE_string("schema", None, text, **model)
    flags.DEFINE_bool("timelines", None, _TIMELINES, **model)
    flags.DEFINE_bool("resume", False, "Continue a stopped fit from OUT.checkpoint.npz.", **model)


def add_settings(values: Flags, model: str | None = None) -> None:
    """A flag for each setting of one model, or of all. Each model has its own defaults, so the flags have none."""
    from noah_jax.models.table import GENERATORS, SETTINGS, find_generator  # and JAX with them

    for name in SETTINGS.keys() & set(values):
        delattr(values, name)
    for name, setting in (find_generator(model).settings if model else SETTINGS).items():
        defaults = {owner: own.defaults[name] for owner, own in GENERATORS.items() if name in own.settings}
        title, note = f"Settings of {model or ' and '.join(defaults)}", default_note(name, setting.default)
        if not model and len(defaults) > 2:
            owners = (owner if value is None else f"{owner} (default {value})" for owner, value in defaults.items())
            title, note = "Settings that several models share", f" For {', '.join(owners)}."
        _define_setting(name, setting, note, _under(title, values))


def _define_setting(name: str, setting: Setting, note: str, group: dict[str, Any]) -> None:
    kinds: dict[type, tuple[Any, str]] = {
        int: (flags.DEFINE_integer, "N "),
        float: (flags.DEFINE_float, "X "),
        str: (flags.DEFINE_string, "NAME "),
        bool: (flags.DEFINE_bool, ""),
    }
    define, word = kinds[setting.kind]
    define(name, None, word + setting.help + note, **group)


def default_note(name: str, default: Any) -> str:
    if default is True:
        return f" This is the default, and --no{name} turns it off."
    if default is None or default is False or default == []:
        return ""
    return f" Default: {', '.join(default) if isinstance(default, list) else default}."
