"""The commands that print: describe, evaluate, score and compare."""

import contextlib
import json
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import noah_jax
from noah_jax.base.errors import InputError, InputWarning, printable
from noah_jax.cli.flags import Flags, given_settings, read_options
from noah_jax.data.sources import source_columns
from noah_jax.io.escapes import escaped
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read_on, read_population
from noah_jax.io.writing.write import table_beside
from noah_jax.jobs.absent import absent_measures, shown_measures
from noah_jax.jobs.compare import measure_generator, rank
from noah_jax.jobs.evaluate import MIXING, NO_ATTRIBUTES, evaluate_one, has_new_nodes, summarize
from noah_jax.jobs.evidence.validate import VALIDATION, as_distances
from noah_jax.jobs.generate import encoded_like, with_attributes_of
from noah_jax.jobs.run import default_num_samples
from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.metrics.structure import STRUCTURE
from noah_jax.metrics.summary import summarize_hypergraph
from noah_jax.models.table import find_generator
from noah_jax.report.text import format_measure, format_table, measure_rows

_LISTED_ATTRIBUTES, _MOST_BARE_BITS = 40, 64


def describe(values: Flags, data: str) -> None:
    hypergraph = noah_jax.read(data, **read_options(values))
    summary = summarize_hypergraph(hypergraph)
    counts = dict(zip(hypergraph.attribute_names, hypergraph.attributes.sum(0).tolist(), strict=True))
    if values.json:
        print(to_json({**summary, "attribute_counts": counts, "notes": hypergraph.notes}))
        return
    print(
        format_table([[name.removeprefix("num_").replace("_", " "), f"{value:,}"] for name, value in summary.items()])
    )
    if counts:
        rows = [[name, f"{count:,}"] for name, count in list(counts.items())[:_LISTED_ATTRIBUTES]]
        print("\n" + format_table([["attribute", "nodes"], *rows]))
    else:
        print("\nThe nodes have no attributes; --attributes names a table of them.")
    if len(counts) > _LISTED_ATTRIBUTES:
        print(f"and {len(counts) - _LISTED_ATTRIBUTES:,} more; --json lists all")
    print("", *hypergraph.notes or ["Nothing was dropped, merged or converted."], sep="\n")


def evaluate(values: Flags, data: str, generated: str) -> None:
    real = noah_jax.read(data, **read_options(values))
    structure = wants_structure(values, real)
    # Hundreds of bare bits are no columns of a user's.
    mixing = bool(real.columns) or real.num_attributes <= _MOST_BARE_BITS
    (measures,), _, estimated = evaluate_one(real, _read_sample(generated, real), structure, mixing)
    if values.json:
        print(to_json({**measures, **({"estimated": ",".join(estimated)} if estimated else {})}))
        return
    names = shown_measures(real, measures)
    hidden = max(sum(name.startswith(MIXING) for name in names) - _LISTED_ATTRIBUTES, 0)
    shown = {name: measures[name] for name in names[: len(names) - hidden]}
    absent = absent_measures(real, shown, (column for column, _ in source_columns(real)))
    rows = [
        [name, figure, reason or "estimated" * (name in estimated)]
        for name, figure, reason in measure_rows(shown, [summarize([shown])], absent)
    ]
    print(format_table([["measure", "distance", ""], *rows]))
    if hidden:
        print(f"and {hidden:,} more columns; --json lists all")


def _read_sample(path: str, real: noah_jax.Hypergraph) -> noah_jax.Hypergraph:
    """On the real nodes, or else on synthetic ones that the file describes."""
    try:
        return noah_jax.read(path, nodes=real)
    except InputError:
        table = table_beside(Path(path))
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            sample = encoded_like(real, noah_jax.read(path, attributes=table if table and table.exists() else None))
            if real.num_attributes and has_new_nodes(real, sample):
                return sample
        raise


def score(values: Flags, model_file: str, data: str) -> None:
    model, key, options = (
        noah_jax.load_model(model_file),
        jax.random.key(values.seed),
        ReadOptions(**read_options(values)),
    )
    if options.columns or options.categorical or options.thresholds:
        warnings.warn(
            "the model keeps its own columns and cuts, so the flags for those change nothing", InputWarning, 1
        )
    if options.attributes:
        model = with_attributes_of(key, model, read_population(model.nodes, options), values.attributes)
    hypergraph, (numbers, names) = read_on(model.nodes, Path(data), options)
    scores, edges = noah_jax.score(key, model, hypergraph), hypergraph.edge_list()
    rows = [
        {
            "hyperedge": numbers[i],
            **({"name": names[i]} if names else {}),
            "log_likelihood": scores[i],
            "possible": bool(scores[i] > -np.inf),
            "members": edges[i],
        }
        for i in np.lexsort((np.array(numbers), scores))[: values.top].tolist()
    ]
    if values.json:
        print(to_json(rows))
        return
    print("log_likelihood\thyperedge\tsize\tmembers" + "\tname" * bool(names))
    for row in rows:
        value = f"{row['log_likelihood']:.3f}" if row["possible"] else "impossible"
        texts = [",".join(map(str, row["members"])), *([str(row["name"])] if names else [])]
        print(value, row["hyperedge"], len(row["members"]), *(escaped(printable(text)) for text in texts), sep="\t")


def compare(values: Flags, data: str) -> None:
    generators = {name: find_generator(name) for name in values.models}
    if not generators:
        raise InputError("--models is empty; name at least one generator")
    real, given = noah_jax.read(data, **read_options(values)), given_settings(values)
    if unused := set(given).difference(*(generator.defaults for generator in generators.values())):
        raise InputError(f"none of these models has the setting {min(unused)}; drop it")
    structure = wants_structure(values, real)
    count, results = values.samples or default_num_samples(real), {}
    for name, generator in generators.items():
        own = {setting: value for setting, value in given.items() if setting in generator.defaults}
        grid = generator.grid if values.search else [{}]
        key = jax.random.key(values.seed)
        results[name] = measure_generator(key, real, name, grid, count, structure=structure, **own)
        if values.validate:
            chosen = {**results[name].settings, **({"tune": False} if "tune" in generator.defaults else {})}
            found = noah_jax.validate(key, real, name, samples=count, **chosen)
            results[name].mean.update(found.mean)
            results[name].deviation.update(found.deviation)

    means = {name: result.mean for name, result in results.items()}
    groups: dict[str, tuple[str, ...]] = {"rank": INTERPLAY if real.num_attributes else STRUCTURE}
    groups |= {"structure_rank": STRUCTURE} if values.structure else {}
    first = next(iter(means.values()))
    absent = absent_measures(real, {name: first[name] for name in first if name in (*INTERPLAY, *STRUCTURE, "copied")})
    absent = {name: absent[name] for name in shown_measures(real, absent)}
    groups = {title: tuple(name for name in measures if name not in absent) for title, measures in groups.items()}
    ranks = {title: rank(means, measures) for title, measures in groups.items()}
    if values.validate:
        groups["validation_rank"] = VALIDATION
        ranks["validation_rank"] = rank({name: as_distances(mean) for name, mean in means.items()}, VALIDATION)
    if values.json:
        by_name = {
            name: {**{title: ranks[title][name] for title in ranks}, **results[name]._asdict()}
            for name in ranks["rank"]
        }
        print(to_json({name: {k: v for k, v in entry.items() if k != "seconds"} for name, entry in by_name.items()}))
        return
    for title, measures in groups.items():
        columns = [*measures, "copied"] if title == "rank" and "copied" not in absent else list(measures)
        table = [
            [
                name,
                f"{at:.1f}",
                *(format_measure(means[name][c], results[name].deviation[c]) for c in columns),
            ]
            for name, at in ranks[title].items()
        ]
        print(format_table([["model", title, *columns], *table]), end="\n\n")
    for name, reason in absent.items():
        print(f"{name} is absent and not ranked: {reason}.")
    print(f"Mean ± standard deviation over {count} samples; smaller is closer{', but for utility' * values.validate}.")


def wants_structure(values: Flags, real: noah_jax.Hypergraph) -> bool:
    """Without attributes the six distances are 0 for any generator, so the structural ones stand in."""
    if real.num_attributes == 0:
        warnings.warn(NO_ATTRIBUTES, InputWarning, 1)
    return values.structure or real.num_attributes == 0


def to_json(value: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=indent)
