"""The commands that fit models: ``run``, ``fit``, ``validate`` and ``compare``."""

import contextlib
import functools
import math
import shlex
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import jax

from noah_jax.cli.flags import Flags
from noah_jax.cli.values import (
    checked_by_first,
    count_parts,
    given_settings,
    inputs_of,
    read_for_fit,
    read_options,
    target_of,
)
from noah_jax.compute.devices import all_devices
from noah_jax.compute.keys import with_further_keys
from noah_jax.compute.lengths import next_multiple
from noah_jax.compute.processes import ALONE, all_processes
from noah_jax.compute.training import OnProgress
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.shares import Division, gathered, shared_out
from noah_jax.errors import InputError, printable
from noah_jax.io.assemble import with_notes
from noah_jax.io.read import read
from noah_jax.io.writing.parts import staged_parts
from noah_jax.io.writing.replacing import Claim, claim_of_file, record_beside, record_files, replaceable
from noah_jax.io.writing.staging import check_writable, staged
from noah_jax.io.writing.write import claim_of_folder, write
from noah_jax.jobs import validate as job
from noah_jax.jobs.compare import (
    Ranking,
    Result,
    copiers_among,
    measure_generator,
    ranked_measures,
    rankings,
    with_validation,
)
from noah_jax.jobs.evaluate import shown_measures, summarize, wants_structure
from noah_jax.jobs.example import example
from noah_jax.jobs.fit import fit as fit_model
from noah_jax.jobs.model_file import save_model
from noah_jax.jobs.run import MOST_COLUMNS, Assessment, assess, contenders, default_num_samples, settings_among
from noah_jax.jobs.validate import Validation, hold_out
from noah_jax.metrics.basics import copied_by_chance
from noah_jax.models.generator import Model, Request
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.names import DEFAULT, REFERENCE
from noah_jax.models.table import divided, find_generator, generate_many
from noah_jax.report.privacy import (
    FIT_HOLDS,
    OF_FIT,
    OF_RUN,
    RUN_HOLDS,
    about_timelines,
    privacy_sentences,
    what_is_held,
)
from noah_jax.report.text import format_measure, format_table, measure_rows, paragraph, to_json
from noah_jax.report.verdict import validation_rows, verdict_on
from noah_jax.timelines.measures import REACH

ResultT = TypeVar("ResultT")

_FILES = ("model.npz", "metrics.json", "report.html")
_UNPROTECTED = "Do not share this file: it describes the real data, unprotected."


def run(values: Flags, data: str | None = None) -> None:
    out, inputs, num_parts = target_of(values), inputs_of(values, data), count_parts(values, data)

    def stale() -> list[Path]:
        for folder in (out, out / "generated"):
            check_writable(folder, is_folder=True)
        claims = Claim(out, _FILES, list(map(record_beside, _FILES))), claim_of_folder(out / "generated", num_parts > 0)
        return [path for claim in claims for path in replaceable(claim, inputs, values.overwrite)]

    checked_by_first(stale)
    real = _example(values) if data is None else read_for_fit(values, data, values.model or DEFAULT)
    if jax.process_index() == 0:
        renderer = ThreadPoolExecutor(1).submit(_import_renderer)  # while XLA compiles the fit
    names, why_alone = ([values.model], "") if values.model else contenders(given_settings(values), values.independent)
    structure = wants_structure(real, values.structure)
    if values.validate:
        job.check_can_be_validated(given_settings(values))
        hold_out(jax.random.key(values.seed), whole := gathered(real))  # which refuses too few hyperedges at once
    request = divided(Request(values.num_edges, values.independent, all_devices()), _division(values, names, num_parts))
    keys = with_further_keys(jax.random.key(values.seed), values.samples or default_num_samples(real))

    def with_samples(model: Model) -> tuple[Model, list[Hypergraph]]:
        return model, generate_many(keys, model, request)

    with (
        staged_parts(out, request.division) if num_parts else contextlib.nullcontext() as parts,
        _fitted(values, real, out, names, with_samples) as drawn,
    ):
        result = assess(keys, shared_out(real, request.division.processes), drawn, request.num_edges, structure)
        validation = _validation_of(values, whole, result.model.name) if values.validate else None
        result = result._replace(validation=validation, why_alone=why_alone)
        source = "the synthetic example" if data is None else Path(data).resolve().name
        page = renderer.result()(result, source, values.seed) if jax.process_index() == 0 else ""  # as others write
        if parts:
            parts.write(result.generated)
        write_sample = parts.move_to if parts else functools.partial(write, gathered(result.generated))
        if jax.process_index() > 0:
            return
        with staged(out, stale()) as temporary:
            temporary.mkdir()
            save_model(result.model, temporary / "model.npz")
            write_sample(temporary / "generated")
            (temporary / "metrics.json").write_text(to_json(_metrics(result), indent=1) + "\n", encoding="ascii")
            (temporary / "report.html").write_text(page, encoding="utf-8")
            record_files(temporary / "report.html", temporary / "metrics.json")
    _print_summary(values, data, result)


def _division(values: Flags, names: Sequence[str], num_parts: int) -> Division:
    """The sample gets as many parts as the data, and up to a few more, so that every process has as many."""
    processes = all_processes() if all(find_generator(name).divides for name in names) else ALONE
    wanted = 1 if values.epsilon else max(num_parts, 1)  # a private sample may not give even that number away
    return Division(next_multiple(wanted, processes.size), processes)


def _example(values: Flags) -> Hypergraph:
    if values.attributes or values.columns:
        raise InputError("--attributes and --columns need DATA; name the file of hyperedges")
    return with_notes(example(), ["no DATA was given, so this is the built-in example: it is synthetic"])


def _metrics(result: Assessment) -> dict[str, Any]:
    ours, reference = summarize(result.measures), summarize(result.reference_measures)
    guarantee, effects = guarantee_of(result.model.settings), result.associations.effects()
    associations = {name: effect.as_record() for name, effect in effects.items()}
    return {
        **({"privacy": {"caution": _UNPROTECTED, "model": guarantee.as_record()}} if guarantee else {}),
        **result.measures[0],
        "model": result.model.name,
        "mean": ours[0],
        "deviation": ours[1],
        "samples": result.measures,
        "models": {
            name: {"rank": result.ranks[name], **dict(zip(("mean", "deviation"), summarize(own), strict=True))}
            for name, own in result.measures_by_model.items()
        },
        "reference": {"model": REFERENCE, "mean": reference[0], "deviation": reference[1]},
        "absent": result.absent,
        "verdict": " ".join(verdict_on(result).sentences),
        "associations": associations,
        "effects": dict(list(associations.items())[:MOST_COLUMNS]),
        **({"validation": _as_record(result.validation)} if result.validation else {}),
    }


def _import_renderer() -> Callable[[Assessment, str, int], str]:
    """Matplotlib is slow to import, and no other command needs it."""
    from noah_jax.report.page import render_report

    return render_report


# ----------------------------------------
# What `noah run` prints: the table of measures, how to read it, and what to do next.


_HOW_TO_READ = (
    "Smaller is closer to the real data, and the attribute-blind column shows what a generator that ignores the "
    "attributes achieves."
)


def _print_summary(values: Flags, data: str | None, result: Assessment) -> None:
    summaries = list(map(summarize, (*result.measures_by_model.values(), result.reference_measures)))
    rows = measure_rows(shown_measures(result.real, summaries[0][0]), summaries, result.absent)
    print(format_table([["measure", *result.measures_by_model, f"{REFERENCE} (attribute-blind)", ""], *rows]))
    if result.validation:
        print("\n" + format_table(validation_rows(result.validation, result.model.name)))
    print(
        printable(f"Open {Path(values.out) / 'report.html'}"),
        what_is_held(result.model, RUN_HOLDS),
        *about_timelines(result.model),
        sep="\n",
        end="\n\n",
    )
    verdict = verdict_on(result)
    print(paragraph([_HOW_TO_READ, *verdict.sentences]))
    if verdict.to_try:
        out = Path(values.out)
        named = out.resolve() if out.name in ("", "..") else out
        print("Try next:", _command("run", data, values, {"model": verdict.to_try, "out": f"{named}-next"}))
    elif data and not (verdict.is_good or result.real.overall.is_large):
        print("To rank every generator on this data, try:", _command("compare", data, values, {}))
    if sentences := privacy_sentences(result.model, OF_RUN):
        print("", paragraph(sentences), sep="\n")


def _command(name: str, data: str | None, values: Flags, changed: Mapping[str, str]) -> str:
    """One that reads the data as this run has, quoted for a shell."""
    relevant = (*read_options(values), "affinity", "timelines", "seed")
    kept = [flag for flag in relevant if values[flag].present and flag not in changed]
    words = [values[flag].serialize() for flag in kept] + [f"--{flag}={value}" for flag, value in changed.items()]
    return printable(shlex.join(["noah", name, *filter(None, [data]), *words]))


# ----------------------------------------
# ``noah fit``, and the fit with a checkpoint that ``noah run`` shares.


_OTHER_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".hif", ".html", ".xlsx", ".parquet", ".gz")


def fit(values: Flags, data: str) -> None:
    out, inputs = target_of(values), inputs_of(values, data)

    def check() -> None:
        check_writable(out, is_folder=False)
        replaceable(claim_of_file(out), inputs, values.overwrite)

    checked_by_first(check)
    if out.suffix.lower() in _OTHER_ENDINGS:
        raise InputError(f"{out}: a model file is no {out.suffix} file; let --out end in .npz")
    real = read_for_fit(values, data, values.model)
    with _fitted(values, real, out, [values.model], lambda model: model) as (model,):
        if jax.process_index() == 0:
            save_model(model, out, overwrite=values.overwrite)
    if jax.process_index() == 0:
        history = model.loss_history
        steps = f" in {len(history)} steps, loss {history[0]:.6g} to {model.loss:.6g}" if len(history) else ""
        print(
            printable(f"Fitted {model.name}{steps}; wrote {out}"),
            what_is_held(model, FIT_HOLDS),
            *about_timelines(model),
            sep="\n",
        )
        if sentences := privacy_sentences(model, OF_FIT):
            print(paragraph(sentences))


@contextlib.contextmanager
def _fitted(
    values: Flags, real: Hypergraph, out: Path, names: Sequence[str], then: Callable[[Model], ResultT]
) -> Iterator[list[ResultT]]:
    """Fits with checkpoints beside the output, and removes those once the caller has saved the result.

    Each model goes to ``then`` as soon as it is fitted.
    """
    paths = [Path(f"{out.resolve()}{f'.{name}' * (index > 0)}.checkpoint.npz") for index, name in enumerate(names)]
    key, found = jax.random.key(values.seed), list(map(_signature, paths))

    def fit_one(index: int, progress: OnProgress | None) -> ResultT:
        name, path = names[index], paths[index]
        resume = values.resume and (path.exists() or not any(found))  # a short fit may have left none
        model = fit_model(
            key,
            real,
            name,
            checkpoint=path,
            resume=resume,
            mesh=all_devices(),
            progress=progress,
            timelines=values.timelines,
            **settings_among(names, name, given_settings(values)),
        )
        return then(model)

    def in_use() -> list[Path]:
        """One that this fit has neither resumed nor written is another fit's."""
        return [
            path
            for path, was in zip(paths, found, strict=True)
            if path.exists() and (values.resume or _signature(path) != was)
        ]

    try:
        yield _side_by_side(fit_one, len(names))
    except KeyboardInterrupt:
        if kept := in_use():
            print(printable(f"noah: kept {' and '.join(map(str, kept))}; add --resume to continue"), file=sys.stderr)
        raise
    for path in in_use() if jax.process_index() == 0 else ():
        path.unlink()


def _side_by_side(fit_one: Callable[[int, OnProgress | None], ResultT], count: int) -> list[ResultT]:
    """A small fit is mostly compiling, which leaves a core idle. The last one has this thread, and the progress bar."""
    if all_devices() is not None:  # the devices of a mesh have to be given their work in one order
        return [fit_one(index, None) for index in range(count)]
    is_over = threading.Event()

    def heed_interruption(*_: object) -> None:
        if is_over.is_set():
            raise KeyboardInterrupt

    with ThreadPoolExecutor() as pool:
        others = [pool.submit(fit_one, index, heed_interruption) for index in range(count - 1)]
        try:
            last = fit_one(count - 1, None)
            return [*(other.result() for other in others), last]
        finally:
            is_over.set()


def _signature(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


# ----------------------------------------
# ``noah validate``, which ``noah run --validate`` shares, and ``noah compare``.


def validate(values: Flags, data: str) -> None:
    found = _validation_of(values, read(data, **read_options(values)), values.model)
    if values.json:
        print(to_json(_as_record(found)))
        return
    print(format_table(validation_rows(found, values.model)))
    print(f"\nFitted on 80% of the distinct hyperedges, with {found.num_unseen:,} held out; ± is between samples.")


def _validation_of(values: Flags, real: Hypergraph, model: str) -> Validation:
    options = {
        "samples": values.samples or job.DEFAULT_SAMPLES,
        "independent": values.independent,
        **given_settings(values),
    }
    return job.validate(jax.random.key(values.seed), real, model, **options)


def _as_record(validation: Validation) -> dict[str, object]:
    """The generator's means at the top level, and the rest by name."""
    return {**validation.mean, **{name: part for name, part in validation._asdict().items() if name != "mean"}}


def compare(values: Flags, data: str) -> None:
    generators = {name: find_generator(name) for name in values.models}
    if not generators:
        raise InputError("--models is empty; name at least one generator")
    real, given = read(data, **read_options(values)), given_settings(values)
    if unused := set(given).difference(*(generator.defaults for generator in generators.values())):
        raise InputError(f"none of these models has the setting {min(unused)}; drop it")
    key, structure = jax.random.key(values.seed), wants_structure(real, values.structure)
    count, results = values.samples or default_num_samples(real), {}
    for number, (name, generator) in enumerate(generators.items(), 1):
        print(f"noah: fitting {name}, model {number} of {len(generators)}", file=sys.stderr, flush=True)
        own = {setting: value for setting, value in given.items() if setting in generator.defaults}
        grid = generator.grid if values.search else [{}]
        results[name] = measure_generator(
            key, real, name, grid, count, structure=structure, timelines=values.timelines, **own
        )
        if values.validate:
            results[name] = with_validation(key, real, name, results[name], count)
        measures = ranked_measures(real, [results[name].mean])
        row = ", ".join(f"{measure} {results[name].mean[measure]:.3g}" for measure in measures)
        print(f"noah: {name} has {row}", file=sys.stderr, flush=True)

    copiers = copiers_among({name: result.mean for name, result in results.items()}, copied_by_chance(real))
    ranked, absent = rankings(real, results, copiers, values.structure, values.validate)
    if values.json:
        print(to_json({name: _record(name, results[name], ranked) for name in ranked["rank"].ranks}))
        return
    for title, ranking in ranked.items():
        unranked = (name for name in ("copied", REACH) if all(name in own.mean for own in results.values()))
        measures = [*ranking.measures, *(name for name in unranked if title == "rank" and name not in absent)]
        rows = [[name, f"{rank:.1f}", *_figures(results[name], measures)] for name, rank in ranking.ranks.items()]
        print(format_table([["model", title, *measures], *rows]), end="\n\n")
    for name, reason in absent.items():
        print(f"{name} is absent and not ranked: {reason}.")
    for name in copiers:
        print(f"{name} comes last whatever its rank, since it copies real hyperedges far above chance.")
    exception = ", but for utility" if values.validate else ""
    print(f"Mean ± standard deviation over {count} samples; smaller is closer{exception}.")


def _record(name: str, result: Result, ranked: Mapping[str, Ranking]) -> dict[str, Any]:
    ranks = {title: ranking.ranks[name] for title, ranking in ranked.items()}
    return {**ranks, "settings": result.settings, "mean": result.mean, "deviation": result.deviation}


def _figures(result: Result, measures: Sequence[str]) -> list[str]:
    return [format_measure(result.mean.get(name, math.nan), result.deviation.get(name, math.nan)) for name in measures]
