"""Bytes to text, and text to JSON. Libraries do the work; this holds them to our limits and words their faults."""

import codecs
import contextlib
import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import IO, Any, NamedTuple

from noah_jax.errors import MAX_JSON_DEPTH, MAX_UNPACKED_BYTES, InputError

# The arrays of a block are some ten times as large.
BLOCK_LENGTH = 2**21
# Enough for the largest hyperedge, with ids of 15 letters.
MAX_LINE_LENGTH = 2**24
# A quoted cell is followed over so many lines past a block's end. Beyond them, its mark is taken to be a stray one.
_MOST_QUOTED_LINES = 100
# Deflate reaches about 1,000:1 on a repeated byte; real attribute matrices stay under 200:1. So many bytes do no harm.
_MAX_RATIO, _HARMLESS_BYTES = 400, 64 * 2**20
# What spreadsheets and editors save. With the pages of DOS or Thai, chardet takes a few accents among digits for those.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *(f"cp{number}" for number in (*range(1250, 1258), 932, 949)),
    *("koi8-r", "koi8-u", "gb18030", "big5", "euc-jp"),
)
# The encoding is judged by so many bytes, which is all of a table of a million nodes.
_JUDGED_BYTES = 2**25


class Block(NamedTuple):
    first_line: int
    text: str


def open_input(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The content, whether or not it is gzip, and whatever its name."""
    with open_input(path) as file:
        if not file.seekable():
            raise InputError(f"{path}: is a pipe; save it to a file first")
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file  # type: ignore[misc]
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path}: is damaged ({error}); get the file again") from None


def first_bytes(path: Path, count: int) -> bytes:
    with unpacked(path) as content:
        return content.read(count)


def all_bytes(path: Path) -> bytes:
    with unpacked(path) as content:
        whole, stored = bytearray(), getattr(content, "fileobj", content)
        while more := content.read(BLOCK_LENGTH):
            check_unpacked_size(path, stored.tell(), content.tell())
            whole += more
    return bytes(whole)


def plain_or_gzipped(path: Path) -> Path | None:
    """The file, or its ``.gz``, if either exists."""
    return next((found for found in (path, path.with_name(path.name + ".gz")) if found.is_file()), None)


def check_unpacked_size(path: Path, packed: int, size: int, is_held: bool = True) -> None:
    if size > max(_HARMLESS_BYTES, _MAX_RATIO * packed):
        raise InputError(f"{path}: it unpacks to over {_MAX_RATIO} times its size; if it is real data, unpack it first")
    if is_held and size > max(MAX_UNPACKED_BYTES, packed):
        raise InputError(
            f"{path}: it unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB; if it is real data, unpack it first"
        )


def encoding_of(path: Path, given: str | None) -> str:
    """A byte-order mark outranks what was given, since that may be meant for another file of the same input."""
    import chardet

    found = chardet.detect(first_bytes(path, _JUDGED_BYTES), max_bytes=_JUDGED_BYTES, include_encodings=_ENCODINGS)
    name = codecs.lookup(found["encoding"] or "utf-8").name.replace("ascii", "utf-8")
    return name if name in ("utf-8-sig", "utf-16", "utf-32") else given or name


def blocks_of(path: Path, encoding: str, is_held: bool = False, is_ours: bool = False) -> Iterator[Block]:
    """Whole lines, which end in ``\\n``. A file that ``is_held`` has a size limit. In ours every letter counts."""
    with unpacked(path) as content, io.TextIOWrapper(content, encoding, newline="\n" if is_ours else None) as file:
        line, stored = 1, getattr(content, "fileobj", content)
        try:
            while text := _whole_lines(file):
                check_unpacked_size(path, stored.tell(), content.tell(), is_held)
                if "\0" in text and not is_ours:
                    raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
                yield Block(line, text if is_ours else text.replace("\ufeff", "").rstrip("\x1a"))
                line += text.count("\n")
        except UnicodeError as error:
            line += getattr(error, "object", b"")[: getattr(error, "start", 0)].count(b"\n")
            raise InputError(f"{path}, near line {line}: is not {encoding} text; give its --encoding") from None


def _whole_lines(file: IO[str]) -> str:
    text = file.read(BLOCK_LENGTH) + file.readline(MAX_LINE_LENGTH)
    for _ in range(_MOST_QUOTED_LINES):
        if text.count('"') % 2 == 0:
            break
        text += file.readline(MAX_LINE_LENGTH)
    return text


def lines_of(text: str) -> Iterator[str]:
    """With their endings, and without a copy of the whole."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def load_json(text: str, path: object, first_line: int = 1) -> Any:
    too_deep = f"{path}: the JSON is nested over {MAX_JSON_DEPTH} levels deep; flatten it"
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        line = first_line - 1 + error.lineno
        raise InputError(f"{path}, line {line}: not valid JSON ({error.msg}); correct the file") from None
    except ValueError:
        raise InputError(f"{path}: holds a number with thousands of digits; correct the file") from None
    except RecursionError:
        raise InputError(too_deep) from None
    level: list[Any] = [[document]]
    for _ in range(MAX_JSON_DEPTH + 1):
        children = (child for parent in level for child in (parent.values() if isinstance(parent, dict) else parent))
        if not (level := [child for child in children if isinstance(child, list | dict)]):
            return document
    raise InputError(too_deep)
