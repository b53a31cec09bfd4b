"""The table of formats, and the choice among them."""

from collections.abc import Callable
from typing import NamedTuple

from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.rows import QuotingError, Rows
from noah_jax.io.formats.folders import authors, cornell
from noah_jax.io.formats.json import hif, hypergraphx, lists, xgi
from noah_jax.io.formats.tables import contacts, incidence, memberships, pairs, pyg
from noah_jax.io.formats.text import ahorn, hmetis, lines, named, pajek
from noah_jax.io.recognition.claims import Claim, Sureness
from noah_jax.io.streaming.blocks import NotStreamable


class Format(NamedTuple):
    claim: Callable[[File], Claim | None]
    read: Callable[[File], Source]


# By the name that --format takes. Of two that are equally sure, the earlier wins.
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
    "table": Format(memberships.claim, memberships.read),
    "named": Format(named.claim, named.read),
    "lines": Format(lines.claim, lines.read),
}
_LAYOUTS = ("authors", "cornell", "simplices")
_STREAMED = ("authors", "cornell", "table", "lines")


def read_source(file: File) -> Source:
    """Reads a file as the user says, or as the format that is surest of it."""
    if file.is_streamed:
        num_notes = len(file.notes)
        try:
            if (name := _name_of(file)) in _STREAMED and (name == "table" or not file.is_parquet):
                return FORMATS[name].read(file)
            del file.notes[num_notes:]
        except NotStreamable as error:
            file.notes[num_notes:] = [f"read a long file whole, which takes more memory than streaming it: {error}"]
        file.stop_streaming()
    return FORMATS[_name_of(file)].read(file)


def _name_of(file: File) -> str:
    name = file.options.format or _implied(file) or ("table" if file.is_streamed and file.is_parquet else _detect(file))
    if name not in FORMATS:
        raise InputError(f"--format is {excerpt(name)}; choose from {', '.join(FORMATS)}")
    return name


def _implied(file: File) -> str | None:
    """By flags that only one format takes."""
    if file.options.edge_column or file.options.node_column:
        return "table"
    return file.options.rows and ("pajek" if pajek.claim(file) else "incidence")


def _detect(file: File) -> str:
    claims = _claims(file)
    name = max(claims, key=lambda name: claims[name].sureness)
    sureness, advice, doubt = claims[name]
    if advice:
        otherwise = "" if sureness == Sureness.CERTAIN else "; if each line is a hyperedge, use --format=lines"
        raise InputError(f"{file.path}: {advice}{otherwise}")
    doubts = [*(claim.advice for claim in claims.values() if claim.advice), *filter(None, [doubt])]
    if sureness < Sureness.CERTAIN and doubts:
        file.note(f"read one hyperedge per line, but {doubts[0]}; --format=lines confirms it")
        file.guess("the format", "--format=lines")
    return name


def _claims(file: File) -> dict[str, Claim]:
    claims: dict[str, Claim] = {}
    for name, candidate in FORMATS.items():
        try:
            claim = None if name in _LAYOUTS and file.options.delimiter else candidate.claim(file)
        except QuotingError:
            # Code and prose have quotation marks of their own, and mending those would not help.
            words = Rows(file.path, [line.split() for line in file.first_lines], [], " ")
            if foreign := lines.claim_of_foreign_text(file, words):
                return {"lines": foreign}
            raise
        if claim:
            claims[name] = claim
            if claim.sureness == Sureness.CERTAIN:
                break
    return claims
