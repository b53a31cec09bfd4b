"""What `noah run` prints: the table of measures, how to read it, and what to do next."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from noah_jax.base.errors import printable
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.jobs.absent import shown_measures
from noah_jax.jobs.evaluate import summarize
from noah_jax.jobs.run import Assessment
from noah_jax.models.names import REFERENCE
from noah_jax.report.privacy import OF_RUN, RUN_HOLDS, privacy_sentences
from noah_jax.report.text import format_table, measure_rows, paragraph
from noah_jax.report.validation import validation_rows
from noah_jax.report.verdict import verdict_on

_HOW_TO_READ = (
    "Smaller is closer to the real data, and the attribute-blind column shows what a generator that ignores the "
    "attributes achieves."
)


def print_summary(values: Flags, data: str | None, result: Assessment) -> None:
    summaries = list(map(summarize, (*result.measures_by_model.values(), result.reference_measures)))
    rows = measure_rows(shown_measures(result.real, summaries[0][0]), summaries, result.absent)
    print(format_table([["measure", *result.measures_by_model, f"{REFERENCE} (attribute-blind)", ""], *rows]))
    if result.validation:
        print("\n" + format_table(validation_rows(result.validation, result.model.name)))
    print(printable(f"Open {Path(values.out) / 'report.html'}"), RUN_HOLDS, sep="\n", end="\n\n")
    verdict = verdict_on(result)
    print(paragraph([_HOW_TO_READ, *verdict.sentences]))
    if verdict.to_try:
        out = Path(values.out)
        named = out.resolve() if out.name in ("", "..") else out
        print("Try next:", _command("run", data, values, {"model": verdict.to_try, "out": f"{named}-next"}))
    elif data and not (verdict.is_good or result.real.census.is_large):
        print("To rank every generator on this data, try:", _command("compare", data, values, {}))
    if sentences := privacy_sentences(result.model, OF_RUN):
        print("", paragraph(sentences), sep="\n")


def _command(name: str, data: str | None, values: Flags, changed: Mapping[str, str]) -> str:
    """One that reads the data as this run has, quoted for a shell."""
    relevant = (*read_options(values), "affinity", "seed")
    kept = [flag for flag in relevant if values[flag].present and flag not in changed]
    words = [values[flag].serialize() for flag in kept] + [f"--{flag}={value}" for flag, value in changed.items()]
    return printable(shlex.join(["noah", name, *filter(None, [data]), *words]))
