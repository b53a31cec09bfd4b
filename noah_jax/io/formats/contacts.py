"""Contacts ``t i j``, as SocioPatterns has them. The hyperedges are the maximal cliques of each time."""

import itertools
import math
from collections.abc import Iterator

from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.columns.dates import UNIX_TIME, UNIX_TIME_DIGITS, parse_dates
from noah_jax.io.columns.table import has_word_above_numbers
from noah_jax.io.columns.values import parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import Claim
from noah_jax.io.formats.readings import Reading, advice_for_header, advice_on_readings, has_one_width, numbers_members
from noah_jax.io.labels import from_texts, label_rows, natural_key
from noah_jax.io.marks import TIME, with_listed

# A graph can have exponentially many cliques. Real contacts have about one per contact.
_MAX_CLIQUES_PER_CONTACT = 100
# Among a table's readings: above any good one, unless the names of its columns speak for that too.
_LIKELY, _UNLIKELY = 1.4, 0.5
# Two people are in contact once at a time, so at least this share of the rows differ. An event's columns repeat.
_DISTINCT_ROWS = 0.75
# Both ends of a contact are people, so they share at least this part of their ids. Films and stars share fewer.
_SHARED_IDS = 1 / 8
# Sensors report at a fixed interval, such as every 20 seconds. Ids can have a smaller common step by chance.
_LEAST_INTERVAL = 5
_TIME_NAMES = ("t", "time", "timestamp", "date", "datetime")


def claim(file: File) -> Claim | None:
    rows = file.head[_has_header(file.head) :]
    if len(rows) < 3 or len(rows[0]) < 3 or len(set(map(len, rows))) > 1:
        return None
    for column, place in ((0, "first"), (2, "third")):
        if _looks_like_time(rows, column) and has_one_width(file):
            has_header = _has_header(file.head)
            # A header that calls the column something else speaks against it.
            is_likely = not has_header or file.head[0][column].lower() in _TIME_NAMES
            reading = Reading(_LIKELY if is_likely else _UNLIKELY, "--format=contacts", rows[0][1])
            if has_header:
                return Claim(advice_for_header(file.head, reading))
            looks = f"its {place} column looks like a time, not a member, as in a `t i j` contact list"
            return Claim(f"{looks}; {advice_on_readings(rows, False, reading)}")
    return None


def read(file: File) -> Source:
    rows, head = file.rows.to_lists(), file.head
    skipped = int(_has_header(head) or file.is_table if file.options.header is None else file.options.header)
    if len(rows) == skipped:
        raise InputError(f"{file.path}: is empty; give one contact `t i j` per line")
    for row, line in zip(rows, file.rows.lines, strict=True):
        if len(row) < 3 or not all(row[:3]):
            raise InputError(f"{file.path}, line {line}: {excerpt(row)} is no contact; give a time and two nodes")
    flag = (file.options.time_column or "").casefold()
    names = [name.casefold() if skipped else "" for name in head[0][:3]]
    named = [at for at, name in enumerate(names) if (flag in (name, str(at + 1)) if flag else name in _TIME_NAMES)]
    column = named[0] if named else max((0, 2), key=lambda column: _looks_like_time(head[skipped:], column))
    by_time: dict[str, dict[str, set[str]]] = {}
    for row in rows[skipped:]:
        graph = by_time.setdefault(row[column], {})
        one, other = (cell for place, cell in enumerate(row[:3]) if place != column)
        graph.setdefault(one, set()).update({other} - {one})
        graph.setdefault(other, set()).update({one} - {other})
    most = _MAX_CLIQUES_PER_CONTACT * len(rows)
    found = ((time, clique) for time, graph in by_time.items() for clique in _maximal_cliques(graph))
    cliques = list(itertools.islice(found, most + 1))
    if len(cliques) > most:
        raise InputError(f"{file.path}: its contacts make over {most:,} cliques; use shorter times, or --format=pairs")
    file.note(f"made {len(cliques):,} hyperedges from the contacts at {len(by_time):,} times; repeats are kept")
    if len(head[-1]) > 3:
        file.note("ignored the columns after the third")
    turn = {time: index for index, time in enumerate(by_time)}
    cliques.sort(key=lambda entry: (turn[entry[0]], entry[1]))
    labelled = label_rows(str(file.path), (clique for _, clique in cliques))
    times = [time for time, _ in cliques]

    def place(edge: int) -> str:
        return f"{file.path}, line {file.rows.lines[[row[column] for row in rows].index(times[edge])]}"

    if named or not flag:
        labelled = with_listed(labelled, TIME, times, place, file.options, file.notes)
    return Source(from_texts(labelled._replace(names=times), file.notes))


def _maximal_cliques(graph: dict[str, set[str]]) -> Iterator[list[str]]:
    import networkx

    return map(sorted, networkx.find_cliques(networkx.from_dict_of_lists(graph)))


def _has_header(head: list[list[str]]) -> bool:
    return bool(head) and (has_word_above_numbers(head) or any(cell.lower() in _TIME_NAMES for cell in head[0][::2]))


def _looks_like_time(rows: list[list[str]], column: int) -> bool:
    """Sorted hyperedges of three have a rising column too, but its values are nodes like the others."""
    cells = [row[column] for row in rows]
    one, other = ({row[index] for row in rows} for index in range(3) if index != column)
    times = [parse_number(cell) for cell in cells]
    is_date = times[0] is None and None not in parse_dates(cells, None)[0]
    if len({tuple(row[:3]) for row in rows}) < _DISTINCT_ROWS * len(rows):
        return False
    if any(numbers_members(cells, [row[index] for row in rows]) for index in range(3)):
        return False
    are_of_one_kind = len(one & other) >= _SHARED_IDS * max(len(one), len(other))
    if (None in times and not is_date) or not are_of_one_kind or len(set(cells)) < 2:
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
