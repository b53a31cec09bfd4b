"""Tables whose rows link two nodes: the *pairs* of a plain graph, and *contacts* ``t i j`` as SocioPatterns has them.

The hyperedges of contacts are the maximal cliques of each time.
"""

import dataclasses
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from noah_jax.data.hypergraph import natural_key
from noah_jax.data.ragged import Edges
from noah_jax.errors import InputError
from noah_jax.io.assemble import Source
from noah_jax.io.columns.dates import UNIX_TIME, UNIX_TIME_DIGITS, are_dates
from noah_jax.io.columns.table import has_word_above_numbers
from noah_jax.io.columns.values import parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim, refusal
from noah_jax.io.formats.table import Layout, laid_out, places_named, read_laid_out, split_names
from noah_jax.io.formats.table_signs import (
    has_one_width,
    numbers_members,
    title_rows,
    unclear_table,
)
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.marks import TIME, TIME_NAMES, WEIGHT
from noah_jax.io.rows import header_of

# A graph can have exponentially many cliques. Real contacts have about one per contact.
_MAX_CLIQUES_PER_CONTACT = 100
# Two people are in contact once at a time, so at least this share of the rows differ. An event's columns repeat.
_DISTINCT_ROWS = 0.75
# Both ends of a contact are people, so they share at least this part of their ids. Films and stars share fewer.
_SHARED_IDS = 1 / 8
# Sensors report at a fixed interval, such as every 20 seconds. Ids can have a smaller common step by chance.
_LEAST_INTERVAL = 5
_END_NAMES = ("source", "from", "src", "u", "i", "node1")
_KONECT = re.compile(r"\s*% ?a?sym\b")  # whose columns are `i j weight time`


def claim_pairs(file: File) -> Claim | None:
    if not (_KONECT.match(file.opening) and file.head and len(file.head[0]) > 2):
        return None
    return Claim("is a KONECT graph with weights or times; --format=pairs reads its links")


def claim_contacts(file: File) -> Claim | None:
    rows = file.head[_has_header(file.head) :]
    if len(rows) < 3 or len(rows[0]) < 3 or len(set(map(len, rows))) > 1:
        return None
    for column, place in ((0, "first"), (2, "third")):
        if _looks_like_time(rows, column) and has_one_width(file):
            return unclear_table(file, f"its {place} column looks like a time, as in a `t i j` contact list")
    return None


def read_pairs(file: File) -> Source:
    return Source(_links(file, are_contacts=False))


def read_contacts(file: File) -> Source:
    if file.options.weight_column:
        raise InputError(
            f"{file.path}: cliques of contacts have no weights; drop --weight_column, or use --format=pairs"
        )
    links, graphs = _links(file, are_contacts=True), defaultdict[object, list[list[int]]](list)
    assert links.times is not None
    for time, ends in zip(links.times, links.edges.to_lists(), strict=True):
        graphs[time].append(ends)
    most = _MAX_CLIQUES_PER_CONTACT * links.edges.num_edges
    found = ((time, clique) for time, graph in graphs.items() for clique in _maximal_cliques(graph))
    cliques = list(itertools.islice(found, most + 1))
    if len(cliques) > most:
        raise InputError(f"{file.path}: its contacts make over {most:,} cliques; use shorter times, or --format=pairs")
    file.note(f"made {len(cliques):,} hyperedges from the contacts at {len(graphs):,} times; repeats are kept")
    turn = {time: index for index, time in enumerate(graphs)}
    cliques.sort(key=lambda entry: (turn[entry[0]], sorted(str(links.labels[node]) for node in entry[1])))
    edges, times = Edges.from_lists([clique for _, clique in cliques]), np.array([time for time, _ in cliques])
    names, kept = list(map(str, times)) if file.keeps_names else None, None if file.options.time_column == "" else times
    return Source(links._replace(edges=edges, lines=None, names=names, turns=None, times=kept))


def _maximal_cliques(links: list[list[int]]) -> Iterator[list[int]]:
    import networkx

    return networkx.find_cliques(networkx.Graph([pair for ends in links for pair in itertools.combinations(ends, 2)]))


def _links(file: File, are_contacts: bool) -> LabelledEdges:
    """The rows that have both ends. A cell is one node, unless the user says what splits it."""
    given = file.options
    time_column = given.time_column or None if are_contacts else given.time_column  # cliques need the times
    file.options = dataclasses.replace(given, list_separator=given.list_separator or "none", time_column=time_column)
    links = read_laid_out(file, _layout(file, are_contacts))
    file.options, is_whole = given, links.edges.sizes > 1
    if are_contacts and links.times is None:
        raise InputError(f"{file.path}: its column of times is empty; name another with --time_column")
    if is_whole.all():
        return links
    if not given.paddings or not is_whole.any():
        raise InputError(
            f"{file.path}, link {is_whole.argmin() + 1}: has no two nodes; fill it in, or leave such rows out as in "
            "--padding=NA"
        )
    file.note(f"left out {np.count_nonzero(~is_whole):,} rows that have no two nodes")
    edges, marks = links.edges.take(np.flatnonzero(is_whole)), (links.times, links.weights)
    used, members = np.unique(edges.members, return_inverse=True)
    times, weights = (None if own is None else own[is_whole] for own in marks)
    labels = [links.labels[label] for label in used.tolist()]
    return LabelledEdges(
        links.place, Edges(edges.offsets, members), labels, times=times, weights=weights, time_zone=links.time_zone
    )


def _layout(file: File, are_contacts: bool) -> Layout:
    """What the flags and the header leave open goes by the usual order of such files."""
    if not (head := file.head[(start := title_rows(file.head)) :]):
        raise InputError(f"{file.path}: is empty; give two nodes on each line")
    line, flags = file.skip_title(start), (file.options.node_column, file.options.time_column)
    is_named = any(not name.isdecimal() for flag in flags for name in split_names(flag, head))
    has_header = file.is_table or is_named or _has_header(head) if file.options.header is None else file.options.header
    width, body = max(map(len, head)), head[has_header:]
    header = header_of(head, f"{file.path}, line {line}") if has_header else [f"column {n + 1}" for n in range(width)]
    edges, nodes = (places_named(file, header, flag) for flag in ("edge_column", "node_column"))
    marks = {
        role: places_named(file, header, f"{role}_column", usual)
        for role, usual in ((TIME, TIME_NAMES), (WEIGHT, [WEIGHT]))
    }
    for role, place in ((WEIGHT, 2), (TIME, 3)) if _KONECT.match(file.opening) else ():
        marks[role] = marks[role] or [place] * (place < width)
    free = [
        at for at in range(len(header)) if header[at] and at not in (*edges, *nodes, *itertools.chain(*marks.values()))
    ]
    if are_contacts and not marks[TIME]:
        is_plain = all(len(row) >= 3 for row in body) and len(body) > 0
        timed = [at for at in (0, 2) if at in free and is_plain and _looks_like_time(body, at)]
        if not (likely := [*timed, *(free if len(free) + len(nodes) == 3 else [])]):
            raise refusal(file, unclear_table(file, "it is unclear which column has the times").advice)
        marks[TIME] = [free.pop(free.index(likely[0]))]
    if not nodes:
        nodes = free[:2]
        values = [{row[at] for row in body if at < len(row)} for at in free]
        are_ends = list(itertools.starmap(_are_of_one_kind, itertools.pairwise(values)))
        if len(nodes) < 2 or (any(are_ends) and not are_ends[0]):
            raise refusal(file, unclear_table(file, "it is unclear which two columns have the nodes").advice)
    if are_contacts:
        del marks[WEIGHT]
    return laid_out(file, Layout(header, line + has_header, has_header, edges, nodes, marks))


def _has_header(head: list[list[str]]) -> bool:
    has_name = bool(head) and (head[0][0].lower() in _END_NAMES or any(c.lower() in TIME_NAMES for c in head[0][::2]))
    return has_name or has_word_above_numbers(head)


def _are_of_one_kind(one: set[str], other: set[str]) -> bool:
    return len(one & other) >= _SHARED_IDS * max(len(one), len(other))


def _looks_like_time(rows: list[list[str]], column: int) -> bool:
    """Sorted hyperedges of three have a rising column too, but its values are nodes like the others."""
    cells = [row[column] for row in rows]
    one, other = ({row[index] for row in rows} for index in range(3) if index != column)
    times = [parse_number(cell) for cell in cells]
    is_date = are_dates(cells)
    if len({tuple(row[:3]) for row in rows}) < _DISTINCT_ROWS * len(rows):
        return False
    if any(numbers_members(cells, [row[index] for row in rows]) for index in range(3)):
        return False
    if (None in times and not is_date) or not _are_of_one_kind(one, other) or len(set(cells)) < 2:
        return False
    if is_date:
        return True
    values = [time or 0.0 for time in times]
    is_apart = len(set(cells) & (one | other)) < len(set(cells)) / 2
    step = math.gcd(*(int(value - values[0]) for value in values))
    is_unix_time = min(values) > UNIX_TIME and max(map(len, one)) < UNIX_TIME_DIGITS
    has_interval = step >= _LEAST_INTERVAL and len(set(cells)) > 3 and not _are_multiples(one | other, step)
    if is_apart and (is_unix_time or has_interval):
        return True
    is_sorted_set = all(sorted(row[:3], key=natural_key) == row[:3] and len(set(row[:3])) == 3 for row in rows)
    is_rising = values == sorted(values) and len(rows) > 4
    if not is_rising:
        return False
    ids = [parse_number(cell) for cell in one | other]
    is_beyond = None in ids or min(values) > max(filter(None, ids), default=0)
    return is_beyond or any(row[:3].count(row[column]) > 1 for row in rows) or (is_apart and not is_sorted_set)


def _are_multiples(ids: set[str], step: int) -> bool:
    return all(cell.isdecimal() and int(cell) % step == 0 for cell in ids)
