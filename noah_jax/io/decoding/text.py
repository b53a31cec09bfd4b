"""Bytes to text, however the file was saved: gzip, byte-order marks, UTF-16, code pages, any line ending."""

import codecs
import contextlib
import gzip
import re
import zlib
from io import BufferedReader
from pathlib import Path

from noah_jax.errors import MAX_UNPACKED_BYTES, InputError

GZIP = b"\x1f\x8b"  # the first bytes of such a file
# Deflate reaches about 1,000:1 on a repeated byte; real attribute matrices stay under 200:1.
_MAX_RATIO = 400
# This much does no harm, whatever its ratio.
ALWAYS_UNPACKED_BYTES = 64 * 2**20
# For the bytes that UTF-8 decoding has escaped. Those that Windows-1252 lacks mark the file as binary.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or "\0" for byte in range(128, 256)}
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")
_OTHER_PAGES = ("cp1251", "koi8-r", "koi8-u", "cp866", "cp1253", "cp1255", "cp1256", "cp874")
_WIDE_PAGES = ("gb18030", "big5", "cp932", "euc-jp", "cp949")
# The code page is guessed from so many lines that are not ASCII, and so many bytes of their words.
_SAMPLED_LINES, _SAMPLED_BYTES = 20_000, 2**20
# Bytes that Windows-1252 lacks, and signs such as £ and ³ within a word, where other code pages have letters.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xa3\xa5\xaf\xb3\xb9\xbe][A-Za-z\xc0-\xff]|[a-z]{2}[\xb3\xb9\xbf]")
# Misread Chinese mixes Hangul with Han, or Cyrillic with box drawing.
_GARBLED = re.compile("[\uac00-\ud7a3][\u4e00-\u9fff]|[а-я][\u2500-\u257f]|[\u2500-\u257f][а-яА-Я]")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_unpacked_size(path: Path, packed: int, unpacked: int) -> None:
    """For a file that is to be held in memory."""
    check_packing_ratio(path, packed, unpacked)
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: it unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB; if it is real data, unpack it first"
        )


def check_packing_ratio(path: Path, packed: int, unpacked: int) -> None:
    if unpacked > max(ALWAYS_UNPACKED_BYTES, _MAX_RATIO * packed):
        raise InputError(f"{path}: it unpacks to over {_MAX_RATIO} times its size; if it is real data, unpack it first")


def open_input(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_bytes(path: Path) -> bytes:
    """The content, unpacked if it is gzip whatever its name."""
    with open_input(path) as file:
        if not file.seekable():
            raise InputError(f"{path}: is a pipe; save it to a file first")
        is_packed = file.read(2) == GZIP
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


def decode(content: bytes, path: Path, notes: list[str], given: str | None = None, first_line: int = 1) -> str:
    """Text with ``\\n`` line endings. A byte-order mark outranks the ``given`` encoding."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    # What Windows calls Big5 is its own extension of it.
    encoding = marked or ("cp950" if given and codecs.lookup(given).name == "big5" else given)
    encoding = encoding or _unmarked_utf16(content)
    try:
        text = _decode_as_windows(content, encoding or "utf-8")
    except UnicodeError as error:
        if given and not marked:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + first_line
            raise InputError(f"{path}, line {line}: is not {given} text; check --encoding") from None
        is_binary = encoding not in (None, "utf-8") or b"\0" in content
        text, page = ("\0", "") if is_binary else _decode_code_page(content)
        sample = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text[:_SAMPLED_BYTES])
        notes.append(
            f"{path.name}: read the bytes that are not UTF-8 as {page}{f', as in {sample[0]}' if sample else ''}; "
            "if names look wrong, give --encoding"
        )
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as UTF-8 text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def is_wide_text(start: bytes) -> bool:
    """Whether it is UTF-16 or UTF-32."""
    return any(start.startswith(mark) for mark, name in _MARKS if name != "utf-8") or bool(_unmarked_utf16(start))


def _unmarked_utf16(content: bytes) -> str | None:
    """In it, every other byte of a digit or a Latin letter is 0. Other text has no such bytes."""
    start = content[:200]
    if start.count(0) <= len(start) / 5:
        return None
    return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"


def _decode_code_page(content: bytes) -> tuple[str, str]:
    """The text and the name of its likeliest code page. Western text may be mixed with UTF-8."""
    import chardet

    lines = [line for line in content.split(b"\n") if not line.isascii()][:_SAMPLED_LINES]
    num_lines, lines = len(lines), [line for line in lines if "\ufffd" in line.decode(errors="replace")]
    words = b" ".join(dict.fromkeys(w for line in lines for w in re.split(rb"[\t ,;\r\"]", line) if not w.isascii()))
    words = words[:_SAMPLED_BYTES].rpartition(b" ")[0] if len(words) > _SAMPLED_BYTES else words
    high = len(re.findall(rb"[\x80-\xff]", words))
    # Accents stand among plain letters. Other scripts fill whole words.
    has_two_in_a_word = re.search(rb"[\x80-\xff]\S*[\x80-\xff]", words)
    is_latin = 2 * high < len(re.findall(rb"[A-Za-z\x80-\xff]", words)) or not has_two_in_a_word
    has_odd_letters = _NOT_WESTERN.search(words)
    is_mostly_utf8 = 2 * len(lines) <= num_lines
    if not is_mostly_utf8 and (has_odd_letters or not is_latin):
        pages = _LATIN_PAGES + _WIDE_PAGES + (() if is_latin else _OTHER_PAGES)
        for guess in chardet.detect_all(_without_euro(words), True, include_encodings=pages):
            name = guess["encoding"] or "utf-8"
            for page in ("cp950", "big5hkscs") if name.lower().startswith("big5") else (name,):
                with contextlib.suppress(UnicodeError):
                    if not _GARBLED.search(text := _decode_as_windows(content, page), endpos=_SAMPLED_BYTES):
                        return text, page
    return content.decode(errors="surrogateescape").translate(_WINDOWS_1252), "Windows-1252"


def _without_euro(words: bytes) -> bytes:
    """Windows adds € to Big5 and to GBK. chardet knows neither, and would rule those pages out for one such sign."""
    for page, standard in (("cp950", "big5hkscs"), ("gb18030", "gb18030")):
        with contextlib.suppress(UnicodeError):
            text = _decode_as_windows(words, page)
            # In another script these bytes would be common letters.
            if 0 < text.count("€") <= len(re.findall("[\u4e00-\u9fff]", text)):
                return text.replace("€", "").encode(standard, "ignore")
    return words


def _decode_as_windows(content: bytes, page: str) -> str:
    """Python's codecs for GBK lack the € that Windows has at 0x80."""
    if codecs.lookup(page).name not in ("gbk", "gb18030"):
        return content.decode(page)
    codecs.register_error("gbk-euro", _euro_at_0x80)
    return content.decode(page, "gbk-euro")


def _euro_at_0x80(error: UnicodeError) -> tuple[str, int]:
    if isinstance(error, UnicodeDecodeError) and error.object[error.start] == 0x80:
        return "€", error.start + 1
    raise error


def plain_or_gzipped(path: Path) -> Path | None:
    """The file, or its ``.gz``, if either exists."""
    return next((found for found in (path, path.with_name(path.name + ".gz")) if found.is_file()), None)
