"""``noah validate``, and the validation that ``noah run --validate`` shares."""

import jax

from noah_jax.cli.flags import Flags
from noah_jax.cli.values import given_settings, read_options
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.io.read import read
from noah_jax.jobs.evidence import validate as job
from noah_jax.jobs.evidence.validate import Validation
from noah_jax.report.text import format_table, to_json
from noah_jax.report.validation import validation_rows


def validate(values: Flags, data: str) -> None:
    found = validation_of(values, read(data, **read_options(values)), values.model)
    if values.json:
        print(to_json(as_record(found)))
        return
    print(format_table(validation_rows(found, values.model)))
    print(f"\nFitted on 80% of the distinct hyperedges, with {found.num_unseen:,} held out; ± is between samples.")


def validation_of(values: Flags, real: Hypergraph, model: str) -> Validation:
    options = {
        "samples": values.samples or job.DEFAULT_SAMPLES,
        "independent": values.independent,
        **given_settings(values),
    }
    return job.validate(jax.random.key(values.seed), real, model, **options)


def as_record(validation: Validation) -> dict[str, object]:
    """The generator's means at the top level, and the rest by name."""
    return {**validation.mean, **{name: part for name, part in validation._asdict().items() if name != "mean"}}
