"""The commands on a fitted model and its samples: ``sample``, ``score`` and ``evaluate``."""

import collections
import contextlib
import functools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from noah_jax.cli.flags import Flags
from noah_jax.cli.values import by_column, checked_by_first, read_options, target_of
from noah_jax.compute.devices import all_devices
from noah_jax.compute.keys import with_further_keys
from noah_jax.compute.processes import all_processes
from noah_jax.data.disguise import labelled_like
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.shares import Division
from noah_jax.data.sources import source_columns
from noah_jax.errors import InputError, printable, warn
from noah_jax.io.escapes import escaped
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import nodes_for, read, read_population, read_with_names
from noah_jax.io.writing.parts import staged_parts
from noah_jax.io.writing.staging import staged
from noah_jax.io.writing.write import (
    Extras,
    check_sample,
    companions_of,
    is_folder_path,
    places_of,
    table_beside,
    write_samples,
)
from noah_jax.jobs import score as job
from noah_jax.jobs.evaluate import (
    MIXING,
    absent_measures,
    by_other_size,
    evaluate_many,
    has_new_nodes,
    in_terms_of,
    mixing_by_chance,
    shown_measures,
    summarize,
    wants_structure,
)
from noah_jax.jobs.generate import OWN_NODES, Changes, as_sample_of, generate_share, make_plan, without_timelines
from noah_jax.jobs.model_file import load_model
from noah_jax.models.generator import Model, Request
from noah_jax.models.guarantee import protects_nodes
from noah_jax.report.privacy import OF_SAMPLE, privacy_sentences
from noah_jax.report.text import LISTED_ROWS, format_table, measure_rows, paragraph, to_json
from noah_jax.simulate.scale import DEFAULT_COUPLING

# Hundreds of bare bits are no columns of a user's, so their mixing is not measured.
_MOST_BARE_BITS = 64
# A sample that is this much larger or smaller was meant to be, as a logarithm.
_OTHER_SIZE = np.log(1.5)


def sample(values: Flags, model_file: str) -> None:
    out, model = target_of(values), load_model(model_file)
    if values.parts and not is_folder_path(out):
        raise InputError(f"{out}: names a file, but --parts writes a folder; drop its ending")
    if values.parts and values.samples:
        raise InputError("--parts writes one sample; drop --samples, and run it again with another --seed")
    if values.attributes and protects_nodes(model.settings):
        raise InputError(OWN_NODES)
    extras = Extras(
        values.num_nodes is not None or protects_nodes(model.settings),
        [Path(path) for path in (model_file, values.attributes) if path],
        values.samples,
        values.overwrite,
    )
    if values.containing is not None:
        model = without_timelines(model)
    blank = as_sample_of(model.nodes, model)
    stale = functools.partial(check_sample, out, blank, extras, bool(values.parts))
    checked_by_first(stale)
    options = ReadOptions(
        values.attributes, id_column=values.id_column, encoding=values.encoding, decimal_mark=values.decimal_mark
    )
    changes = Changes(
        nodes=read_population(model.nodes, options) if values.attributes else None,
        num_nodes=values.num_nodes,
        keep_sizes=values.keep_sizes,
        homophily=by_column(values, "homophily"),
        effect=by_column(values, "effect"),
        periods=values.periods,
        coupling=values.coupling,
        period_length=values.period_length,
        time_zone=values.time_zone,
        containing=values.containing,
    )
    request = Request(values.num_edges, values.independent, all_devices())
    keys, is_first = with_further_keys(jax.random.key(values.seed), values.samples or 1), jax.process_index() == 0
    plans = (make_plan(key, model, request, changes) for key in keys)
    if values.parts:
        with staged_parts(out, division := Division(values.parts, all_processes())) as parts:
            parts.write(generate_share(keys[0], model, request, changes, division))
            if is_first:
                with staged(out, stale()) as temporary:
                    parts.move_to(temporary)
    elif is_first:
        write_samples(plans, out, extras, stale())
    else:
        collections.deque((chunk for plan in plans for chunk in plan.chunks), maxlen=0)  # its share for the first
    if is_first:
        first, *others = places_of(out, values.samples)
        table, _, events = companions_of(first, blank, extras)
        written = [first, *(first.with_name(name) for name in (table, events) if name)]
        print(printable(f"Wrote {first} to {others[-1]}" if others else f"Wrote {' and '.join(map(str, written))}"))
        if sentences := _about_copies(model, changes):
            print(paragraph(sentences))
        if sentences := privacy_sentences(model, OF_SAMPLE):
            print(paragraph(sentences))


def _about_copies(model: Model, changes: Changes) -> list[str]:
    count = 0 if protects_nodes(model.settings) else (changes.num_nodes or 0) // model.nodes.num_nodes
    coupling = DEFAULT_COUPLING if changes.coupling is None else changes.coupling
    sentences = [
        f"The nodes are {count:,} linked copies of the input, and their column copy says which each is in.",
        f"About {100 * coupling:g}% of the ties join two copies, which --coupling sets.",
        "Whatever spreads has to cross those, so it peaks later and lower than in one copy.",
    ]
    return sentences if count > 1 else []


def score(values: Flags, model_file: str, data: str) -> None:
    model, key = load_model(model_file), jax.random.key(values.seed)
    job.scorer_of(model)  # which refuses a model without a likelihood before the data is read
    options = ReadOptions(**read_options(values))
    if options.chooses_columns:
        text = "the model keeps its own columns and cuts, so the flags for those change nothing"
        warn(text)
    hypergraph, (numbers, names) = read_with_names(nodes_for(model.nodes, Path(data), options), Path(data), options)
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


def evaluate(values: Flags, data: str, generated: str) -> None:
    real = read(data, **read_options(values))
    sample, structure = _read_sample(generated, real), wants_structure(real, values.structure)
    mixing = bool(real.columns) or real.num_attributes <= _MOST_BARE_BITS
    (measures,), _, estimated, outline, *_ = evaluate_many(real, [sample], structure=structure, mixing=mixing)
    if values.json:
        print(to_json({**measures, **({"estimated": ",".join(estimated)} if estimated else {})}))
        return
    names = shown_measures(real, measures)
    hidden = max(sum(name.startswith(MIXING) for name in names) - LISTED_ROWS, 0)
    shown = {name: measures[name] for name in names[: len(names) - hidden]}
    columns = [column for column, _ in source_columns(real) if MIXING + column.name in shown]
    absent = absent_measures(real, shown, mixing_by_chance(outline, columns, real.processes) if outline else ())
    growth = np.log([sample.num_nodes / real.num_nodes, sample.num_edges / real.num_edges])
    absent |= by_other_size(shown, abs(growth[0]) > _OTHER_SIZE, abs(growth[1] - growth[0]) > _OTHER_SIZE)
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
            if real.num_attributes and has_new_nodes(known, sample := in_terms_of(known, sample)):
                return sample
        raise
