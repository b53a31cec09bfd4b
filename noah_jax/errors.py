"""What goes wrong, and the limits that are checked before memory is allocated."""

import inspect
import traceback
import warnings
from collections.abc import Sequence

# Each lies well above what users bring, and stops a faulty or hostile file before it takes all memory.
MAX_NODES = 100_000_000
MAX_EDGE_SIZE = 1_000_000
MAX_ATTRIBUTES = 100_000
MAX_ATTRIBUTE_CELLS = 4_000_000_000
MAX_TABLE_CELLS = 50_000_000
MAX_JSON_DEPTH = 100
MAX_UNPACKED_BYTES = 8 * 2**30
# Work that holds all hyperedges at once numbers their memberships in 32 bits. Streamed work has no such limit.
MAX_HELD_MEMBERSHIPS = 2**31 - 1

_LONGEST_EXCERPT = 48  # so that a message with two of them fits on a line or two


def most_nodes_for(num_ids: int) -> int:
    """Where only a number says how many nodes there are, a stray huge one must not make them up."""
    return min(MAX_NODES, 10**6 + 100 * num_ids)


class InputError(ValueError):
    """Bad input. The message is one line: the place, the fault and the cure. A table's first rows take more."""

    def __init__(self, *lines: str) -> None:
        super().__init__("\n".join(map(printable, lines)))


class SharedError(InputError):
    """Bad input of which every process knows, so that all can stop in good order."""


class FitError(ArithmeticError):
    """A fit whose loss is no longer a number."""


class InputWarning(UserWarning):
    """Something in the input was dropped, merged or converted."""


def warn(text: str) -> None:
    """An `InputWarning`, which points at the caller's own line."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    level = next((level for level, name in enumerate(modules, 1) if not name.startswith("noah_jax.")), 1)
    warnings.warn(text, InputWarning, level)


def printable(text: str) -> str:
    """Escapes control characters, so that a user's text stays on its line and cannot steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def excerpt(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(value)
    return text if len(text) <= _LONGEST_EXCERPT else text[: _LONGEST_EXCERPT - 3] + "..."


def listing(items: Sequence[str], most: int = 8) -> str:
    """The first items for a message, and how many are left out."""
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def too_many_members(place: str) -> InputError:
    return InputError(f"{place}: a hyperedge has over {MAX_EDGE_SIZE:,} members; leave it out")


def empty_cell(place: str, column: str) -> InputError:
    return InputError(f"{place}: the {column} cell is empty; fill it in or remove the row")


def check_can_be_held(num_memberships: int, holder: str) -> None:
    if num_memberships > MAX_HELD_MEMBERSHIPS:
        raise InputError(
            f"{holder} holds all hyperedges in memory, and takes at most {MAX_HELD_MEMBERSHIPS:,} memberships, "
            f"not {num_memberships:,}; give it a part of the data"
        )


def check_attribute_shape(num_nodes: int, num_attributes: int, place: str) -> None:
    """Refuses an attribute matrix beyond the limits."""
    if num_nodes > MAX_NODES:
        raise InputError(f"{place}: {num_nodes:,} nodes are over the limit of {MAX_NODES:,}; use fewer")
    if num_attributes > MAX_ATTRIBUTES or num_nodes * num_attributes > MAX_ATTRIBUTE_CELLS:
        raise InputError(
            f"{place}: {num_attributes:,} attributes on {num_nodes:,} nodes are over the limit "
            f"({MAX_ATTRIBUTES:,} attributes, {MAX_ATTRIBUTE_CELLS:,} cells); pick fewer with --columns"
        )
