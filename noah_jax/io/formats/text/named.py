"""One hyperedge per line after its name. GMT, the format of gene sets, has a description after the name."""

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.rows import lines_of
from noah_jax.io.formats.text.lines import label_members
from noah_jax.io.labels import parse_id
from noah_jax.io.recognition.claims import CERTAIN, Claim, Sureness


def claim(file: File) -> Claim | None:
    advice = "the first cell of each line looks like the name of its hyperedge; read it so with --format=named"
    if len(file.head) > 1 and all(":" in row[0][-1:] or ": " in row[0] for row in file.head):
        # Names that come again are the keys of records.
        are_distinct = len({row[0].partition(":")[0] for row in file.head}) == len(file.head)
        return Claim(Sureness.EVIDENT if are_distinct else Sureness.SUSPECTED, advice)
    if len(file.head) < 5 or not _stands_apart(file.head, 0, 1):
        return None
    counts = [row[0] for row in file.head] in ([str(i + base) for i in range(len(file.head))] for base in (0, 1))
    return Claim(Sureness.SUSPECTED if counts else Sureness.POSSIBLE, advice)


def read(file: File) -> Source:
    rows = file.rows
    skipped = int(bool(file.options.header) or rows.has_header)
    cells = [[*row[0].split(":", 1), *row[1:]] if ": " in row[0] else row for row in rows.cells[skipped:]]
    cells = [[row[0].removesuffix(":"), *map(str.strip, row[1:])] for row in cells]
    return _source(file, dict(zip(rows.lines[skipped:], cells, strict=True)), 1)


def claim_gmt(file: File) -> Claim | None:
    if file.has_suffix(".gmt"):
        return CERTAIN
    rows = [line.split("\t") for line in file.first_lines]
    if len(rows) < 2 or min(map(len, rows)) < 3 or len(set(map(len, rows))) == 1 or not _stands_apart(rows, 0, 2):
        return None
    members = {cell for row in rows for cell in row[2:]}
    if not all(row[1] not in members and (row[1].lower() in ("na", "") or {" ", "/"} & set(row[1])) for row in rows):
        return None
    return Claim(Sureness.SUSPECTED, "its lines look like GMT: a name, a description, then members; use --format=gmt")


def read_gmt(file: File) -> Source:
    lines = {number: line for number, line in enumerate(lines_of(file.text), 1) if line.strip() and line[0] != "#"}
    rows = {number: [cell.strip() for cell in line.split("\t")] for number, line in lines.items()}
    if short := [number for number, row in rows.items() if len(row) < 2]:
        raise InputError(f"{file.path}, line {short[0]}: has no tab; GMT is a name, a description and members, by tabs")
    return _source(file, rows, 2)


def _source(file: File, rows: dict[int, list[str]], first_member: int) -> Source:
    labelled = label_members(file, [row[first_member:] or [""] for row in rows.values()], list(rows))
    if not labelled.labels:
        raise InputError(f"{file.path}: has no members; give them after each hyperedge's name")
    return Source(labelled._replace(names=[parse_id(row[0]) for row in rows.values()]))


def _stands_apart(rows: list[list[str]], column: int, first_member: int) -> bool:
    """Whether a column's cells occur once each and nowhere else, while the members recur."""
    names, members = {row[column] for row in rows}, [cell for row in rows for cell in row[first_member:] if cell]
    return len(names) == len(rows) and names.isdisjoint(members) and len(set(members)) < len(members)
