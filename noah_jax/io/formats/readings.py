"""Tells a table from lines of members, and lists the ways in which it could be read."""

import itertools
import re
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from noah_jax.errors import excerpt, listing
from noah_jax.io.columns.dates import UNIX_TIME, UNIX_TIME_DIGITS, are_dates
from noah_jax.io.columns.table import TITLE_ROWS, has_word_above_numbers, is_value
from noah_jax.io.columns.values import is_missing, parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim
from noah_jax.io.formats.lines import is_padded, rows_above
from noah_jax.io.formats.member_lists import LITERALS, UNSURE, find_separator, is_evident, items_of
from noah_jax.io.labels import whole_number

# Names that give a header away.
_HEADER_WORDS = {"edge", "hyperedge", "node", "nodes", "edges", "group", "member", "members", "id", "title", "authors"}
_HEADER_WORDS |= {"author", "source", "target", "weight", "items", "participants"}
# In fewer rows, a column can stand apart by chance.
_ENOUGH_ROWS = 20
# In so few, one column can repeat a value by chance too.
_FEW_ROWS = 5
# A table may have a few faulty rows, but no more than this share.
_MOST_RAGGED = 0.2
_EITHER_WAY = "read it so with --edge_column=1 --node_column=2, or with --node_column=1 --edge_column=2"
BY_NUMBER = "--node_column=1 --edge_column=2 (or the reverse)"


def title_rows(head: list[list[str]]) -> int:
    """Lone cells above a wider table, or more words than it has columns."""
    count = next((at for at, row in enumerate(head[: TITLE_ROWS + 1]) if 1 < sum(map(bool, row)) <= len(head[-1])), 0)
    is_table = len(head) > count + 1 and len(set(map(len, head[count:]))) == 1
    return count if is_table and not any(is_value(row[0]) for row in head[:count]) else 0


def has_header_words(head: list[list[str]]) -> bool:
    is_named = any(cell.casefold() in _HEADER_WORDS or re.search(r"(?i:[_ ]id)$|[a-z]I[dD]$", cell) for cell in head[0])
    return is_named and all(set(filter(None, head[0])).isdisjoint(row) for row in head[1:] if row != head[0])


def has_other_header(head: list[list[str]], known: set[str]) -> bool:
    """Whether rows of one width stand under words that never come again, and that read as column names."""
    if len(head) < 2 or len(head[0]) < 2:
        return False
    header, body = head[0], [row for row in head[1:] if row != head[0]]
    names = header if header[0] else header[1:]  # pandas writes no name above its index
    # One such word as No or Y may be a name.
    has_numbers = any(parse_number(name) is not None for name in names) or sum(map(is_value, names)) > len(names) / 2
    if not body or not known.isdisjoint(names) or has_numbers or not all(names[:2]):
        return False
    num_ragged = sum(len(row) - len(header) not in (0, 1) for row in body)
    if num_ragged > _MOST_RAGGED * len(body):
        return has_header_words(head) and sum(cell.casefold() in _HEADER_WORDS for cell in header) > 1
    columns = [set(column) - {""} for column in zip(*body, strict=False)]
    if len(columns) < 2 or any(not column.isdisjoint(names) for column in columns):
        return False
    if has_header_words(head) or not header[0] or any(map(_lists_members, columns)):
        return True
    has_two_kinds = columns[0].isdisjoint(columns[1])
    has_gaps = not all(map(all, body)) and not any("" in row[: _filled(row)] for row in body)
    is_mixed = len({is_value(cell) for column in columns for cell in column}) > 1
    if has_gaps and not has_two_kinds and not is_mixed:
        return False  # padded hyperedges under a title
    fewer, more = sorted(map(len, columns[:2]))
    values_recur = fewer < len(body) and (len(body) > _FEW_ROWS or more < len(body))
    return len(body) > 1 and (has_word_above_numbers(head) or (has_two_kinds and values_recur))


def _lists_members(column: set[str]) -> bool:
    return find_separator(column) in (LITERALS, ";")


def _filled(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell)


def advice_for_header(head: list[list[str]], other: "Reading | None" = None) -> str:
    readings = advice_on_readings(head, True, other) or "name its columns with --edge_column and --node_column"
    return (
        f"its first row looks like a header ({listing(list(map(excerpt, head[0])))}); {readings}; "
        "--format=pairs reads a graph's links, and --header skips the row"
    )


def has_one_width(file: File) -> bool:
    """Of all its rows, since hyperedges are often listed by size."""
    start = _first_row(file)
    line, width = file.first_rows.lines[start], len(file.head[start])
    return all((rows.sizes[rows.lines >= line] == width).all() for rows in file.batches())


def _first_row(file: File) -> int:
    return min(title_rows(file.head) or rows_above(file), len(file.head) - 1)


def claim_without_header(file: File) -> Claim | None:
    head = file.head[_first_row(file) :]
    if len(set(map(len, head))) != 1 or len(head[0]) < 2 or not all(map(all, head)) or is_padded(file):
        return None
    if not (looks := _looks_of_a_table(file, head)) or not has_one_width(file):
        return None
    readings = advice_on_readings(head, False) if len(head[0]) > 2 or "list members" in looks else ""
    links = "; --format=pairs reads a graph's links" * (len(head[0]) > 2)
    return Claim(f"{looks}; {readings or _EITHER_WAY}{links}")


def _looks_of_a_table(file: File, head: list[list[str]]) -> str:
    """Members of one kind stand in any column, where a table's columns differ. Numbers cannot show either."""
    cells = list(zip(*head, strict=True))
    columns, width = list(map(set, cells)), "two" if len(cells) == 2 else len(cells)
    may_group = any(len(column) < len(head) for column in columns)
    is_list = f"every line has {width} ids, so it may be a membership list without a header"
    if len(head) > 3 and any(map(_lists_members, columns)):
        return "one of its columns seems to list members"
    if len(head) > 3 and len(cells) > 2:
        if any(numbers_members(cells[0], column) for column in cells[1:]):
            return "one of its columns only numbers the rows of each group"
        first_is_numbered = all(whole_number(cell) is not None and len(cell) < UNIX_TIME_DIGITS for cell in columns[0])
        first_has_ids = first_is_numbered or not any(map(is_value, columns[0]))
        has_amounts = first_has_ids and any(_are_amounts(column - {"-1"}) for column in columns[2:])  # -1 pads
        if has_amounts or any(are_dates(list(column)) for column in columns):
            return "its columns seem to hold different things"
    if all(map(is_value, set().union(*columns))):
        return is_list if may_group and not _is_like_a_sample(file, head) else ""
    if len(head) < 4 or not may_group or all(map(file.knows, columns)):
        return ""
    are_apart = [all(column.isdisjoint(other) for other in columns if other is not column) for column in columns]
    has_numbers = any(all(map(is_value, column)) for column in columns)
    return is_list if all(are_apart[:2]) or (any(are_apart) and (has_numbers or len(head) >= _ENOUGH_ROWS)) else ""


def _is_like_a_sample(file: File, head: list[list[str]]) -> bool:
    """As we write one: ids that rise along every row, in columns that share them, and in rows of no order."""
    if len(head) < _ENOUGH_ROWS or not re.fullmatch(r"[0-9,\n]+", file.opening):
        return False
    rows = [[whole_number(cell) or 0 for cell in row] for row in head]
    first, second, *_ = map(list, zip(*rows, strict=True))
    is_mixed = not set(first).isdisjoint(second) and first != sorted(first) and second != sorted(second)
    return is_mixed and all(one < other for row in rows for one, other in itertools.pairwise(row))


def _are_amounts(column: set[str]) -> bool:
    """Numbers of which some are no ids, since they have a fraction or are as large as a Unix time."""
    return all(map(is_value, column)) and any(whole_number(cell) is None or float(cell) > UNIX_TIME for cell in column)


# ----------------------------------------
# The ways in which a table could hold a hypergraph, for a message that has to ask which is meant.
#
# Their scores, and the weights within those, only order that message. No file is read by them.


# A message has room for so many readings. Every two columns are compared, so only so many are looked at.
_MOST_SHOWN, _MOST_COLUMNS = 4, 60
# A reading that scores under this share of the best is hardly what anyone means.
_WORTH_SHOWING = 0.15
_OF_MEMBERS = re.compile(
    r"(?i)^a[uf]$|author|member|node|particip|attend|person|people|player|actor|cast|item|product|sender|rec[ei]+[pv]"
    r"|^(from|to|b?cc|who)$|student|employee|gene|tag"
)
_OF_GROUPS = re.compile(
    r"(?i)edge|event|group|meeting|order|basket|invoice|transaction|trip|paper|message|session|team"
)
_OF_NEITHER = re.compile(
    r"(?i)affil|institut|countr|addresses|count$|issn|isbn|referen|keyword|field|categor|subject|access|url"
    r"|weight|rating|score|price|quantity|type|role|year"
)
# Pieces of an abstract or of an address are longer than names are.
_LONGEST_NAME = 60


class Reading(NamedTuple):
    score: float  # from 0, and about 1 for a good one before the columns' names count
    flags: str
    member: str  # an example


class Candidate(NamedTuple):
    """A column. Its ``flag`` is its name, or its number if it has none."""

    flag: str
    cells: Sequence[str]
    separator: str
    items: list[tuple[str, ...]]  # of each cell
    counts: Counter[str]  # in how many rows each item stands

    def suits(self, hint: re.Pattern[str]) -> float:
        """What its name says of its role."""
        return 0.4 if _OF_NEITHER.search(self.flag) else 2.0 if hint.search(self.flag) else 1.0


def advice_on_readings(rows: Sequence[Sequence[str]], has_header: bool, other: Reading | None = None) -> str:
    """The likeliest readings with a member of each, or "". ``other`` is one more to rank among them."""
    readings = sorted([*_readings(rows, has_header), *filter(None, [other])], key=lambda reading: -reading.score)
    readings = [reading for reading in readings if reading.score >= _WORTH_SHOWING * readings[0].score]
    shown = [f"{flags} (members such as {excerpt(member)})" for _, flags, member in readings[:_MOST_SHOWN]]
    if len(shown) < 2:
        return "".join(f"read it with {text}" for text in shown)
    more = f" (and {len(readings) - len(shown)} more, less likely)" * (len(readings) > len(shown))
    return f"say how to read it, the likeliest way first: {', or '.join(shown)}{more}"


def numbers_members(groups: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether a column counts 1, 2, 3 and so on within each group, as a place in a list of recipients does."""
    seen: Counter[str] = Counter()
    first = whole_number(cells[0])
    for group, cell in zip(groups, cells, strict=True):
        if first not in (0, 1) or whole_number(cell) != first + seen[group]:
            return False
        seen[group] += 1
    return 1 < len(seen) < len(groups)


def _readings(rows: Sequence[Sequence[str]], has_header: bool) -> Iterator[Reading]:
    body = [row for row in rows[has_header:] if len(row) >= len(rows[-1])]
    names = [*[""] * (len(rows[-1]) - len(rows[0]) == 1), *rows[0]] if has_header else []
    columns = [
        _candidate(names[place] if place < len(names) and names[place] else str(place + 1), cells)
        for place, cells in enumerate(itertools.islice(zip(*body, strict=False), _MOST_COLUMNS))
    ]
    of_members = [column for column in columns if len(column.counts) > 1 and not _holds_no_members(column)]
    # Of columns that group the rows alike, such as an event's number and its date, one is enough.
    groupings: dict[tuple[int, ...], Candidate] = {}
    for column in sorted(columns, key=lambda column: -column.suits(_OF_GROUPS)):
        first_row: dict[str, int] = {}
        pattern = tuple(first_row.setdefault(cell, row) for row, cell in enumerate(column.cells))
        if 1 < len(first_row) < len(pattern) and all(column.cells) and not column.separator:
            groupings.setdefault(pattern, column)
    counters = [c for c in columns if any(numbers_members(groups.cells, c.cells) for groups in groupings.values())]
    of_members = [column for column in of_members if column not in counters]

    for members in _sets_of_one_kind(of_members):
        yield from _by_row(members)
        for groups in groupings.values():
            if groups not in members + counters and (score := _score_by_group(groups, members)):
                flags = [_flag("edge_column", [groups]), _flag("node_column", members)]
                in_order = flags if columns.index(groups) < columns.index(members[0]) else flags[::-1]
                yield Reading(score, " ".join(in_order), next(iter(members[0].counts)))


def _candidate(flag: str, cells: Sequence[str]) -> Candidate:
    separator = find_separator(distinct := {cell for cell in cells if not is_missing(cell)})
    # A comma and a space stand in names and titles as often as between members.
    is_list = (separator not in UNSURE or _OF_MEMBERS.search(flag)) and is_evident(distinct, separator)
    items = [items_of(cell, separator if is_list else "") for cell in cells]
    return Candidate(flag, cells, separator * bool(is_list), items, Counter(item for row in items for item in row))


def _holds_no_members(column: Candidate) -> bool:
    """Amounts, times and long texts are no members."""
    values = list(column.counts)
    if sum(map(len, values)) > _LONGEST_NAME * len(values):
        return True
    if all(parse_number(value) is not None for value in values):
        are_times = bool(re.search(r"(?i)time|date", column.flag))
        return are_times or any(whole_number(value) is None for value in values)
    return are_dates(values)


def _sets_of_one_kind(columns: list[Candidate]) -> Iterator[list[Candidate]]:
    """Each column alone, and the sets of those that share their values, as senders and receivers do."""
    yield from ([column] for column in columns)
    kinds: list[list[Candidate]] = []
    for column in columns:
        kind = next((kind for kind in kinds if any(_share_values(column, other) for other in kind)), None)
        if kind is None:
            kinds.append([column])
        else:
            kind.append(column)
    yield from (kind for kind in kinds if len(kind) > 1)


def _share_values(one: Candidate, other: Candidate) -> bool:
    """Numbers of different things overlap too, so those need names that say so, or rows that never have one twice."""
    shared = one.counts.keys() & other.counts.keys()
    in_one_row = sum(not set(own).isdisjoint(theirs) for own, theirs in zip(one.items, other.items, strict=True))
    if len(shared) < max(0.3 * min(len(one.counts), len(other.counts)), 2) or 2 * in_one_row > len(one.items):
        return False
    are_named = _OF_MEMBERS.search(one.flag) and _OF_MEMBERS.search(other.flag)
    is_balanced = len(shared) >= 0.6 * max(len(one.counts), len(other.counts)) and not in_one_row
    return bool(are_named) or is_balanced or not all(map(str.isdecimal, shared))


def _by_row(members: list[Candidate]) -> Iterator[Reading]:
    """Each row is a hyperedge. That is good if members recur, and the rows differ."""
    sets = [frozenset(itertools.chain(*items)) for items in zip(*(column.items for column in members), strict=True)]
    if max(map(len, sets), default=0) < 2:
        return
    # In the first rows of a bibliography few authors come again, so for lists that counts less.
    has_lists = any(column.separator for column in members)
    form = 0.6 + 0.6 * _recurrence(sets) if has_lists else 0.7 * _recurrence(sets)
    score = form * (0.5 + 0.5 * len(set(sets)) / len(sets)) * _names_say(members)
    flags = _flag("node_column", members)
    if len(members) == 1 and members[0].separator in UNSURE:
        flags += f" --list_separator={UNSURE[members[0].separator]}"
    yield Reading(score * 0.1 ** (len(set(sets)) == 1), flags, next(iter(members[0].counts)))


def _score_by_group(groups: Candidate, members: list[Candidate]) -> float:
    """The rows of one value are a hyperedge. That is good if each adds a new member, and those recur elsewhere."""
    if all(column.separator for column in members):
        return 0.0
    sets: dict[str, set[str]] = {}
    rows_that_add = 0
    for group, *items in zip(groups.cells, *(column.items for column in members), strict=True):
        own = sets.setdefault(group, set())
        rows_that_add += not own.issuperset(itertools.chain(*items))
        own.update(*items)
    if rows_that_add <= len(sets):
        return 0.0
    num_rows = len(groups.cells)
    new_share = (rows_that_add - len(sets)) / (num_rows - len(sets))
    # Tables are mostly sorted by the hyperedge.
    num_runs = 1 + sum(one != other for one, other in itertools.pairwise(groups.cells))
    together = 0.6 + 0.4 * (num_rows - num_runs) / (num_rows - len(sets))
    # A column of a few small numbers, such as stars, tells little.
    variety = min(len(set().union(*sets.values())) / 6, 1) * min(len(sets) / 4, 1)
    hints = groups.suits(_OF_GROUPS) * _names_say(members)
    return new_share**3 * together * variety * _recurrence(list(sets.values())) * hints


def _recurrence(sets: Sequence[frozenset[str] | set[str]]) -> float:
    """1 if a third of the memberships or more are of nodes that were met before, and little if none is."""
    return 0.2 + 0.8 * min(3 * (1 - len(set().union(*sets)) / sum(map(len, sets))), 1)


def _names_say(members: list[Candidate]) -> float:
    """Columns of one kind are likelier to be meant together than one of them alone."""
    return min(column.suits(_OF_MEMBERS) for column in members) * (1.3 if len(members) > 1 else 1)


def _flag(name: str, columns: list[Candidate]) -> str:
    return f"--{name}={shlex.quote(','.join(column.flag for column in columns))}"
