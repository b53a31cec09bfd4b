"""A table with one row per (hyperedge, node)."""

from noah_jax.base.errors import InputError, excerpt
from noah_jax.io.labels import LabelledEdges, label_pairs, parse_id
from noah_jax.io.options import ReadOptions
from noah_jax.io.rows import Rows, skip_title
from noah_jax.io.table import find_column, find_header, to_columns

_EDGE_NAMES = ("edge", "hyperedge")
_NODE_NAMES = ("node",)
# Names that give a header away, so that such a table is not taken for one hyperedge per line.
_HEADER_WORDS = {*_EDGE_NAMES, *_NODE_NAMES, "nodes", "edges", "group", "member", "members", "id"}


def parse_memberships(rows: Rows, options: ReadOptions, notes: list[str]) -> LabelledEdges | None:
    """None if the rows are not a membership table."""
    edge_names = [options.edge_column] if options.edge_column else _EDGE_NAMES
    node_names = [options.node_column] if options.node_column else _NODE_NAMES
    start = find_header(rows, edge_names, node_names)
    if start is None:
        if options.edge_column or options.node_column or options.format == "table":
            raise InputError(
                f"{rows.path}: no header has the columns {excerpt(edge_names[0])} and {excerpt(node_names[0])}; "
                "name them with --edge_column and --node_column"
            )
        if _has_other_header(rows):
            raise InputError(
                f"{rows.path}, line {rows.lines[0]}: this looks like the header of a membership table; name its "
                "columns with --edge_column and --node_column, or use --format=lines for one hyperedge per line"
            )
        return None

    columns, lines = to_columns(skip_title(rows, start, notes), notes)
    edge = find_column(columns, edge_names, rows.path, "edge_column")
    node = find_column(columns, node_names, rows.path, "node_column")
    if edge is None or node is None or edge == node:
        raise InputError(f"{rows.path}: --edge_column and --node_column must name two different columns")
    if not lines:
        raise InputError(f"{rows.path}: has a header but no rows; give one row per membership")
    for name in (edge, node):
        if "" in columns[name]:
            line = lines[columns[name].index("")]
            raise InputError(f"{rows.path}, line {line}: the {name} cell is empty; fill it in or remove the row")
    if unused := [name for name in columns if name not in (edge, node)]:
        notes.append(f"{rows.path.name}: ignored the columns {', '.join(map(excerpt, unused[:8]))}")
    pairs = zip(columns[edge], columns[node], strict=True)
    return label_pairs(str(rows.path), ((parse_id(str(one)), parse_id(str(other))) for one, other in pairs))


def _has_other_header(rows: Rows) -> bool:
    """Whether rows of one width stand under words that never come again, and that read as column names."""
    if len(rows.cells) < 3 or len(rows.cells[0]) < 2 or len(set(map(len, rows.cells))) > 1:
        return False
    header, body = rows.cells[0], rows.cells[1:]
    if not all(cell and isinstance(parse_id(cell), str) for cell in header) or not all(map(all, body)):
        return False
    columns = [set(column) for column in zip(*body, strict=True)]
    if any(not column.isdisjoint(header) for column in columns):
        return False
    is_named = any(cell.casefold() in _HEADER_WORDS or cell.casefold().endswith("_id") for cell in header)
    has_numbers = any(all(cell.isdigit() for cell in column) for column in columns)
    has_two_kinds = columns[0].isdisjoint(columns[1]) and max(map(len, columns[:2])) < len(body)
    return is_named or has_numbers or has_two_kinds
