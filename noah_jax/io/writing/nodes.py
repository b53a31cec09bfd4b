"""The nodes as the table that the user gave."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

import numpy as np

from noah_jax.data.columns import Cell, Column, Rule, format_date
from noah_jax.data.hypergraph import Hypergraph
from noah_jax.data.sources import source_columns
from noah_jax.io.columns.dates import parse_dates
from noah_jax.io.columns.values import is_missing
from noah_jax.io.escapes import escaped
from noah_jax.io.writing.lines import quoted

_NEEDS_QUOTES = re.compile(r'[,"\r\n]|^\s*(#|%|//)')
_ROWS_AT_ONCE = 2**14  # so that the text of a large table is never in memory whole


def write_node_table(file: TextIO, nodes: Hypergraph) -> None:
    """CSV, with each cell as it was written, but for an escape where a spreadsheet would run it."""
    columns = nodes.columns or _named_columns(nodes)
    rules = nodes.encoding if columns is nodes.columns else [{}] * len(columns)
    texts = [
        np.array([*map(quoted_cell, _texts(column, rule)), ""], object)
        for column, rule in zip(columns, rules, strict=True)
    ]
    taken = {column.name.casefold() for column in columns}
    key = next(name for name in ("node", "id", "node_id", "_".join(["node", *sorted(taken)])) if name not in taken)
    names = [key, *(column.name for column in columns), *filter(None, [copy_column(nodes)])]
    file.write(",".join(quoted_cell(escaped(name)) for name in names) + "\n")
    are_bits = columns is not nodes.columns and 0 < len(columns) == sum(column.kind == "flag" for column in columns)
    for start in range(0, nodes.num_nodes, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        ids = [str(name) if isinstance(name, int) else quoted_cell(escaped(name)) for name in nodes.node_ids[rows]]
        if are_bits:  # there can be thousands
            cells = [as_letters(nodes.attributes[rows]).tobytes().decode().splitlines()]
        else:
            cells = [text[column.codes[rows]].tolist() for text, column in zip(texts, columns, strict=True)]
        cells += [] if nodes.copies is None else [list(map(str, nodes.copies[rows].tolist()))]
        file.writelines(",".join(row) + "\n" for row in zip(ids, *cells, strict=True))


def copy_column(nodes: Hypergraph) -> str | None:
    """The name of the column that says which copy each synthetic node is in."""
    if nodes.copies is None:
        return None
    taken = {name.casefold() for name in (*nodes.attribute_names, *(one.name for one, _ in source_columns(nodes)))}
    return next(name for count in range(len(taken) + 1) if (name := "copy" + "_" * count) not in taken)


def quoted_cell(cell: str) -> str:
    """As CSV has it, and also where the cell could start a comment."""
    return quoted(cell, _NEEDS_QUOTES)


def as_letters(bits: np.ndarray) -> np.ndarray:
    """The bytes of one line of 0 and 1 for each row."""
    letters = np.full((len(bits), 2 * bits.shape[1]), ord(","), np.uint8)
    letters[:, ::2], letters[:, -1:] = bits + np.uint8(ord("0")), ord("\n")
    return letters


def _named_columns(nodes: Hypergraph) -> list[Column]:
    """Bits named ``dept=Sales`` go back into a column; any others stay as they are."""
    columns = []
    for column, span in source_columns(nodes):
        if all(name.startswith(column.name + "=") for name in nodes.attribute_names[span]):
            columns.append(column)
        else:
            bits = zip(nodes.attribute_names[span], nodes.attributes[:, span].T, strict=True)
            columns += [Column(name, "flag", ("0", "1"), codes.astype(np.int8)) for name, codes in bits]
    return columns


def _texts(column: Column, rule: Rule) -> list[str]:
    """Of each distinct cell. Numbers stay as they are, with their signs and units. Dates leave no doubt."""
    if column.kind == "date" and parse_dates(column.cells, None).could_swap:
        return _json_values(column, rule)
    texts = [_text(cell, rule) for cell in _as_given(column, rule)]
    return texts if column.is_numeric else list(map(escaped, texts))


def _as_given(column: Column, rule: Rule) -> Sequence[Cell]:
    """Lists of one item each were read as plain categories. Bare, such an item could be taken for a missing value."""

    def is_item(cell: Cell) -> bool:
        return rule.get("separator") == "[]" or (is_missing(cell) and "missing" not in rule)

    return [(cell,) if isinstance(cell, str) and is_item(cell) else cell for cell in column.cells]


def _text(cell: Cell, rule: Rule) -> str:
    if isinstance(cell, str):
        return cell
    separator = rule.get("separator", "[]")
    return json.dumps(cell, ensure_ascii=False) if separator == "[]" else separator.join(cell)


def node_records(nodes: Hypergraph) -> Iterator[dict[str, Any]]:
    """Each node's raw values, as JSON has them. A missing one is left out. Without raw values, the bits."""
    if not nodes.columns:
        return (dict(zip(nodes.attribute_names, row.astype(int).tolist(), strict=True)) for row in nodes.attributes)
    values = [
        (column.name, column.codes, _json_values(column, rule))
        for column, rule in zip(nodes.columns, nodes.encoding, strict=True)
    ]
    return (
        {name: own[codes[node]] for name, codes, own in values if codes[node] >= 0} for node in range(nodes.num_nodes)
    )


def _json_values(column: Column, rule: Rule) -> list[Any]:
    """Of each distinct cell."""
    if column.numbers is None:
        return [cell if isinstance(cell, str) else list(cell) for cell in _as_given(column, rule)]
    numbers = column.numbers.tolist()
    if column.kind == "date":
        return list(map(format_date, numbers))
    return [int(number) if number.is_integer() else number for number in numbers]
