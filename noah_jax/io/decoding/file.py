"""One input file, in the views that formats ask for. Each view is made once, and only if it is asked for."""

import contextlib
import dataclasses
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from noah_jax.data.hypergraph import NodeId
from noah_jax.errors import MAX_TABLE_CELLS, InputError
from noah_jax.io.columns.values import as_cell
from noah_jax.io.decoding.integers import parse_integers
from noah_jax.io.decoding.json_text import check_depth, load_json
from noah_jax.io.decoding.parquet import read_parquet
from noah_jax.io.decoding.rows import HEAD_ROWS, SNIFFED_CHARACTERS, Rows, lines_of, split_rows
from noah_jax.io.decoding.text import decode, plain_or_gzipped, read_bytes
from noah_jax.io.decoding.workbook import read_workbook
from noah_jax.io.labels import LabelledEdges
from noah_jax.io.options import ReadOptions
from noah_jax.io.streaming.blocks import blocks_of, first_bytes

# The first bytes of such files.
_OLD_OFFICE, _ZIP, _PARQUET = b"\xd0\xcf\x11\xe0", b"PK\3\4", b"PAR1"


@dataclasses.dataclass
class File:
    path: Path
    options: ReadOptions
    notes: list[str]
    known_ids: Sequence[NodeId] | None = None  # from an attribute table, or from nodes to lay the file on
    with_attributes: bool = True  # whether the format's own attributes are wanted
    is_on_known_nodes: bool = False  # whether `known_ids` are all the nodes that there can be
    member_columns: Sequence[str] = ()  # their names, once a table has been read
    is_streamed: bool = False  # then every view is of its opening, and a format has to go through the blocks itself
    guessed: str = ""  # as in `Hypergraph`

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(".gz")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def guess(self, what: str, flag: str) -> None:
        """Records that the content decided something of which the user can say otherwise."""
        self.guessed = self.guessed or f"{what} of {self.path.name} was guessed; give {flag}"

    def has_suffix(self, *suffixes: str) -> bool:
        return self.name.lower().endswith(suffixes)

    def other(self, path: Path) -> "File":
        """Another file of the same input. Of the options, only the encoding holds for it too."""
        return File(path, ReadOptions(encoding=self.options.encoding), self.notes)

    def beside(self, name: str) -> "File | None":
        path = plain_or_gzipped(self.path.with_name(name))
        return None if path is None else self.other(path)

    @cached_property
    def content(self) -> str | Rows:
        if self.is_streamed:
            return "" if self.is_parquet else self._opening()
        content = read_bytes(self.path)
        if content.startswith(_OLD_OFFICE):
            raise InputError(f"{self.path}: is an old or encrypted Excel file; save it as xlsx or CSV")
        if content.startswith(_ZIP):
            return read_workbook(content, self.path, self.notes)
        if content.startswith(_PARQUET) and b"\0" in content:
            return read_parquet(content, self.path, self.notes)
        of_code_page: list[str] = []
        text = decode(content, self.path, of_code_page, self.options.encoding)
        if of_code_page:
            self.notes += of_code_page
            self.guess("the code page", "--encoding")
        return text

    @cached_property
    def is_parquet(self) -> bool:
        start = first_bytes(self.path)
        return start.startswith(_PARQUET) and b"\0" in start

    def stop_streaming(self) -> None:
        """From now on the views are of the whole."""
        fields = {field.name for field in dataclasses.fields(self)}
        self.__dict__ = {name: value for name, value in vars(self).items() if name in fields} | {"is_streamed": False}

    def all_lines(self) -> Iterator[str]:
        texts = (
            (block.text for block in blocks_of(self.path, self.options.encoding)) if self.is_streamed else [self.text]
        )
        return itertools.chain.from_iterable(map(lines_of, texts))

    def _opening(self) -> str:
        """As much as a file is judged by. It ends outside any quoted cell."""
        text = next((block.text for block in blocks_of(self.path, self.options.encoding)), "")
        head = sum(map(len, itertools.islice(lines_of(text), 2 * HEAD_ROWS)))
        opening = text[: text.find("\n", max(head, SNIFFED_CHARACTERS)) + 1 or None]
        return text if opening.count('"') % 2 else opening

    @property
    def text(self) -> str:
        """Empty for a workbook or a Parquet file."""
        return self.content if isinstance(self.content, str) else ""

    @cached_property
    def first_lines(self) -> list[str]:
        lines = (line.strip() for line in lines_of(self.text))
        return list(itertools.islice(filter(None, lines), HEAD_ROWS))

    @cached_property
    def document(self) -> Any:
        """The parsed file if it is JSON, or a list of its objects if it has one per line. Else None."""
        lines = self.first_lines
        if len(lines) > 1 and all(line[0] + line[-1] == "{}" for line in lines):
            check_depth(self.text, self.path)
            with contextlib.suppress(ValueError):
                return [json.loads(line) for line in lines_of(self.text) if line.strip()]
        is_whole = len(lines) == 1 or not (lines and lines[0].endswith(("}", "]")))
        looks_like_json = re.match(r'\s*(\{\s*["}]|\[\s*([\[{]|"\{))', self.text) or self.has_suffix(".json", ".hif")
        return load_json(self.text, self.path) if looks_like_json and is_whole else None

    @cached_property
    def rows(self) -> Rows:
        return self._table or split_rows(self.text, self.path, self.notes, self.options.separator)

    @cached_property
    def first_rows(self) -> Rows:
        return self._table or split_rows(self.text, self.path, [], self.options.separator, HEAD_ROWS)

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows, for formats to judge by."""
        return self.first_rows.cells[:HEAD_ROWS]

    @property
    def is_table(self) -> bool:
        """Whether its first row is a header for certain."""
        return self._table is not None and self._table.has_header

    @cached_property
    def integers(self) -> LabelledEdges | None:
        """The lines, if they hold nothing but plain integers."""
        return None if self.options.delimiter or not self.text else parse_integers(self.text, self.path)

    @cached_property
    def known_texts(self) -> set[str]:
        return set(map(str, self.known_ids or ()))

    @cached_property
    def _table(self) -> Rows | None:
        """The rows of a file that is a table by its nature."""
        if isinstance(self.content, Rows):
            return self.content
        records = self.document if re.match(r'\s*(\[\s*)?\{\s*"', self.text) else None
        if not (isinstance(records, list) and records and all(isinstance(record, dict) for record in records)):
            return None
        names = list(dict.fromkeys(name for record in records for name in record))
        if len(names) * len(records) > MAX_TABLE_CELLS:
            raise InputError(f"{self.path}: its records make over {MAX_TABLE_CELLS:,} cells; save it as CSV")
        cells = [names, *([as_cell(record.get(name)) for name in names] for record in records)]
        return Rows(self.path, cells, list(range(len(cells))), "\t", has_header=True) if any(names) else None
