"""``noah compare``."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax

from noah_jax.base.errors import InputError
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import given_settings, read_options
from noah_jax.io.read import read
from noah_jax.jobs.compare import Ranking, Result, measure_generator, rankings, with_validation
from noah_jax.jobs.evaluate import wants_structure
from noah_jax.jobs.generators import find_generator
from noah_jax.jobs.run import default_num_samples
from noah_jax.report.text import format_measure, format_table, to_json


def compare(values: Flags, data: str) -> None:
    generators = {name: find_generator(name) for name in values.models}
    if not generators:
        raise InputError("--models is empty; name at least one generator")
    real, given = read(data, **read_options(values)), given_settings(values)
    if unused := set(given).difference(*(generator.defaults for generator in generators.values())):
        raise InputError(f"none of these models has the setting {min(unused)}; drop it")
    key, structure = jax.random.key(values.seed), wants_structure(real, values.structure)
    count, results = values.samples or default_num_samples(real), {}
    for name, generator in generators.items():
        own = {setting: value for setting, value in given.items() if setting in generator.defaults}
        grid = generator.grid if values.search else [{}]
        results[name] = measure_generator(key, real, name, grid, count, structure=structure, **own)
        if values.validate:
            results[name] = with_validation(key, real, name, results[name], count)

    ranked, absent = rankings(real, results, values.structure, values.validate)
    if values.json:
        print(to_json({name: _record(name, results[name], ranked) for name in ranked["rank"].ranks}))
        return
    for title, ranking in ranked.items():
        measures = [*ranking.measures, "copied"] if title == "rank" and "copied" not in absent else ranking.measures
        rows = [[name, f"{rank:.1f}", *_figures(results[name], measures)] for name, rank in ranking.ranks.items()]
        print(format_table([["model", title, *measures], *rows]), end="\n\n")
    for name, reason in absent.items():
        print(f"{name} is absent and not ranked: {reason}.")
    exception = ", but for utility" if values.validate else ""
    print(f"Mean ± standard deviation over {count} samples; smaller is closer{exception}.")


def _record(name: str, result: Result, ranked: Mapping[str, Ranking]) -> dict[str, Any]:
    ranks = {title: ranking.ranks[name] for title, ranking in ranked.items()}
    return {**ranks, "settings": result.settings, "mean": result.mean, "deviation": result.deviation}


def _figures(result: Result, measures: Sequence[str]) -> list[str]:
    return [format_measure(result.mean[measure], result.deviation[measure]) for measure in measures]
