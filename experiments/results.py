"""The saved results in ``docs/results/csv`` and the paper's tables, as the manual's tables read and show them."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from absl import flags

from noah_jax.metrics.interplay import INTERPLAY
from noah_jax.report.text import format_measure

ROOT = Path(__file__).resolve().parents[1]
PAPER = {
    "contact_workspace": "Workspace",
    "contact_highschool": "High School",
    "reviews_bluesmusic": "Music",
    "reviews_madisonrestaurant": "Restaurant",
    "reviews_vegasbar": "Bar",
    "cora_coauth": "Cora",
    "citeseer_cite": "Citeseer",
}
NAMES = {
    **PAPER,
    "walmart_trips": "Walmart",
    "shapes/movielens_ratings": "MovieLens",
    "shapes/senate_committees": "Senate committees",
    "algebra_questions": "Algebra",
    "typed/airline_airports": "Airports",
    "typed/ecoli_reactions": "E. coli",
    "typed/contact_hospital": "Hospital",
    "typed/coraml_cite": "Cora-ML",
    "typed/email_eu": "email-Eu",
    "typed/ndc_classes": "NDC-classes",
    "timed/highschool_2013": "High School",
    "timed/office_2015": "Office",
    "timed/hospital": "Hospital",
    "timed/enron_mail": "Enron",
    "formats/hycosbm_highschool": "High School",
}

Record = dict[str, str]
Table = list[list[str]]


def read(name: str, folder: Path = ROOT / "docs/results/csv") -> list[Record]:
    with (folder / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def by_model(name: str, dataset: str, measures: Sequence[str]) -> dict[str, np.ndarray]:
    """Our figures (``comparison``) or the paper's (``published``), from the folder that `tables` is given."""
    if name == "published":
        table = "interplay" if measures[0] in INTERPLAY else "structure"
        records = read(table, Path(flags.FLAGS.published or "."))
    else:
        records = read(name)
    rows = (row for row in records if row["dataset"] == dataset)
    return {row["model"]: np.array([float(row[measure]) for measure in measures]) for row in rows}


def geometric_mean(values: Iterable) -> float:
    return float(np.exp(np.log(list(values)).mean()))


def short(value: float | str) -> str:
    try:
        return format_measure(float(value), np.nan) if float(value) >= 0 else f"{float(value):z.2f}"
    except ValueError:
        return NAMES.get(str(value), str(value))


def as_it_is(name: str, *header: str) -> Table:
    return [list(header), *([short(value) for value in row.values()] for row in read(name))]
