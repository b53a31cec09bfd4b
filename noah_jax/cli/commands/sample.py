"""``noah sample``."""

import collections
from pathlib import Path

import jax
from jaxtyping import PRNGKeyArray

from noah_jax.base.errors import InputError, printable
from noah_jax.base.team import all_processes
from noah_jax.cli.targets import checked_target
from noah_jax.cli.values import Flags, by_column
from noah_jax.data.large.shares import Division
from noah_jax.io.formats.folders.authors import ATTRIBUTE_FILE, EDGE_FILE, NODES_FILE
from noah_jax.io.options import ReadOptions
from noah_jax.io.parts.writing import drafted
from noah_jax.io.read import read_population
from noah_jax.io.writing.replacing import check_replaceable, stale_in
from noah_jax.io.writing.staging import check_target, staged
from noah_jax.io.writing.write import is_folder_path, table_beside, write_chunks
from noah_jax.jobs.generate import Changes, generate_share, make_plan
from noah_jax.jobs.storage.model_file import load_model
from noah_jax.models.interface import Model, Request
from noah_jax.report.privacy import OF_SAMPLE, privacy_sentences
from noah_jax.report.text import paragraph
from noah_jax.training.devices import all_devices


def sample(values: Flags, model_file: str) -> None:
    inputs = [Path(path) for path in (model_file, values.attributes) if path]
    is_folder = is_folder_path(Path(values.out or ""))
    if values.parts and not is_folder:
        raise InputError(f"{values.out}: names a file, but --parts writes a folder; drop its ending")
    out = checked_target(values, inputs, (EDGE_FILE, ATTRIBUTE_FILE, NODES_FILE) if is_folder else ())
    # Lines of ids say nothing of nodes that nobody has seen yet, so those get a table beside the lines.
    table = None if values.num_nodes is None else table_beside(out)
    if table:
        check_target(table, inputs, is_folder=False)

    model = load_model(model_file)
    options = ReadOptions(values.attributes, id_column=values.id_column, encoding=values.encoding)
    changes = Changes(
        nodes=read_population(model.nodes, options) if values.attributes else None,
        num_nodes=values.num_nodes,
        keep_sizes=values.keep_sizes,
        homophily=by_column(values, "homophily"),
        effect=by_column(values, "effect"),
    )
    request = Request(values.num_edges, values.independent, all_devices())
    key = jax.random.key(values.seed)
    if values.parts:
        notes = _write_parts(key, model, request, changes, out, Division(values.parts, all_processes()))
    else:
        nodes, chunks, notes = make_plan(key, model, request, changes)
        if jax.process_index() == 0:
            write_chunks(nodes, chunks, out, table)
        collections.deque(chunks, maxlen=0)  # any other process draws its share for the first
    if jax.process_index() == 0:
        print(*notes, printable(f"Wrote {out} and {table}" if table else f"Wrote {out}"), sep="\n")
        if sentences := privacy_sentences(model, OF_SAMPLE):
            print(paragraph(sentences))


def _write_parts(
    key: PRNGKeyArray, model: Model, request: Request, changes: Changes, out: Path, division: Division
) -> tuple[str, ...]:
    """Gives the sample's notes."""
    check_replaceable(out, by_parts=True)
    with drafted(out, division) as parts:
        parts.write(share := generate_share(key, model, request, changes, division))
        if jax.process_index() == 0:
            with staged(out, stale_in(out, by_parts=True)) as draft:
                parts.move_to(draft)
    return share.notes
