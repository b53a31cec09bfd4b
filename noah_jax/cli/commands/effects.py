"""``noah effects``."""

from noah_jax.base.errors import InputError
from noah_jax.cli.flags import Flags
from noah_jax.cli.values import read_options
from noah_jax.io.read import read
from noah_jax.jobs.evidence.associations import find_associations
from noah_jax.report.effects import effect_notes, effect_rows, headline
from noah_jax.report.text import LISTED_ROWS, format_table, paragraph, to_json


def effects(values: Flags, data: str) -> None:
    if data.lower().endswith(".npz"):
        raise InputError(f"{data}: is a model file, and effects come from the data alone; name the data")
    real = read(data, **read_options(values))
    if real.num_attributes == 0:
        raise InputError(f"{data}: its nodes have no attributes; name a table of them with --attributes")
    found = find_associations(real)
    if values.json:
        print(to_json({name: effect.as_record() for name, effect in found.effects().items()}))
        return
    print(format_table(effect_rows(found, LISTED_ROWS)))
    if len(found.sources) > LISTED_ROWS:
        print(f"and {len(found.sources) - LISTED_ROWS:,} more with less evidence; --json lists all")
    print("", paragraph([headline(found, LISTED_ROWS)]), sep="\n")
    print("", paragraph(effect_notes(found, LISTED_ROWS)), sep="\n")
