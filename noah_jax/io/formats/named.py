"""One hyperedge per line, beside something that is no member: its name, its count, or in GMT also a description."""

from noah_jax.errors import InputError, excerpt
from noah_jax.io.assemble import Source
from noah_jax.io.columns.values import parse_number
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.formats.lines import labelled_without_padding, member_rows, parse_marked_lines
from noah_jax.io.labels import parse_id, whole_number
from noah_jax.io.marks import WEIGHT
from noah_jax.io.members import Batch, as_ids
from noah_jax.io.rows import Rows
from noah_jax.io.text import lines_of

# Members have to recur so often that first cells which never do are no accident.
_DISTINCT_SHARE = 0.8
# Beside a count, this share of the members may look like one.
_LIKE_A_COUNT = 0.1


def claim(file: File) -> Claim | None:
    head, firsts = file.head, [row[0] for row in file.head]
    has_colons = len(head) > 1 and all(first.endswith(":") or ": " in first for first in firsts)
    # Names that come again are the keys of records.
    are_names = has_colons and len({first.partition(":")[0] for first in firsts}) == len(head)
    if (are_names or (len(head) >= 5 and _stands_apart(head, 0, 1))) and not file.knows(firsts):
        return Claim("the first cell of each line looks like the name of its hyperedge; read it so with --format=named")
    return None


def read(file: File) -> Source:
    skipped = int(bool(file.options.header) or file.is_table)
    cells = [[*row[0].split(":", 1), *row[1:]] if ": " in row[0] else row for row in file.rows.to_lists()[skipped:]]
    cells = [[row[0].removesuffix(":"), *map(str.strip, row[1:])] for row in cells]
    return _source(file, dict(zip(file.rows.lines[skipped:].tolist(), cells, strict=True)), 1)


def claim_counted(file: File) -> Claim | None:
    if (end := _end_with_count(file)) is None:
        return None
    return Claim(
        f"each line {'ends' if end else 'starts'} with a number among other ids, such as "
        f"{excerpt(member_rows(file)[0][end])}, which may be a count and no member; read it so with --format=counted"
    )


def read_counted(file: File) -> Source:
    if file.options.weight_column not in (None, "", "1"):
        raise InputError(
            f"{file.path}: a count is the first cell of its line or the last; give --weight_column=1, or none"
        )
    is_first = file.options.weight_column == "1" or _end_with_count(file) == 0
    file.note(f"took the {'first' if is_first else 'last'} cell of each line for its weight")
    return Source(parse_marked_lines(file, {WEIGHT: [0 if is_first else -1]}))


def _end_with_count(file: File) -> int | None:
    """0 or −1, if every line has a number there that is of another kind than the ids."""

    def kind(cell: str) -> int:
        return 0 if parse_number(cell) is None or cell in file.known_texts else 1 + (whole_number(cell) is None)

    if len(file.head) < 3 or not any(kind(cell) for cell in file.head[-1]):
        return None
    rows = member_rows(file)[: len(file.head)]
    is_frame = len(set(map(len, rows))) == 1
    for end, rest in ((-1, slice(-1)), (0, slice(1, None))) if rows and min(map(len, rows)) > 1 else ():
        ends, members = [row[end] for row in rows], [row[rest] for row in rows]
        if is_frame and {row[0] for row in members}.isdisjoint(cell for row in members for cell in row[1:]):
            continue  # a table
        if all(parse_number(cell) is not None for cell in ends) and 2 * sum(map(bool, map(kind, ends))) > len(ends):
            theirs = max(map(kind, ends))
            if sum(kind(cell) >= theirs for row in members for cell in row) <= _LIKE_A_COUNT * sum(map(len, members)):
                return end
    return None


def claim_gmt(file: File) -> Claim | None:
    if file.has_suffix(".gmt"):
        return CERTAIN
    rows = [line.split("\t") for line in file.first_lines]
    if len(rows) < 2 or min(map(len, rows)) < 3 or len(set(map(len, rows))) == 1 or not _stands_apart(rows, 0, 2):
        return None
    members = {cell for row in rows for cell in row[2:]}
    if not all(row[1] not in members and (row[1].lower() in ("na", "") or {" ", "/"} & set(row[1])) for row in rows):
        return None
    return Claim("its lines look like GMT: a name, a description, then members; use --format=gmt")


def read_gmt(file: File) -> Source:
    lines = {number: line for number, line in enumerate(lines_of(file.text), 1) if line.strip() and line[0] != "#"}
    rows = {number: [cell.strip() for cell in line.split("\t")] for number, line in lines.items()}
    if short := [number for number, row in rows.items() if len(row) < 2]:
        raise InputError(f"{file.path}, line {short[0]}: has no tab; GMT is a name, a description and members, by tabs")
    return _source(file, rows, 2)


def _source(file: File, rows: dict[int, list[str]], first_member: int) -> Source:
    members = Rows.from_lists(
        [[cell for cell in row[first_member:] if cell not in ("", *file.options.paddings)] for row in rows.values()],
        rows,
    )
    labelled = labelled_without_padding(
        file, lambda: [Batch(file.path, members.sizes, as_ids(members.cells), members.lines)]
    )
    if not labelled.labels:
        raise InputError(f"{file.path}: has no members; give them after each hyperedge's name")
    return Source(labelled._replace(names=[parse_id(row[0]) for row in rows.values()]))


def _stands_apart(rows: list[list[str]], column: int, first_member: int) -> bool:
    """Whether a column's cells occur once each and nowhere else, while the members recur."""
    names, members = {row[column] for row in rows}, [cell for row in rows for cell in row[first_member:] if cell]
    return len(names) == len(rows) and names.isdisjoint(members) and len(set(members)) < _DISTINCT_SHARE * len(members)
