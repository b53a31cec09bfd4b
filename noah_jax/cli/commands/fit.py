"""``noah fit``, and the fit with a checkpoint that ``noah run`` shares."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax

from noah_jax.base.errors import InputError, printable
from noah_jax.cli.flags import Flags
from noah_jax.cli.reading import read_for_fit
from noah_jax.cli.targets import checked_by_first, inputs_of, target_of
from noah_jax.cli.values import given_settings
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.writing.replacing import check_named
from noah_jax.jobs.fit import OnProgress
from noah_jax.jobs.fit import fit as fit_model
from noah_jax.jobs.storage.model_file import save_model
from noah_jax.models.interface import Model
from noah_jax.report.privacy import FIT_HOLDS, OF_FIT, privacy_sentences
from noah_jax.report.text import paragraph
from noah_jax.training.devices import all_devices

_OTHER_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".hif", ".html", ".xlsx", ".parquet", ".gz")


def fit(values: Flags, data: str) -> None:
    out, inputs = target_of(values), inputs_of(values, data)
    checked_by_first(lambda: check_named(out, "model file", inputs))
    if out.suffix.lower() in _OTHER_ENDINGS:
        raise InputError(f"{out}: a model file is no {out.suffix} file; let --out end in .npz")
    with fitted(values, read_for_fit(values, data, values.model), out, [values.model]) as (model,):
        if jax.process_index() == 0:
            save_model(model, out)
    if jax.process_index() == 0:
        history = model.loss_history
        steps = f" in {len(history)} steps, loss {history[0]:.6g} to {model.loss:.6g}" if len(history) else ""
        print(printable(f"Fitted {model.name}{steps}; wrote {out}"), FIT_HOLDS, sep="\n")
        if sentences := privacy_sentences(model, OF_FIT):
            print(paragraph(sentences))


@contextlib.contextmanager
def fitted(values: Flags, real: Hypergraph, out: Path, names: Sequence[str]) -> Iterator[list[Model]]:
    """Fits with checkpoints beside the output, and removes those once the caller has saved the result."""
    paths = [Path(f"{out.resolve()}{f'.{name}' * (index > 0)}.checkpoint.npz") for index, name in enumerate(names)]
    key, found = jax.random.key(values.seed), list(map(_signature, paths))

    def fit_one(index: int, progress: OnProgress | None) -> Model:
        name, path = names[index], paths[index]
        resume = values.resume and (path.exists() or not any(found))  # a short fit may have left none
        return fit_model(
            key,
            real,
            name,
            checkpoint=path,
            resume=resume,
            mesh=all_devices(),
            progress=progress,
            **given_settings(values),
        )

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


def _side_by_side(fit_one: Callable[[int, OnProgress | None], Model], count: int) -> list[Model]:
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
