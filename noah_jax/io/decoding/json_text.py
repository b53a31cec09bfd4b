"""JSON, with its depth checked before it is parsed."""

import json
import re
from typing import Any

import numpy as np

from noah_jax.errors import MAX_JSON_DEPTH, InputError


def load_json(text: str, path: object) -> Any:
    check_depth(text, path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}); correct the file") from None
    except ValueError:
        raise InputError(f"{path}: holds a number with thousands of digits; correct the file") from None


def check_depth(text: str, path: object) -> None:
    unescaped = re.sub(r"\\.", "", text).encode("ascii", "replace")
    marks = np.frombuffer(unescaped.translate(None, bytes(set(range(256)) - set(b'"[]{}'))), np.uint8)
    depth = quotes = 0
    for piece in np.array_split(marks, len(marks) // 2**20 + 1):
        num_quotes = quotes + np.cumsum(piece == ord('"'))
        change = np.isin(piece, list(b"[{")).astype(int) - np.isin(piece, list(b"]}"))
        depths = depth + np.cumsum(change * (num_quotes % 2 == 0))
        if depths.max(initial=0) > MAX_JSON_DEPTH:
            raise InputError(f"{path}: the JSON is nested over {MAX_JSON_DEPTH} levels deep; flatten it")
        depth, quotes = (depths[-1], num_quotes[-1]) if len(piece) else (depth, quotes)
