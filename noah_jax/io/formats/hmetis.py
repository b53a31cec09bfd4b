"""hMETIS: the counts of hyperedges and nodes, a code for the weights, and then one 1-based hyperedge per line."""

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source, counted_nodes
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import label_rows, whole_number
from noah_jax.io.marks import WEIGHT, with_listed
from noah_jax.io.text import lines_of


def claim(file: File) -> Claim | None:
    if file.has_suffix(".hgr"):
        return CERTAIN
    if len(file.head) < 5 or not file.opening or "," in file.first_lines[-1] or not (header := _header(file.head[0])):
        return None
    num_edges, num_nodes, code = header
    ids = [whole_number(cell) for row in file.head[1 : num_edges + 1] for cell in row[code % 10 :]]
    if not all(i and i <= num_nodes for i in ids):
        return None
    if sum(len(rows.lines) for rows in file.batches()) != 1 + num_edges + num_nodes * (code >= 10):
        return None
    return Claim("its first line looks like the counts of an hMETIS file; use --format=hmetis")


def read(file: File) -> Source:
    lines = enumerate(map(str.split, lines_of(file.text)), 1)
    rows = {number: cells for number, cells in lines if cells and cells[0][0] != "%"}
    if not rows or not all(
        cell.isascii() and cell.isdigit() and len(cell) < 19 for row in rows.values() for cell in row
    ):
        raise InputError(f"{file.path}: is not hMETIS, which has only whole numbers; correct it, or give --format")
    first, *others = rows
    if (header := _header(rows[first])) is None:
        raise InputError(f"{file.path}, line {first}: hMETIS starts with the counts of hyperedges and nodes; add them")
    num_edges, num_nodes, code = header
    if len(rows) != (expected := 1 + num_edges + num_nodes * (code >= 10)):
        raise InputError(
            f"{file.path}: has {len(rows)} lines of numbers where its first promises {expected}; get the file again"
        )
    if code >= 10:
        file.note("ignored the weights of the nodes")
    lines_of_edges = others[:num_edges]
    labelled = label_rows(
        str(file.path), (map(int, rows[line][code % 10 :]) for line in lines_of_edges), lines_of_edges
    )
    if code % 10:
        weights = (rows[line][0] for line in lines_of_edges)
        labelled = with_listed(labelled, WEIGHT, weights, labelled.place_of, file.options, file.notes)
    return counted_nodes(labelled, num_nodes, 1)


def _header(cells: list[str]) -> tuple[int, int, int] | None:
    """The code's last digit says that each hyperedge begins with a weight, and its tens that each node has a line."""
    if len(cells) not in (2, 3) or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return None
    num_edges, num_nodes, code = map(int, [*cells, "0"][:3])
    return (num_edges, num_nodes, code) if code in (0, 1, 10, 11) and num_edges else None
