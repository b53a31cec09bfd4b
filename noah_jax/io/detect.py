"""The table of formats, and the choice among them."""

from collections.abc import Callable
from typing import NamedTuple

from noah_jax.base.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.file import Claim, File, Sureness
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
    memberships,
    named,
    pairs,
    pyg,
    xgi,
)


class Format(NamedTuple):
    claim: Callable[[File], Claim | None]
    read: Callable[[File], Source]


# By the name that --format takes. Of two that are equally sure, the earlier wins.
FORMATS = {
    "authors": Format(authors.claim, authors.read),
    "cornell": Format(cornell.claim_labelled, cornell.read_labelled),
    "simplices": Format(cornell.claim_simplices, cornell.read_simplices),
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


def read_source(file: File) -> Source:
    """Reads a file as the user says, or as the format that is surest of it."""
    options = file.options
    name = options.format or ("table" if options.edge_column or options.node_column else options.rows and "incidence")
    if name and name not in FORMATS:
        raise InputError(f"--format is {excerpt(name)}; choose from {', '.join(FORMATS)}")
    return FORMATS[name or _detect(file)].read(file)


def _detect(file: File) -> str:
    claims: dict[str, Claim] = {}
    for name, candidate in FORMATS.items():
        if not (name in _LAYOUTS and file.options.delimiter) and (claim := candidate.claim(file)):
            claims[name] = claim
            if claim.sureness == Sureness.CERTAIN:
                break
    name = max(claims, key=lambda name: claims[name].sureness)
    sureness, advice = claims[name]
    if advice:
        otherwise = "" if sureness == Sureness.CERTAIN else "; if each line is a hyperedge, use --format=lines"
        raise InputError(f"{file.path}: {advice}{otherwise}")
    if sureness < Sureness.CERTAIN and (doubts := [claim.advice for claim in claims.values() if claim.advice]):
        file.note(f"read one hyperedge per line, but {doubts[0]}; --format=lines confirms it")
    return name
