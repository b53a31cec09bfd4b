"""A *claim* is what a format says of a file: that it is its own, or that it may be and the user has to say."""

from typing import NamedTuple

from noah_jax.errors import InputError, printable
from noah_jax.io.file import File


class Claim(NamedTuple):
    advice: str = ""  # what the file looks like, and the flags that would read it
    is_certain: bool = False


CERTAIN = Claim(is_certain=True)


def refusal(file: File, advice: str) -> InputError:
    return InputError(*f"{printable(str(file.path))}: {advice}".split("\n"))  # a cell has its own line ends escaped
