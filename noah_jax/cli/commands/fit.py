"""``noah fit``, and the fit with a checkpoint that ``noah run`` shares."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax

from noah_jax.base.errors import InputWarning, excerpt, printable
from noah_jax.cli.reading import read_for_fit
from noah_jax.cli.targets import checked_target, inputs_of
from noah_jax.cli.values import Flags, given_settings
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.jobs.fit import fit_for
from noah_jax.jobs.storage.model_file import save_model
from noah_jax.models.interface import Model, Request
from noah_jax.models.table import find_generator
from noah_jax.report.privacy import OF_FIT, privacy_sentences
from noah_jax.report.text import paragraph
from noah_jax.training.devices import all_devices


def fit(values: Flags, data: str) -> None:
    out = checked_target(values, inputs_of(values, data))
    with fitted(values, read_for_fit(values, data), out) as model:
        if jax.process_index() == 0:
            save_model(model, out)
            history = model.loss_history
            steps = f" in {len(history)} steps, loss {history[0]:.6g} to {model.loss:.6g}" if len(history) else ""
            print(printable(f"Fitted {model.name}{steps}; wrote {out}"))
            if sentences := privacy_sentences(model, OF_FIT):
                print(paragraph(sentences))


@contextlib.contextmanager
def fitted(values: Flags, real: Hypergraph, out: Path, request: Request | None = None) -> Iterator[Model]:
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
