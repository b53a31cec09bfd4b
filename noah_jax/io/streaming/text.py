"""Batches from text: a hyperedge on each line, or a membership on each."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from noah_jax.compute.threads import in_order
from noah_jax.errors import empty_cell
from noah_jax.io.columns.table import to_columns
from noah_jax.io.decoding.file import File
from noah_jax.io.decoding.integers import batch_of_integers
from noah_jax.io.decoding.rows import Rows, split_rows
from noah_jax.io.streaming.batch import Batch
from noah_jax.io.streaming.blocks import Block, blocks_of


def line_batches(file: File, first_line: int) -> Iterator[Batch]:
    for block, batch in _with_integers(file, first_line):
        if batch is None:
            rows = _rows(file, block)
            is_padded = file.options.padding or not all(map(all, rows.cells))
            skipped = ("", file.options.padding)
            cells = [[cell for cell in row if cell not in skipped] for row in rows.cells] if is_padded else rows.cells
            sizes = np.fromiter(map(len, cells), int, len(cells))
            batch = Batch(file.path, sizes, list(itertools.chain.from_iterable(cells)), np.array(rows.lines, int))
        yield batch


def membership_batches(file: File, first_line: int, header: Sequence[str], edge: str, node: str) -> Iterator[Batch]:
    for block, batch in _with_integers(file, first_line):
        if batch and isinstance(batch.members, np.ndarray) and (batch.sizes == len(header)).all():
            keys, members = (batch.members[header.index(name) :: len(header)] for name in (edge, node))
            yield Batch(file.path, np.ones_like(batch.sizes), members, batch.lines, keys)
            continue
        rows = _rows(file, block)
        columns, lines = to_columns(
            rows._replace(cells=[list(header), *rows.cells], lines=[0, *rows.lines]), file.notes
        )
        for name in (edge, node):
            if "" in columns[name]:
                raise empty_cell(f"{file.path}, line {lines[columns[name].index('')]}", name)
        yield Batch(file.path, np.ones(len(lines), int), columns[node], np.array(lines, int), columns[edge])  # type: ignore[arg-type]


def _with_integers(file: File, first_line: int) -> Iterator[tuple[Block, Batch | None]]:
    """The blocks from a line on, each with its batch if it holds only integers."""

    def parsed(block: Block) -> tuple[Block, Batch | None]:
        if (above := first_line - block.first_line) > 0:
            block = Block(first_line, "".join(block.text.split("\n", above)[above:]))
        has_other_rules = file.options.delimiter or file.options.padding
        return block, None if has_other_rules else batch_of_integers(block.text, file.path, block.first_line)

    return in_order(parsed, blocks_of(file.path, file.options.encoding))


def _rows(file: File, block: Block) -> Rows:
    return split_rows(block.text, file.path, file.notes, file.first_rows.delimiter, start=block.first_line)
