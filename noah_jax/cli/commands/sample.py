"""``noah sample``."""

import collections
import functools
from pathlib import Path

import jax

from noah_jax.base.errors import InputError, printable
from noah_jax.base.keys import with_further_keys
from noah_jax.base.team import all_processes
from noah_jax.cli.flags import Flags
from noah_jax.cli.targets import checked_by_first, target_of
from noah_jax.cli.values import by_column
from noah_jax.data.large.shares import Division
from noah_jax.io.options import ReadOptions
from noah_jax.io.parts.writing import drafted
from noah_jax.io.read import read_population
from noah_jax.io.writing.staging import staged
from noah_jax.io.writing.write import Extras, check_sample, is_folder_path, places_of, table_beside, write_samples
from noah_jax.jobs.generate import Changes, generate_share, make_plan
from noah_jax.jobs.samples import with_guarantee
from noah_jax.jobs.storage.model_file import load_model
from noah_jax.models.interface import Request
from noah_jax.report.privacy import OF_SAMPLE, privacy_sentences
from noah_jax.report.text import paragraph
from noah_jax.training.devices import all_devices


def sample(values: Flags, model_file: str) -> None:
    out, model = target_of(values), load_model(model_file)
    if values.parts and not is_folder_path(out):
        raise InputError(f"{out}: names a file, but --parts writes a folder; drop its ending")
    if values.parts and values.samples:
        raise InputError("--parts writes one sample; drop --samples, and run it again with another --seed")
    extras = Extras(
        values.num_nodes is not None, [Path(path) for path in (model_file, values.attributes) if path], values.samples
    )
    stale = functools.partial(check_sample, out, with_guarantee(model.nodes, model), extras, bool(values.parts))
    checked_by_first(stale)
    options = ReadOptions(values.attributes, id_column=values.id_column, encoding=values.encoding)
    changes = Changes(
        nodes=read_population(model.nodes, options) if values.attributes else None,
        num_nodes=values.num_nodes,
        keep_sizes=values.keep_sizes,
        homophily=by_column(values, "homophily"),
        effect=by_column(values, "effect"),
    )
    request = Request(values.num_edges, values.independent, all_devices())
    keys, is_first = with_further_keys(jax.random.key(values.seed), values.samples or 1), jax.process_index() == 0
    plans = (make_plan(key, model, request, changes) for key in keys)
    if values.parts:
        with drafted(out, division := Division(values.parts, all_processes())) as parts:
            parts.write(generate_share(keys[0], model, request, changes, division))
            if is_first:
                with staged(out, stale()) as draft:
                    parts.move_to(draft)
    elif is_first:
        write_samples(plans, out, extras, stale())
    else:
        collections.deque((chunk for plan in plans for chunk in plan.chunks), maxlen=0)  # its share for the first
    if is_first:
        first, *others = places_of(out, values.samples)
        table = table_beside(first) if extras.has_new_nodes and not others else None
        print(printable(f"Wrote {first}" + (f" to {others[-1]}" if others else f" and {table}" if table else "")))
        if sentences := privacy_sentences(model, OF_SAMPLE):
            print(paragraph(sentences))
