"""The commands that need no model, and so do not wait for JAX: ``describe``, ``effects`` and ``download``."""

from pathlib import Path

from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.effects.associations import find_associations
from noah_jax.errors import InputError
from noah_jax.io import download as datasets
from noah_jax.io.read import read
from noah_jax.metrics.basics import summarize_hypergraph
from noah_jax.report.effects import effect_notes, effect_rows, headline
from noah_jax.report.text import LISTED_ROWS, format_table, paragraph, to_json
from noah_jax.timelines.measures import summarize_marks


def describe(values: Flags, data: str) -> None:
    hypergraph = read(data, **read_options(values))
    summary = summarize_hypergraph(hypergraph)
    of_marks = summarize_marks(hypergraph)
    counts = dict(zip(hypergraph.attribute_names, hypergraph.attributes.sum(0).tolist(), strict=True))
    if values.json:
        print(to_json({**summary, **of_marks, "attribute_counts": counts, "notes": hypergraph.notes}))
        return
    rows = [[name.removeprefix("num_").replace("_", " "), f"{value:,}"] for name, value in summary.items()]
    rows += [[name.replace("_", " "), "none" if value is None else str(value)] for name, value in of_marks.items()]
    print(format_table(rows))
    if counts:
        rows = [[name, f"{count:,}"] for name, count in list(counts.items())[:LISTED_ROWS]]
        print("\n" + format_table([["attribute", "nodes"], *rows]))
    else:
        print("\nThe nodes have no attributes; --attributes names a table of them.")
    if len(counts) > LISTED_ROWS:
        print(f"and {len(counts) - LISTED_ROWS:,} more; --json lists all")
    print("", *hypergraph.notes or ["Nothing was dropped, merged or converted."], sep="\n")


def effects(values: Flags, data: str) -> None:
    if data.lower().endswith(".npz"):
        raise InputError(f"{data}: is a model file, and effects come from the data alone; name the data")
    real = read(data, **read_options(values))
    if real.num_attributes == 0:
        raise InputError(f"{data}: its nodes have no attributes; name a table of them with --attributes")
    found = find_associations(real)
    if values.json:
        print(to_json({name: effect.as_record() for name, effect in found.effects().items()}))
        return
    print(format_table(effect_rows(found, LISTED_ROWS)))
    if len(found.sources) > LISTED_ROWS:
        print(f"and {len(found.sources) - LISTED_ROWS:,} more with less evidence; --json lists all")
    print("", paragraph([headline(found, LISTED_ROWS)]), sep="\n")
    print("", paragraph(effect_notes(found, LISTED_ROWS)), sep="\n")


def download(values: Flags, name: str) -> None:
    print(datasets.download(name, Path(values.out or datasets.cache_folder() / "datasets"), values.base_url))
