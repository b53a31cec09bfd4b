"""The commands that write files: run, fit, sample and download."""

import collections
import concurrent.futures
import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import jax

import noah_jax
from noah_jax.base.errors import InputError, InputWarning, excerpt, printable
from noah_jax.cli.evidence import as_record, validation_of
from noah_jax.cli.flags import Flags, by_column, given_settings, read_options
from noah_jax.cli.inspecting import to_json, wants_structure
from noah_jax.cli.summary import print_summary
from noah_jax.io import download as datasets
from noah_jax.io.formats.folders.authors import (
    ATTRIBUTE_FILE,
    BY_ID_FILE,
    EDGE_FILE,
    NAMES_FILE,
    NODES_FILE,
    check_replaceable,
)
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import input_files, read_population, with_notes
from noah_jax.io.writing.staging import check_target, staged
from noah_jax.io.writing.write import is_folder_path, table_beside, write_chunks
from noah_jax.jobs.evaluate import summarize
from noah_jax.jobs.fit import fit_for
from noah_jax.jobs.generate import make_plan
from noah_jax.jobs.run import MOST_COLUMNS, Assessment, assess, default_num_samples
from noah_jax.models.interface import Request
from noah_jax.models.table import REFERENCE, find_generator
from noah_jax.training.devices import all_devices

_RUN_OUTPUTS = ("model.npz", "generated", "metrics.json", "report.html")


def run(values: Flags, data: str | None = None) -> None:
    out = _target(values, _inputs(values, data), _RUN_OUTPUTS)
    check_replaceable(out / "generated")
    if data is None:
        if values.attributes or values.columns:
            raise InputError("--attributes and --columns need DATA; name the file of hyperedges")
        real = with_notes(noah_jax.example(), ["no DATA was given, so this is the built-in example: it is synthetic"])
    else:
        real = noah_jax.read(data, **read_options(values))
    renderer = concurrent.futures.ThreadPoolExecutor(1).submit(_import_renderer)  # while XLA compiles the fit
    validation = validation_of(values, real) if values.validate else None
    request = Request(values.num_edges, values.independent, all_devices())
    with _fitted(values, real, out, request) as model:
        count = values.samples or default_num_samples(real)
        result = assess(
            jax.random.key(values.seed), real, model, count, request, wants_structure(values, real), validation
        )
        if jax.process_index() > 0:
            return
        ours, reference = summarize(result.measures), summarize(result.reference_measures)
        source = "the synthetic example" if data is None else Path(data).resolve().name
        metrics = {
            **result.measures[0],
            "mean": ours[0],
            "deviation": ours[1],
            "samples": result.measures,
            "reference": {"model": REFERENCE, "mean": reference[0], "deviation": reference[1]},
            "absent": result.absent,
            "associations": {name: effect._asdict() for name, effect in result.evidence.associations.effects().items()},
            "effects": {name: effect._asdict() for name, effect in result.evidence.effects(MOST_COLUMNS).items()},
            **({"validation": as_record(validation)} if validation else {}),
        }
        render_report = renderer.result()
        with staged(out, [f"generated/{BY_ID_FILE}"]) as draft:
            draft.mkdir()
            noah_jax.save_model(model, draft / "model.npz")
            noah_jax.write(result.generated, draft / "generated")
            (draft / "metrics.json").write_text(to_json(metrics, indent=1) + "\n", encoding="ascii")
            (draft / "report.html").write_text(render_report(result, source, values.seed), encoding="utf-8")
    print_summary(values, data, result)


def fit(values: Flags, data: str) -> None:
    out = _target(values, _inputs(values, data))
    with _fitted(values, noah_jax.read(data, **read_options(values)), out) as model:
        if jax.process_index() == 0:
            noah_jax.save_model(model, out)
            history = model.loss_history
            steps = f" in {len(history)} steps, loss {history[0]:.6g} to {model.loss:.6g}" if len(history) else ""
            print(printable(f"Fitted {model.name}{steps}; wrote {out}"))


def sample(values: Flags, model_file: str) -> None:
    inputs = [Path(path) for path in (model_file, values.attributes) if path]
    out = _target(
        values, inputs, (EDGE_FILE, ATTRIBUTE_FILE, NODES_FILE) if is_folder_path(Path(values.out or "")) else ()
    )
    # Lines of ids say nothing of nodes that nobody has seen yet.
    if table := values.num_nodes is not None and table_beside(out):
        check_target(table, inputs, is_folder=False)
    model, key = noah_jax.load_model(model_file), jax.random.key(values.seed)
    options = ReadOptions(values.attributes, id_column=values.id_column, encoding=values.encoding)
    nodes, chunks, notes = make_plan(
        key,
        model,
        Request(values.num_edges, values.independent, all_devices()),
        read_population(model.nodes, options) if values.attributes else None,
        values.num_nodes,
        values.keep_sizes,
        by_column(values, "homophily"),
        by_column(values, "effect"),
    )
    if jax.process_index() == 0:
        write_chunks(nodes, chunks, out, table or None)
        print(*notes, printable(f"Wrote {out}" + (f" and {table}" if table else "")), sep="\n")
    else:
        collections.deque(chunks, maxlen=0)  # draws this process's share


def download(values: Flags, name: str) -> None:
    print(datasets.download(name, Path(values.out or datasets.cache_folder() / "datasets"), values.base_url))


def _import_renderer() -> Callable[[Assessment, str, int], str]:
    """Matplotlib is slow to import, and no other command needs it."""
    from noah_jax.report.markup import warm_up
    from noah_jax.report.page import render_report

    warm_up()
    return render_report


def _inputs(values: Flags, data: str | None) -> list[Path]:
    if data is None:
        return []
    edge_file, table_file = input_files(Path(data), ReadOptions(**read_options(values)))
    # The layouts of several files keep their other parts beside the hyperedges.
    return [edge_file, table_file or edge_file, *edge_file.parent.glob("*.txt*"), edge_file.parent / NAMES_FILE]


def _target(values: Flags, inputs: list[Path], contents: tuple[str, ...] = ()) -> Path:
    """A file, or else a folder that gets ``contents``."""
    if not values.out:
        raise InputError("--out is missing; say where to write")
    out = Path(values.out)
    check_target(out, inputs, is_folder=bool(contents), contents=contents)
    return out


@contextlib.contextmanager
def _fitted(
    values: Flags, real: noah_jax.Hypergraph, out: Path, request: Request | None = None
) -> Iterator[noah_jax.Model]:
    """Fits with a checkpoint beside the output, and removes that once the caller has saved the result."""
    checkpoint = Path(f"{out.resolve()}.checkpoint.npz")
    key, settings = jax.random.key(values.seed), given_settings(values)
    numbers = [column.name for column in real.columns if column.is_numeric]
    if numbers and values.affinity is None and "affinity" in find_generator(values.model).settings:
        text = f"numbers such as {excerpt(numbers[0])} are cut into bits; --affinity=native models them as they are"
        warnings.warn(text, InputWarning, 1)
    found = _signature(checkpoint)
    try:
        yield fit_for(request, key, real, values.model, settings, checkpoint, values.resume, all_devices())
    except KeyboardInterrupt:
        if _signature(checkpoint) != found or (found and values.resume):
            print(printable(f"noah: kept {checkpoint}; add --resume to continue"), file=sys.stderr)
        raise
    # One that this fit has neither resumed nor written is another fit's.
    if jax.process_index() == 0 and (values.resume or _signature(checkpoint) != found):
        checkpoint.unlink(missing_ok=True)


def _signature(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
