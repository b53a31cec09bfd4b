"""A text file as blocks of whole lines."""

import codecs
import contextlib
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from noah_jax.errors import InputError
from noah_jax.io.decoding.rows import MAX_LINE_LENGTH
from noah_jax.io.decoding.text import ALWAYS_UNPACKED_BYTES, GZIP, check_packing_ratio, decode, is_wide_text, open_input

# The temporary arrays of a block are some ten times as large.
_BLOCK_BYTES = 2**22
# A shorter file is read whole. Packing shortens lines of ids to a half or a quarter.
_LONG_BYTES, _PACKING = 2**24, 4
# A quoted cell is followed over so many lines past a block's end. Beyond them, its mark is taken to be a stray one.
_MOST_QUOTED_LINES = 100


class NotStreamable(InputError):
    """A file that can be read only as a whole."""


class Block(NamedTuple):
    first_line: int
    text: str


def is_long(path: Path) -> bool:
    """Whether a file is worth streaming, and may be text or Parquet. JSON and workbooks have no rows to cut at."""
    with open_input(path) as file:
        is_packed = file.seekable() and file.peek(2).startswith(GZIP)
        if not file.seekable() or path.stat().st_size * (_PACKING if is_packed else 1) <= _LONG_BYTES:
            return False
    with _unpacked(path) as (packed, content):  # a bomb is refused before any of it is parsed
        while is_packed and content.tell() <= ALWAYS_UNPACKED_BYTES and content.read(_BLOCK_BYTES):
            check_packing_ratio(path, packed.tell(), content.tell())
    return not re.match(rb"PK|\xd0\xcf|(\xef\xbb\xbf)?\s*[\[{]", first_bytes(path))


def first_bytes(path: Path) -> bytes:
    with _unpacked(path) as (_, file):
        return file.read(200)


def blocks_of(path: Path, encoding: str | None) -> Iterator[Block]:
    """A code page cannot be guessed block by block, so the text has to be UTF-8 or in the given encoding."""
    if is_wide_text(first_bytes(path)) or codecs.lookup(encoding or "utf-8").name.startswith(("utf-16", "utf-32")):
        raise NotStreamable(f"{path}: is not UTF-8 text; save it so")
    with _unpacked(path) as (packed, file):
        line = 1
        while content := _whole_lines(file):
            check_packing_ratio(path, packed.tell(), file.tell())
            if len(content) >= _BLOCK_BYTES + MAX_LINE_LENGTH:
                raise NotStreamable(f"{path}, line {line}: no line ends within {MAX_LINE_LENGTH:,} bytes; split it")
            try:
                text = decode(content, path, [], encoding or "utf-8", line)
            except InputError as error:
                raise (error if encoding else NotStreamable(str(error))) from None
            yield Block(line, text)
            line += text.count("\n")


def _whole_lines(file: IO[bytes]) -> bytes:
    content = file.read(_BLOCK_BYTES) + file.readline(MAX_LINE_LENGTH)
    for _ in range(_MOST_QUOTED_LINES):
        if content.count(b'"') % 2 == 0:
            break
        content += file.readline(MAX_LINE_LENGTH)
    return content


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """The file as it is stored, and its content."""
    with open_input(path) as file:
        try:
            is_packed = file.peek(2).startswith(GZIP)
            yield file, gzip.GzipFile(fileobj=file) if is_packed else file  # type: ignore[misc]
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: is damaged or cannot be read ({error}); get the file again") from None
