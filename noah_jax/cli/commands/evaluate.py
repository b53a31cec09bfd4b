"""``noah evaluate``."""

import contextlib
import warnings
from pathlib import Path

from noah_jax.base.errors import InputError
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns
from noah_jax.data.synthetic.disguise import labelled_like
from noah_jax.io.read import read
from noah_jax.io.writing.write import table_beside
from noah_jax.jobs.absent import absent_measures, mixing_by_chance, shown_measures
from noah_jax.jobs.evaluate import MIXING, evaluate_many, has_new_nodes, summarize, wants_structure
from noah_jax.jobs.population.own_nodes import encoded_like
from noah_jax.report.text import LISTED_ROWS, format_table, measure_rows, to_json

# Hundreds of bare bits are no columns of a user's, so their mixing is not measured.
_MOST_BARE_BITS = 64


def evaluate(values: Flags, data: str, generated: str) -> None:
    real = read(data, **read_options(values))
    sample, structure = _read_sample(generated, real), wants_structure(real, values.structure)
    mixing = bool(real.columns) or real.num_attributes <= _MOST_BARE_BITS
    (measures,), _, estimated, outline, _ = evaluate_many(real, [sample], structure=structure, mixing=mixing)
    if values.json:
        print(to_json({**measures, **({"estimated": ",".join(estimated)} if estimated else {})}))
        return
    names = shown_measures(real, measures)
    hidden = max(sum(name.startswith(MIXING) for name in names) - LISTED_ROWS, 0)
    shown = {name: measures[name] for name in names[: len(names) - hidden]}
    columns = [column for column, _ in source_columns(real) if MIXING + column.name in shown]
    absent = absent_measures(real, shown, mixing_by_chance(outline, columns, real.team) if outline else ())
    rows = [
        [name, figure, reason or ("estimated" if name in estimated else "")]
        for name, figure, reason in measure_rows(shown, [summarize([shown])], absent)
    ]
    print(format_table([["measure", "distance", ""], *rows]))
    if hidden:
        print(f"and {hidden:,} more columns; --json lists all")


def _read_sample(path: str, real: Hypergraph) -> Hypergraph:
    """On the real nodes, or else on synthetic ones that the file describes."""
    try:
        return read(path, nodes=real)
    except InputError:
        table = table_beside(Path(path))
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            sample = read(path, attributes=table if table and table.exists() else None)
            known = labelled_like(real, sample)
            if real.num_attributes and has_new_nodes(known, sample := encoded_like(known, sample)):
                return sample
        raise
