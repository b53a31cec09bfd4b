"""What a user can say about how to read their files."""

import codecs
import dataclasses
from collections.abc import Mapping, Sequence
from os import PathLike

from noah_jax.errors import InputError, excerpt
from noah_jax.io.columns.dates import DATE_ORDERS
from noah_jax.io.columns.values import DECIMAL_MARKS, as_cell

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "space": " ", "pipe": "|"}


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """Each field is a keyword of `noah_jax.read` and a flag of the command line."""

    attributes: str | PathLike[str] | None = None
    columns: Sequence[str] | None = None
    categorical: Sequence[str] = ()
    thresholds: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict)
    id_column: str | None = None
    edge_column: str | None = None
    node_column: str | None = None
    time_column: str | None = None
    weight_column: str | None = None
    index_base: int | None = None
    delimiter: str | None = None
    format: str | None = None
    rows: str | None = None
    header: bool | None = None
    padding: str | None = None
    list_separator: str | None = None
    date_order: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    missing: Sequence[str] | None = None

    def __post_init__(self) -> None:
        limited = {"index_base": (0, 1), "delimiter": DELIMITERS, "rows": ("nodes", "edges"), "date_order": DATE_ORDERS}
        limited |= {"decimal_mark": DECIMAL_MARKS}
        for name, choices in limited.items():
            if getattr(self, name) not in (None, *choices):
                allowed = ", ".join(map(str, choices))
                raise InputError(f"--{name} is {excerpt(getattr(self, name))}; choose from {allowed}")
        for name in ("columns", "categorical", "missing"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, getattr(self, name).split(","))
        if self.missing is not None:
            object.__setattr__(self, "missing", [as_cell(code) for code in self.missing])
        for name in ("edge_column", "node_column", "time_column"):
            if isinstance(getattr(self, name), list | tuple):
                object.__setattr__(self, name, ",".join(map(str, getattr(self, name))))
        for name in ("id_column", "edge_column", "node_column", "time_column", "weight_column", "padding"):
            if isinstance(getattr(self, name), int):
                object.__setattr__(self, name, str(getattr(self, name)))
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"--encoding is {excerpt(self.encoding)}; give a name such as cp1251 or gb18030") from None

    @property
    def chooses_columns(self) -> bool:
        """Whether they say how a table's columns are to be encoded."""
        return bool(self.columns or self.categorical or self.thresholds) or self.missing is not None

    @property
    def for_other_files(self) -> "ReadOptions":
        """Those that hold for all files of an input, and not for that of the hyperedges alone."""
        return ReadOptions(encoding=self.encoding, decimal_mark=self.decimal_mark)

    @property
    def paddings(self) -> list[str]:
        """The cells that stand for no member."""
        return list(filter(None, (self.padding or "").split(",")))

    @property
    def separator(self) -> str | None:
        return DELIMITERS.get(self.delimiter or "")

    @property
    def item_separator(self) -> str | None:
        """What splits a cell: "" for nothing, and None to detect it."""
        return {**DELIMITERS, "none": ""}.get(self.list_separator or "", self.list_separator)
