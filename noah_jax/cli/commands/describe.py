"""``noah describe``."""

from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.io.read import read
from noah_jax.metrics.summary import summarize_hypergraph
from noah_jax.report.text import LISTED_ROWS, format_table, to_json


def describe(values: Flags, data: str) -> None:
    hypergraph = read(data, **read_options(values))
    summary = summarize_hypergraph(hypergraph)
    counts = dict(zip(hypergraph.attribute_names, hypergraph.attributes.sum(0).tolist(), strict=True))
    if values.json:
        print(to_json({**summary, "attribute_counts": counts, "notes": hypergraph.notes}))
        return
    rows = [[name.removeprefix("num_").replace("_", " "), f"{value:,}"] for name, value in summary.items()]
    print(format_table(rows))
    if counts:
        rows = [[name, f"{count:,}"] for name, count in list(counts.items())[:LISTED_ROWS]]
        print("\n" + format_table([["attribute", "nodes"], *rows]))
    else:
        print("\nThe nodes have no attributes; --attributes names a table of them.")
    if len(counts) > LISTED_ROWS:
        print(f"and {len(counts) - LISTED_ROWS:,} more; --json lists all")
    print("", *hypergraph.notes or ["Nothing was dropped, merged or converted."], sep="\n")
