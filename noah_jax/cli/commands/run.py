"""``noah run``."""

import concurrent.futures
import contextlib
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from noah_jax.base.errors import InputError
from noah_jax.base.lengths import next_multiple
from noah_jax.base.team import ALONE, all_processes
from noah_jax.cli.commands.fit import fitted
from noah_jax.cli.commands.validate import as_record, validation_of
from noah_jax.cli.flags import Flags
from noah_jax.cli.reading import count_parts, read_for_fit
from noah_jax.cli.summary import print_summary
from noah_jax.cli.targets import checked_by_first, inputs_of, target_of
from noah_jax.cli.values import given_settings
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.large.shares import Division, gathered, shared_out
from noah_jax.io.parts.writing import drafted
from noah_jax.io.read import with_notes
from noah_jax.io.writing.replacing import Claim, ours_in
from noah_jax.io.writing.staging import check_writable, staged
from noah_jax.io.writing.write import claim_of_folder, write
from noah_jax.jobs.evaluate import summarize, wants_structure
from noah_jax.jobs.evidence.validate import hold_out
from noah_jax.jobs.example import example
from noah_jax.jobs.generators import find_generator
from noah_jax.jobs.run import MOST_COLUMNS, Assessment, assess, contenders, default_num_samples
from noah_jax.jobs.samples import divided
from noah_jax.jobs.storage.model_file import save_model
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.interface import Request
from noah_jax.models.names import DEFAULT, REFERENCE
from noah_jax.report.text import to_json
from noah_jax.report.verdict import verdict_on
from noah_jax.training.devices import all_devices

_FILES = ("model.npz", "metrics.json", "report.html")
_UNPROTECTED = "Do not share this file: it describes the real data, unprotected."


def run(values: Flags, data: str | None = None) -> None:
    out, inputs, num_parts = target_of(values), inputs_of(values, data), count_parts(values, data)

    def stale() -> list[Path]:
        for folder in (out, out / "generated"):
            check_writable(folder, is_folder=True)
        ours_in(Claim(out, _FILES), inputs)
        return ours_in(claim_of_folder(out / "generated", num_parts > 0), inputs)

    checked_by_first(stale)
    real = _example(values) if data is None else read_for_fit(values, data, values.model or DEFAULT)
    if jax.process_index() == 0:
        renderer = concurrent.futures.ThreadPoolExecutor(1).submit(_import_renderer)  # while XLA compiles the fit
    names, why_alone = (
        ([values.model], "") if values.model else contenders(real, given_settings(values), values.independent)
    )
    structure = wants_structure(real, values.structure)
    if values.validate:
        hold_out(jax.random.key(values.seed), whole := gathered(real))  # which refuses too few hyperedges at once
    request = divided(Request(values.num_edges, values.independent, all_devices()), _division(values, names, num_parts))
    with (
        drafted(out, request.division) if num_parts else contextlib.nullcontext() as parts,
        fitted(values, real, out, names) as models,
    ):
        key, count = jax.random.key(values.seed), values.samples or default_num_samples(real)
        result = assess(key, shared_out(real, request.division.team), models, count, request, structure)
        validation = validation_of(values, whole, result.model.name) if values.validate else None
        result = result._replace(validation=validation, why_alone=why_alone)
        source = "the synthetic example" if data is None else Path(data).resolve().name
        page = renderer.result()(result, source, values.seed) if jax.process_index() == 0 else ""  # as others write
        if parts:
            parts.write(result.generated)
        write_sample = parts.move_to if parts else functools.partial(write, gathered(result.generated))
        if jax.process_index() > 0:
            return
        with staged(out, stale()) as draft:
            draft.mkdir()
            save_model(result.model, draft / "model.npz")
            write_sample(draft / "generated")
            (draft / "metrics.json").write_text(to_json(_metrics(result), indent=1) + "\n", encoding="ascii")
            (draft / "report.html").write_text(page, encoding="utf-8")
    print_summary(values, data, result)


def _division(values: Flags, names: Sequence[str], num_parts: int) -> Division:
    """The sample gets as many parts as the data, and up to a few more, so that every process has as many."""
    team = all_processes() if all(find_generator(name).divides for name in names) else ALONE
    wanted = 1 if values.epsilon else max(num_parts, 1)  # a private sample may not give even that number away
    return Division(next_multiple(wanted, team.size), team)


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
        **({"validation": as_record(result.validation)} if result.validation else {}),
    }


def _import_renderer() -> Callable[[Assessment, str, int], str]:
    """Matplotlib is slow to import, and no other command needs it."""
    from noah_jax.report.page import render_report

    return render_report
