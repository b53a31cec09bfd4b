"""An Arrow column as the cells that a CSV file of the same table holds. The column's type decides, and not pandas.

Importing this needs pyarrow.
"""

import itertools
import json
import uuid
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute, types

from noah_jax.io.columns.values import as_cell

_EXTENSION = b"ARROW:extension:name"
# These keep their values in the plain type below them.
_PLAIN_EXTENSIONS = ("arrow.json", "arrow.bool8", "arrow.uuid", "arrow.fixed_shape_tensor")
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_DAY = 86_400 * 10**9
_LISTS = (pa.ListArray, pa.LargeListArray, pa.FixedSizeListArray, pa.ListViewArray, pa.LargeListViewArray)


def cells_of(field: pa.Field, column: pa.ChunkedArray) -> tuple[list[str], str]:
    """The cells, in which a missing value is empty, and what the user should know of how they were made."""
    extension = getattr(field.type, "extension_name", (field.metadata or {}).get(_EXTENSION, b"").decode())
    is_plain = extension in ("", *_PLAIN_EXTENSIONS)
    remarks = [] if is_plain else [f"has the type {extension}, and is read as it is stored"]
    if len(column) == 0:
        return [], ""
    # Whether bytes are text, or times have a fraction, is decided for a column as a whole.
    return list(map(_as_text, _values(column.combine_chunks(), remarks, extension))), "".join(remarks[:1])


def _as_text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def _values(array: pa.Array, remarks: list[str], extension: str = "") -> list[Any]:
    """Text for each plain value, and lists or dicts of such for nested ones."""
    kind = array.type
    if isinstance(array, pa.ExtensionArray):
        return _values(array.storage, remarks, kind.extension_name)
    if types.is_binary_view(kind) or types.is_string_view(kind):
        return _values(array.cast(pa.large_binary()), remarks)
    if types.is_dictionary(kind):
        return _values(array.dictionary_decode(), remarks)
    is_null = array.is_null().to_numpy(zero_copy_only=False)
    present = _present_values(array.drop_null() if is_null.any() else array, remarks, extension)
    values = iter(present)
    return ["" if missing else next(values) for missing in is_null] if is_null.any() else present


def _present_values(array: pa.Array, remarks: list[str], extension: str) -> list[Any]:
    kind = array.type
    if types.is_floating(kind):
        # NumPy prints the digits of the column's own precision, so a float32 0.1 stays 0.1.
        return ["" if value != value else as_cell(float(str(value))) for value in array.to_numpy()]
    if types.is_decimal(kind):
        return [f"{value:f}" for value in array.to_pylist()]
    if types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind):
        return _texts_of_bytes(array.to_pylist(), remarks, extension)
    if types.is_timestamp(kind) or types.is_date(kind):
        return _moments(array.to_numpy(zero_copy_only=False), getattr(kind, "tz", None) is not None)
    if types.is_time(kind) or types.is_duration(kind):
        counts = array.view(pa.int32() if kind.bit_width == 32 else pa.int64()).to_pylist()
        nanoseconds = [count * _NANOSECONDS[kind.unit] for count in counts]
        return list(map(_clock, nanoseconds)) if types.is_time(kind) else _durations(nanoseconds)
    if types.is_struct(kind):
        fields = [_values(field, remarks) for field in array.flatten()]
        return [dict(zip((field.name for field in kind), row, strict=True)) for row in zip(*fields, strict=True)]
    if types.is_map(kind):
        entries = _present_values(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))), remarks, "")
        return [{_as_text(key): item for key, item in map(dict.values, row)} for row in entries]
    if isinstance(array, _LISTS):
        items = iter(_values(array.flatten(), remarks))
        lengths = compute.list_value_length(array).to_pylist()
        return [[_as_item(item) for item in itertools.islice(items, length) if item != ""] for length in lengths]
    return list(map(as_cell, array.to_pylist()))


def _as_item(value: Any) -> Any:
    """A list within a list is one item, as text."""
    return _as_text(value) if isinstance(value, list) else value


def _texts_of_bytes(values: list[bytes], remarks: list[str], extension: str) -> list[str]:
    """Impala, Hive and old versions of Spark store text as bytes."""
    if extension == "arrow.uuid":
        return [str(uuid.UUID(bytes=value)) for value in values]
    try:
        return [as_cell(value.decode()) for value in values]
    except UnicodeDecodeError:
        remarks.append("holds bytes that are not UTF-8 text, which are read as hexadecimal codes")
        return ["0x" + value.hex() for value in values]


def _moments(values: np.ndarray, is_utc: bool) -> list[str]:
    """In the coarsest unit that loses nothing. With a time zone, Arrow stores the time in UTC."""
    units = ("s", "ms", "us", "ns") if is_utc else ("D", "s", "ms", "us", "ns")
    unit: Any = next(unit for unit in units if (values.astype(f"datetime64[{unit}]") == values).all())
    return [text.replace("T", " ") + "+00:00" * is_utc for text in np.datetime_as_string(values, unit).tolist()]


def _clock(nanoseconds: int) -> str:
    seconds, fraction = divmod(nanoseconds, 10**9)
    digits = f".{fraction:09}".removesuffix("000") if fraction else ""
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{digits}"


def _durations(nanoseconds: list[int]) -> list[str]:
    """As pandas writes them."""
    parts = [divmod(count, _DAY) for count in nanoseconds]
    if not any(rest for _, rest in parts):
        return [f"{days} days" for days, _ in parts]
    return [f"{days} days {'+' * (days < 0)}{_clock(rest)}" for days, rest in parts]
