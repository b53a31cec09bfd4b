"""The table of formats, and the choice among them."""

from collections.abc import Callable
from typing import NamedTuple

from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.file import File
from noah_jax.io.formats import (
    ahorn,
    authors,
    contacts,
    cornell,
    hif,
    hmetis,
    hypergraphx,
    incidence,
    lines,
    lists,
    named,
    pairs,
    pajek,
    pyg,
    table,
    xgi,
)
from noah_jax.io.formats.claims import Claim
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.options import ReadOptions
from noah_jax.io.writing.events import EVENTS_FILE, is_events_header


class Format(NamedTuple):
    claim: Callable[[File], Claim | None]
    read: Callable[[File], Source]


# By the name that --format takes. The first that is certain of a file reads it, or else the first that
# has advice refuses it.
FORMATS = {
    "authors": Format(authors.claim, authors.read),
    "cornell": Format(cornell.claim_labelled, cornell.read_labelled),
    "simplices": Format(cornell.claim_simplices, cornell.read_simplices),
    "pajek": Format(pajek.claim, pajek.read),
    "ahorn": Format(ahorn.claim, ahorn.read),
    "xgi": Format(xgi.claim, xgi.read),
    "hypergraphx": Format(hypergraphx.claim, hypergraphx.read),
    "pyg": Format(pyg.claim, pyg.read),
    "lists": Format(lists.claim, lists.read),
    "hif": Format(hif.claim, hif.read),
    "gmt": Format(named.claim_gmt, named.read_gmt),
    "hmetis": Format(hmetis.claim, hmetis.read),
    "incidence": Format(incidence.claim, incidence.read),
    "contacts": Format(contacts.claim, contacts.read),
    "pairs": Format(pairs.claim, pairs.read),
    "table": Format(table.claim, table.read),
    "counted": Format(named.claim_counted, named.read_counted),
    "named": Format(named.claim, named.read),
    "lines": Format(lines.claim, lines.read),
}
_LAYOUTS = ("authors", "cornell", "simplices")
OR_AS_LINES = "; if each line is a hyperedge, use --format=lines"


def read_source(file: File) -> Source:
    name = file.options.format or _implied(file) or detect(file)
    if name not in FORMATS:
        raise InputError(f"--format is {excerpt(name)}; choose from {', '.join(FORMATS)}")
    source = FORMATS[name].read(file)
    return source._replace(labelled=_with_our_marks(file, source.labelled)) if name in ("authors", "lines") else source


def _with_our_marks(file: File, labelled: LabelledEdges) -> LabelledEdges:
    """Lines have no room for times and weights, so we write those into a table beside them."""
    is_layout = file.name in (authors.EDGE_FILE, authors.BY_ID_FILE)
    events = file.beside(EVENTS_FILE if is_layout else f"{file.name.rpartition('.')[0]}.{EVENTS_FILE}")
    if events is None:
        return labelled
    if not (file.is_ours and events.is_ours):
        file.note(f"ignored {events.name}, which may hold other hyperedges; name that file to read it")
        return labelled
    events.options = ReadOptions(time_column=file.options.time_column, weight_column=file.options.weight_column)
    marked = table.read(events).labelled
    return labelled._replace(times=marked.times, weights=marked.weights)


def _implied(file: File) -> str | None:
    """By flags that only one format takes."""
    if file.options.edge_column or file.options.node_column:
        return "table"
    return file.options.rows and ("pajek" if pajek.claim(file) else "incidence")


def detect(file: File) -> str:
    """The name of the one format that the file can have."""
    if file.is_ours and (file.parquet or any(map(is_events_header, file.head[:1]))):
        return "table"
    if file.is_ours and file.document is None:
        return "authors" if file.name == authors.EDGE_FILE and file.beside(authors.NAMES_FILE) else "lines"
    doubts = []
    for name, candidate in FORMATS.items():
        claim = None if name in _LAYOUTS and file.options.delimiter else candidate.claim(file)
        if claim and claim.is_certain:
            if claim.advice:
                raise InputError(f"{file.path}: {claim.advice}")
            return name
        doubts += [claim.advice] if claim else []
    if doubts:
        raise InputError(f"{file.path}: {doubts[0]}{OR_AS_LINES}")
    return "lines"
