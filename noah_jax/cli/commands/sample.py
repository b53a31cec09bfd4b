"""``noah sample``."""

import collections
from pathlib import Path

import jax

from noah_jax.base.errors import printable
from noah_jax.cli.targets import checked_target
from noah_jax.cli.values import Flags, by_column
from noah_jax.io.formats.folders.authors import ATTRIBUTE_FILE, EDGE_FILE, NODES_FILE
from noah_jax.io.options import ReadOptions
from noah_jax.io.read import read_population
from noah_jax.io.writing.staging import check_target
from noah_jax.io.writing.write import is_folder_path, table_beside, write_chunks
from noah_jax.jobs.generate import Changes, make_plan
from noah_jax.jobs.storage.model_file import load_model
from noah_jax.models.interface import Request
from noah_jax.report.privacy import OF_SAMPLE, privacy_sentences
from noah_jax.report.text import paragraph
from noah_jax.training.devices import all_devices


def sample(values: Flags, model_file: str) -> None:
    inputs = [Path(path) for path in (model_file, values.attributes) if path]
    is_folder = is_folder_path(Path(values.out or ""))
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
    nodes, chunks, notes = make_plan(jax.random.key(values.seed), model, request, changes)
    if jax.process_index() == 0:
        write_chunks(nodes, chunks, out, table)
        print(*notes, printable(f"Wrote {out} and {table}" if table else f"Wrote {out}"), sep="\n")
        if sentences := privacy_sentences(model, OF_SAMPLE):
            print(paragraph(sentences))
    else:
        collections.deque(chunks, maxlen=0)  # draws this process's share
