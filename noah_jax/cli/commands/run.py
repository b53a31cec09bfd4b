"""``noah run``."""

import concurrent.futures
import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from noah_jax.base.errors import InputError
from noah_jax.base.lengths import next_multiple
from noah_jax.base.team import ALONE, all_processes
from noah_jax.cli.commands.fit import fitted
from noah_jax.cli.commands.validate import as_record, validation_of
from noah_jax.cli.reading import count_parts, read_for_fit
from noah_jax.cli.summary import print_summary
from noah_jax.cli.targets import checked_target, inputs_of
from noah_jax.cli.values import Flags
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.large.shares import Division, gathered, shared_out
from noah_jax.io.parts.writing import drafted
from noah_jax.io.read import with_notes
from noah_jax.io.writing.replacing import check_replaceable, stale_in
from noah_jax.io.writing.staging import staged
from noah_jax.io.writing.write import write
from noah_jax.jobs.evaluate import summarize, wants_structure
from noah_jax.jobs.example import example
from noah_jax.jobs.run import MOST_COLUMNS, Assessment, assess, default_num_samples
from noah_jax.jobs.samples import divided
from noah_jax.jobs.storage.model_file import save_model
from noah_jax.models.guarantee import guarantee_of
from noah_jax.models.interface import Request
from noah_jax.models.names import REFERENCE
from noah_jax.models.table import find_generator
from noah_jax.report.text import to_json
from noah_jax.training.devices import all_devices

_OUTPUTS = ("model.npz", "generated", "metrics.json", "report.html")
_UNPROTECTED = "Do not share this file: it describes the real data, unprotected."


def run(values: Flags, data: str | None = None) -> None:
    out, num_parts = checked_target(values, inputs_of(values, data), _OUTPUTS), count_parts(values, data)
    check_replaceable(out / "generated", by_parts=num_parts > 0)
    real = _example(values) if data is None else read_for_fit(values, data)
    if jax.process_index() == 0:
        renderer = concurrent.futures.ThreadPoolExecutor(1).submit(_import_renderer)  # while XLA compiles the fit
    structure = wants_structure(real, values.structure)
    validation = validation_of(values, gathered(real)) if values.validate else None
    request = divided(Request(values.num_edges, values.independent, all_devices()), _division(values, num_parts))
    with (
        drafted(out, request.division) if num_parts else contextlib.nullcontext() as parts,
        fitted(values, real, out, request) as model,
    ):
        key, count = jax.random.key(values.seed), values.samples or default_num_samples(real)
        result = assess(key, shared_out(real, request.division.team), model, count, request, structure, validation)
        source = "the synthetic example" if data is None else Path(data).resolve().name
        page = renderer.result()(result, source, values.seed) if jax.process_index() == 0 else ""  # as others write
        if parts:
            parts.write(result.generated)
        write_sample = parts.move_to if parts else functools.partial(write, gathered(result.generated))
        if jax.process_index() > 0:
            return
        stale = [f"generated/{name}" for name in stale_in(out / "generated", by_parts=num_parts > 0)]
        with staged(out, stale) as draft:
            draft.mkdir()
            save_model(model, draft / "model.npz")
            write_sample(draft / "generated")
            (draft / "metrics.json").write_text(to_json(_metrics(result), indent=1) + "\n", encoding="ascii")
            (draft / "report.html").write_text(page, encoding="utf-8")
    print_summary(values, data, result)


def _division(values: Flags, num_parts: int) -> Division:
    """The sample gets as many parts as the data, and up to a few more, so that every process has as many."""
    team = all_processes() if find_generator(values.model).divides else ALONE
    wanted = 1 if values.epsilon else max(num_parts, 1)  # a private sample may not give even that number away
    return Division(next_multiple(wanted, team.size), team)


def _example(values: Flags) -> Hypergraph:
    if values.attributes or values.columns:
        raise InputError("--attributes and --columns need DATA; name the file of hyperedges")
    return with_notes(example(), ["no DATA was given, so this is the built-in example: it is synthetic"])


def _metrics(result: Assessment) -> dict[str, Any]:
    ours, reference, evidence = summarize(result.measures), summarize(result.reference_measures), result.evidence
    guarantee = guarantee_of(result.model.settings)
    return {
        **({"privacy": {"caution": _UNPROTECTED, "model": guarantee.as_record()}} if guarantee else {}),
        **result.measures[0],
        "mean": ours[0],
        "deviation": ours[1],
        "samples": result.measures,
        "reference": {"model": REFERENCE, "mean": reference[0], "deviation": reference[1]},
        "absent": result.absent,
        "associations": {name: effect._asdict() for name, effect in evidence.associations.effects().items()},
        "effects": {name: effect._asdict() for name, effect in evidence.effects(MOST_COLUMNS).items()},
        **({"validation": as_record(result.validation)} if result.validation else {}),
    }


def _import_renderer() -> Callable[[Assessment, str, int], str]:
    """Matplotlib is slow to import, and no other command needs it."""
    from noah_jax.report.html.markup import warm_up
    from noah_jax.report.html.page import render_report

    warm_up()
    return render_report
