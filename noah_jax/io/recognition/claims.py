"""A *claim* is what a format says of a file: how sure it is, and what the user should hear."""

import enum
from typing import NamedTuple


class Sureness(enum.IntEnum):
    """How sure a format is that a file is its own."""

    POSSIBLE = 1  # worth a warning if another format reads the file
    PLAUSIBLE = 2  # enough to read it
    SUSPECTED = 3  # too likely to read it otherwise, too unsure to read it so: the user has to say
    EVIDENT = 4  # as suspected, and it outweighs the guesses that any rows of cells invite
    CERTAIN = 5


class Claim(NamedTuple):
    sureness: Sureness
    advice: str = ""  # what the file looks like, and the flags that would read it
    doubt: str = ""  # what the user should hear if this format reads it


CERTAIN = Claim(Sureness.CERTAIN)
