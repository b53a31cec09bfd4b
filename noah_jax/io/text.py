"""Bytes to text, however the file was saved: gzip, byte-order marks, UTF-16, Windows-1252, any line ending."""

import codecs
import gzip
import zlib
from pathlib import Path
from typing import BinaryIO

from noah_jax.base.errors import MAX_UNPACKED_BYTES, InputError

# Deflate reaches about 1,000:1 on a repeated byte; real attribute matrices stay under 200:1.
_MAX_RATIO = 400
_ALWAYS_UNPACKED_BYTES = 64 * 2**20
# For the bytes that UTF-8 decoding has escaped. Those that Windows-1252 lacks mark the file as binary.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or "\0" for byte in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_unpacked_size(path: Path, packed: int, unpacked: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES or unpacked > max(_ALWAYS_UNPACKED_BYTES, _MAX_RATIO * packed):
        raise InputError(
            f"{path}: it unpacks to over {_MAX_RATIO} times its size or over "
            f"{MAX_UNPACKED_BYTES >> 30} GiB; if it is real data, unpack it first"
        )


def open_input(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_bytes(path: Path) -> bytes:
    """The content, unpacked if it is gzip whatever its name."""
    with open_input(path) as file:
        if not file.seekable():
            raise InputError(f"{path}: is a pipe; save it to a file first")
        is_packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        if not is_packed:
            return file.read()
        try:
            with gzip.GzipFile(fileobj=file) as unpacked:
                while unpacked.read(2**22):  # measure first, keeping nothing
                    check_unpacked_size(path, file.tell(), unpacked.tell())
                unpacked.seek(0)
                return unpacked.read()
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: the gzip data is damaged ({error}); get the file again") from None


def decode(content: bytes, path: Path, notes: list[str]) -> str:
    """Text with ``\\n`` line endings."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and 5 * content[:200].count(0) > len(content[:200]):
        encoding = "utf-16-be" if content[:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        notes.append(
            f"{path.name}: read the bytes that are not UTF-8 as Windows-1252; if names look wrong, save as UTF-8"
        )
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_text(path: Path, notes: list[str]) -> str:
    return decode(read_bytes(path), path, notes)


def plain_or_gzipped(path: Path) -> Path | None:
    """The file, or its ``.gz``, if either exists."""
    return next((found for found in (path, path.with_name(path.name + ".gz")) if found.is_file()), None)
