"""``noah score``."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from noah_jax.base.errors import InputWarning, printable
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.io.escapes import escaped
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read_population, read_with_names
from noah_jax.jobs import score as job
from noah_jax.jobs.population.own_nodes import with_attributes_of
from noah_jax.jobs.storage.model_file import load_model
from noah_jax.report.text import to_json


def score(values: Flags, model_file: str, data: str) -> None:
    model, key = load_model(model_file), jax.random.key(values.seed)
    options = ReadOptions(**read_options(values))
    if options.chooses_columns:
        text = "the model keeps its own columns and cuts, so the flags for those change nothing"
        warnings.warn(text, InputWarning, 1)
    if options.attributes:
        model = with_attributes_of(key, model, read_population(model.nodes, options), values.attributes)
    hypergraph, (numbers, names) = read_with_names(model.nodes, Path(data), options)
    (scores, surprises), edges = job.surprises(key, model, hypergraph), hypergraph.edge_list()
    rows = [
        {
            "hyperedge": numbers[i],
            **({"name": names[i]} if names else {}),
            "log_likelihood": scores[i],
            "surprise": surprises[i],
            "possible": bool(scores[i] > -np.inf),
            "members": edges[i],
        }
        for i in np.lexsort((np.array(numbers), -surprises))[: values.top].tolist()
    ]
    if values.json:
        print(to_json(rows))
    else:
        _print_table(rows, has_names=bool(names))


def _print_table(rows: Sequence[Mapping[str, Any]], has_names: bool) -> None:
    """Split by tabs, for other programs to read."""
    print("log_likelihood", "hyperedge", "size", "members", *(["name"] if has_names else []), "surprise", sep="\t")
    for row in rows:
        value = f"{row['log_likelihood']:.3f}" if row["possible"] else "impossible"
        texts = [",".join(map(str, row["members"])), *([str(row["name"])] if has_names else [])]
        cells = [value, row["hyperedge"], len(row["members"]), *(escaped(printable(text)) for text in texts)]
        print(*cells, f"{row['surprise']:z.2f}", sep="\t")
