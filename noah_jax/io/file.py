"""One input file, in the views that formats ask for. Each view is made once, and only if it is asked for."""

import contextlib
import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import MAX_TABLE_CELLS, InputError, excerpt
from noah_jax.io.columns.table import HEAD_ROWS
from noah_jax.io.columns.values import LIKELY_COMMA, Code, as_cell
from noah_jax.io.escapes import is_csv
from noah_jax.io.options import ReadOptions
from noah_jax.io.parquet import Parquet
from noah_jax.io.rows import BLANKS, Dialect, Rows, sniff, split_block
from noah_jax.io.text import Block, blocks_of, encoding_of, first_bytes, lines_of, load_json, plain_or_gzipped
from noah_jax.io.workbook import Grid, read_workbook
from noah_jax.io.writing.replacing import record_of

# The first bytes of such files.
_OLD_OFFICE, _ZIP, _PARQUET = b"\xd0\xcf\x11\xe0", b"PK\3\4", b"PAR1"
# The opening of a text has at least so many letters, which is thousands of lines.
_OPENING_LENGTH = 2**18
# Cells of which this share are known ids are members, whatever they look like.
_KNOWN_SHARE = 0.8


@dataclasses.dataclass
class File:
    path: Path
    options: ReadOptions
    notes: list[str]
    known_ids: Sequence[NodeId] | None = None  # from an attribute table, or from nodes to lay the file on
    with_attributes: bool = True  # whether the format's own attributes are wanted
    is_on_known_nodes: bool = False  # whether `known_ids` are all the nodes that there can be
    keeps_names: bool = False  # of the hyperedges, which take memory
    code_page: str | None = None  # of the node table, since ids match only if both are read alike
    edge_columns: Sequence[str] = ()  # their names, once a table has been read
    member_columns: Sequence[str] = ()
    is_declared: bool = False  # then nothing but the options and the header says how it is cut into cells

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".gz")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def has_suffix(self, *suffixes: str) -> bool:
        return self.name.lower().endswith(suffixes)

    def other(self, path: Path) -> "File":
        """Another file of the same input."""
        return File(path, self.options.for_other_files, self.notes, is_declared=self.is_declared)

    def beside(self, name: str) -> "File | None":
        path = plain_or_gzipped(self.path.with_name(name))
        return None if path is None else self.other(path)

    @cached_property
    def known_texts(self) -> set[str]:
        return set(map(str, self.known_ids or ()))

    def knows(self, cells: Collection[str]) -> bool:
        return bool(cells) and sum(cell in self.known_texts for cell in cells) >= _KNOWN_SHARE * len(cells)

    @cached_property
    def is_ours(self) -> bool:
        """Whether we wrote it, so that nothing of it has to be guessed."""
        return self.parquet.is_ours if self.parquet else record_of(self.path) is not None

    # The file as text. A workbook or a Parquet file has none.

    @cached_property
    def text(self) -> str:
        """All of it, for the formats that are held in memory."""
        return "".join(block.text for block in self._blocks(is_held=True))

    @cached_property
    def opening(self) -> str:
        """As much as the file is judged by. It ends outside any quoted cell."""
        text = next((block.text for block in self._blocks()), "")
        head = sum(map(len, itertools.islice(lines_of(text), 2 * HEAD_ROWS)))
        opening = text[: text.find("\n", max(head, _OPENING_LENGTH)) + 1 or None]
        return text if opening.count('"') % 2 else opening

    @cached_property
    def first_lines(self) -> list[str]:
        lines = (line.strip() for line in lines_of(self.opening))
        return list(itertools.islice(filter(None, lines), HEAD_ROWS))

    @cached_property
    def document(self) -> Any:
        """The parsed file if it is JSON, or a list of its objects if it has one per line. Else None."""
        if self.is_ours and not self.has_suffix(".json", ".hif"):
            return None
        lines = self.first_lines
        if len(lines) > 1 and all(line[0] + line[-1] == "{}" for line in lines):
            with contextlib.suppress(InputError):
                return [load_json(line, self.path) for line in lines_of(self.text) if line.strip()]
        is_whole = len(lines) == 1 or not (lines and lines[0].endswith(("}", "]")))
        looks_like_json = re.match(r'\s*(\{\s*["}]|\[\s*([\[{]|"\{))', self.opening) or self.has_suffix(".json", ".hif")
        return load_json(self.text, self.path) if looks_like_json and is_whole else None

    def _blocks(self, is_held: bool = False) -> Iterator[Block]:
        return blocks_of(self.path, self.encoding, is_held, self.is_ours) if self._is_text else iter(())

    @property
    def _is_text(self) -> bool:
        return not self.parquet and self._sheet is None

    @cached_property
    def encoding(self) -> str:
        if self.is_declared:
            return self.options.encoding or "utf-8-sig"
        encoding = "utf-8" if self.is_ours or not self._is_text else encoding_of(self.path, self.options.encoding)
        if not (self.options.encoding or encoding.startswith("utf-8")):
            encoding = encoding if encoding.startswith("utf") else self.code_page or encoding
            text = next((block.text for block in blocks_of(self.path, encoding)), "")
            sample = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text[:_OPENING_LENGTH].replace("\ufeff", ""))
            example = f", as in {excerpt(sample[0])}" if sample else ""
            self.note(f"read it as {encoding}{example}; if names look wrong, give --encoding")
        return encoding

    # The file as rows.

    def batches(self, is_held: bool = False) -> Iterator[Rows]:
        """All rows, in bounded memory unless the file is a workbook or JSON. Whoever holds them says so."""
        if self.parquet and is_held:
            self.parquet.check_can_be_held()
        if self.parquet or self._grid is not None:
            yield from self.parquet.batches() if self.parquet else [self._rows_of_grid]
            return
        split, comments = functools.partial(split_block, dialect=self.dialect, path=self.path), list[int]()
        num_comments = 0
        for rows, lines, had_escapes in in_order(split, self._blocks(is_held)):
            comments, num_comments = comments or lines, num_comments + len(lines)
            if had_escapes and not self.is_ours:
                self.note("took off the apostrophes that keep cells such as '=A1 from running as formulas")
            yield rows
        if comments:
            self.note(f"skipped {num_comments} comment lines, the first at line {comments[0]}")

    @cached_property
    def rows(self) -> Rows:
        return Rows.concatenate(self.batches(is_held=True))

    @cached_property
    def first_rows(self) -> Rows:
        if self.parquet:
            return Rows.concatenate(itertools.islice(self.parquet.batches(HEAD_ROWS), 2))
        if self._grid is not None:
            return self._rows_of_grid
        return split_block(Block(1, self.opening), self.dialect, self.path).rows

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows, for formats to judge by."""
        rows = self.first_rows
        return rows.keep_rows(rows.lines <= rows.lines[:HEAD_ROWS].max(initial=0)).to_lists()

    def skip_title(self, count: int, notes: list[str] | None = None) -> int:
        """Says that so many of the first rows are left out, and gives the line of the next."""
        if count:
            more = f" and {count - 1} more rows of it" if count > 1 else ""
            title = excerpt(" ".join(self.head[0]).strip())
            (self.notes if notes is None else notes).append(f"{self.path.name}: skipped the title {title}{more}")
        return int(self.first_rows.lines[count]) if count < len(self.head) else 1

    @cached_property
    def dialect(self) -> Dialect:
        if self.parquet or self._grid is not None:
            return Dialect("\t")
        if self.is_ours:
            return Dialect(has_escapes=is_csv(self.path))
        if self.is_declared:
            usual = "\t" if self.has_suffix(".tsv") else ","
            return Dialect(self.options.separator or usual, "", BLANKS, is_csv(self.path))
        texts = (name for name in self.known_ids or () if isinstance(name, str))
        return sniff(self.opening, self.options.separator, texts, is_csv(self.path))

    def split_at(self, delimiter: str) -> "File":
        """The same file under another delimiter."""
        other = dataclasses.replace(self)
        other.dialect = self.dialect._replace(delimiter=delimiter)
        return other

    @property
    def decimal_mark(self) -> str:
        """As for `parse_numbers`. Where numbers are stored as such, we have spelt them."""
        is_ours = self.is_ours or self.parquet or self._grid is not None
        return self.options.decimal_mark or ("point" if is_ours else LIKELY_COMMA * (self.dialect.delimiter == ";"))

    @property
    def has_keys(self) -> bool:
        """Whether its header was made from the keys of its records."""
        return bool(self._records)

    @property
    def is_table(self) -> bool:
        """Whether its first row is a header for certain."""
        return bool(self.parquet or self._records)

    @cached_property
    def codes(self) -> set[str]:
        """The digits that a workbook shows as codes, and not as amounts."""
        return {cell for row in (self._sheet or {}).values() for cell in row if isinstance(cell, Code)}

    @cached_property
    def parquet(self) -> Parquet | None:
        return Parquet(self.path, self.notes) if self._start.startswith(_PARQUET) and b"\0" in self._start else None

    @cached_property
    def _start(self) -> bytes:
        return first_bytes(self.path, 200)

    @cached_property
    def _sheet(self) -> Grid | None:
        if self._start.startswith(_OLD_OFFICE):
            raise InputError(f"{self.path}: is an old or encrypted Excel file; save it as xlsx or CSV")
        return read_workbook(self.path, self.notes, self.is_declared) if self._start.startswith(_ZIP) else None

    @cached_property
    def _records(self) -> Grid | None:
        records = self.document if re.match(r'\s*(\[\s*)?\{\s*"', self.opening) else None
        if not (isinstance(records, list) and records and all(isinstance(record, dict) for record in records)):
            return None
        names = list(dict.fromkeys(name for record in records for name in record))
        if len(names) * len(records) > MAX_TABLE_CELLS:
            raise InputError(f"{self.path}: its records make over {MAX_TABLE_CELLS:,} cells; save it as CSV")
        rows = [names, *([record.get(name) for name in names] for record in records)]
        # JSON can hold halves of letters, which no text can.
        texts = ([as_cell(value).encode(errors="backslashreplace").decode() for value in row] for row in rows)
        return dict(enumerate(texts)) if any(names) else None

    @property
    def _grid(self) -> Grid | None:
        return self._records if self._sheet is None else self._sheet

    @cached_property
    def _rows_of_grid(self) -> Rows:
        return Rows.from_lists((self._grid or {}).values(), self._grid or {})
