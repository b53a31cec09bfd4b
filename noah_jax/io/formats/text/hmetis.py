"""hMETIS: the counts of hyperedges and nodes, a code for the weights, and then one 1-based hyperedge per line."""

import numpy as np

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source, counted_nodes
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.integers import parse_integers
from noah_jax.io.decoding.rows import lines_of
from noah_jax.io.labels import LabelledEdges, whole_number
from noah_jax.io.recognition.claims import CERTAIN, Claim, Sureness


def claim(file: File) -> Claim | None:
    if file.has_suffix(".hgr"):
        return CERTAIN
    if len(file.head) < 5 or not file.text or "," in file.first_lines[-1] or not (header := _header(file.head[0])):
        return None
    num_edges, num_nodes, code = header
    ids = [whole_number(cell) for row in file.head[1 : num_edges + 1] for cell in row[code % 10 :]]
    if not all(i and i <= num_nodes for i in ids):
        return None
    num_lines = sum(bool(line.strip()) and line[0] != "%" for line in file.all_lines())
    if num_lines != 1 + num_edges + num_nodes * (code >= 10):
        return None
    return Claim(Sureness.SUSPECTED, "its first line looks like the counts of an hMETIS file; use --format=hmetis")


def read(file: File) -> Source:
    text = "".join("\n" if line.lstrip()[:1] == "%" else line for line in lines_of(file.text))
    numbers = parse_integers(text, file.path)
    if numbers is None or numbers.lines is None or numbers.edges.num_edges == 0:
        raise InputError(f"{file.path}: is not hMETIS, which has only whole numbers; correct it, or give --format")
    header = _header([str(numbers.labels[label]) for label in numbers.edges.slice(0, 1).members])
    if header is None:
        raise InputError(
            f"{file.path}, line {numbers.lines[0]}: hMETIS starts with the counts of hyperedges and nodes; add them"
        )
    num_edges, num_nodes, code = header
    if numbers.edges.num_edges != (expected := 1 + num_edges + num_nodes * (code >= 10)):
        raise InputError(
            f"{file.path}: has {numbers.edges.num_edges} lines of numbers where its first line promises {expected}; "
            "get the file again"
        )
    edges = numbers.edges.slice(1, num_edges + 1)
    if code:
        file.note("ignored the weights")
    if code % 10:
        edges = edges.keep_members(np.arange(len(edges.members)) != edges.offsets[edges.owners])
    used, members = np.unique(edges.members, return_inverse=True)
    labels = [numbers.labels[label] for label in used]
    labelled = LabelledEdges(numbers.place, edges._replace(members=members), labels, numbers.lines[1:])
    return counted_nodes(labelled, num_nodes, 1)


def _header(cells: list[str]) -> tuple[int, int, int] | None:
    """The code's last digit says that each hyperedge begins with a weight, and its tens that each node has a line."""
    if len(cells) not in (2, 3) or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return None
    num_edges, num_nodes, code = map(int, [*cells, "0"][:3])
    return (num_edges, num_nodes, code) if code in (0, 1, 10, 11) and num_edges else None
