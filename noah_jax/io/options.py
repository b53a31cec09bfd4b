"""What a user can say about how to read their files."""

import dataclasses
from collections.abc import Mapping, Sequence
from os import PathLike

from noah_jax.base.errors import InputError, excerpt
from noah_jax.io.rows import DELIMITERS

FORMATS = ("lines", "table", "hif")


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
    index_base: int | None = None
    delimiter: str | None = None
    format: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("index_base", (0, 1)), ("delimiter", tuple(DELIMITERS)), ("format", FORMATS)):
            if getattr(self, name) not in (None, *choices):
                allowed = ", ".join(map(str, choices))
                raise InputError(f"--{name} is {excerpt(getattr(self, name))}; choose from {allowed}")
        for name in ("columns", "categorical"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, getattr(self, name).split(","))

    @property
    def separator(self) -> str | None:
        return DELIMITERS.get(self.delimiter or "")
