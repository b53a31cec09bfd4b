"""The table of formats, and the choice among them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.file import File
from noah_jax.io.formats import (
    ahorn,
    authors,
    cornell,
    hif,
    hmetis,
    hypergraphx,
    incidence,
    lines,
    links,
    lists,
    named,
    pajek,
    pyg,
    table,
    xgi,
)
from noah_jax.io.formats.claims import Claim, refusal
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.options import ReadOptions
from noah_jax.io.writing.events import EVENTS_FILE, is_events_header


class Format(NamedTuple):
    claim: Callable[[File], Claim | None]
    read: Callable[[File], Source]
    flags: Sequence[str] = ()  # those of `_LAYOUT_FLAGS` that it obeys


_OF_LINES, _OF_TABLES = ("header", "padding"), ("edge_column", "node_column", "header", "padding")
_LAYOUT_FLAGS = (*_OF_TABLES, "rows")

# By the name that --format takes. The first that is certain of a file reads it, or else the first that
# has advice refuses it.
FORMATS = {
    "authors": Format(authors.claim, authors.read, _OF_LINES),
    "cornell": Format(cornell.claim_labelled, cornell.read_labelled, _OF_LINES),
    "simplices": Format(cornell.claim_simplices, cornell.read_simplices),
    "pajek": Format(pajek.claim, pajek.read, ["rows"]),
    "ahorn": Format(ahorn.claim, ahorn.read),
    "xgi": Format(xgi.claim, xgi.read),
    "hypergraphx": Format(hypergraphx.claim, hypergraphx.read),
    "pyg": Format(pyg.claim, pyg.read),
    "lists": Format(lists.claim, lists.read),
    "hif": Format(hif.claim, hif.read),
    "gmt": Format(named.claim_gmt, named.read_gmt, ["padding"]),
    "hmetis": Format(hmetis.claim, hmetis.read),
    "incidence": Format(incidence.claim, incidence.read, ["edge_column", "node_column", "header", "rows"]),
    "contacts": Format(links.claim_contacts, links.read_contacts, ["node_column", *_OF_LINES]),
    "pairs": Format(links.claim_pairs, links.read_pairs, _OF_TABLES),
    "table": Format(table.claim, table.read, _OF_TABLES),
    "counted": Format(named.claim_counted, named.read_counted, _OF_LINES),
    "named": Format(named.claim, named.read, _OF_LINES),
    "lines": Format(lines.claim, lines.read, _OF_LINES),
}
_LAYOUTS = ("authors", "cornell", "simplices")
OR_AS_LINES = "; if each line is a hyperedge, use --format=lines"


def read_source(file: File) -> Source:
    name = file.options.format or _implied(file) or detect(file)
    if name not in FORMATS:
        raise InputError(f"--format is {excerpt(name)}; choose from {', '.join(FORMATS)}")
    for flag in _LAYOUT_FLAGS:
        if getattr(file.options, flag) and flag not in FORMATS[name].flags:
            raise InputError(f"{file.path}: is read as {name}, which takes no --{flag}; drop that, or give --format")
    source = FORMATS[name].read(file)._replace(may_have_fillers="padding" in FORMATS[name].flags and not file.is_ours)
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
    if file.options.rows:
        return "pajek" if pajek.claim(file) else "incidence"
    return "table" if file.options.edge_column or file.options.node_column else None


def detect(file: File) -> str:
    """The name of the one format that the file can have."""
    if file.is_ours and file.document is None:
        if file.parquet or any(map(is_events_header, file.head[:1])):
            return "table"
        return "authors" if file.name == authors.EDGE_FILE and file.beside(authors.NAMES_FILE) else "lines"
    doubts = []
    for name, candidate in FORMATS.items():
        claim = None if name in _LAYOUTS and file.options.delimiter else candidate.claim(file)
        if claim and claim.is_certain:
            if claim.advice:
                raise refusal(file, claim.advice)
            return name
        doubts += [claim.advice] if claim else []
    if doubts:
        raise refusal(file, doubts[0] + OR_AS_LINES)
    return "lines"
