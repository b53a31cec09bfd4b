"""Runs the examples of the manual, and rewrites the output that stands below each, so that none is typed in.

In a ``console`` block, each line that starts with ``$`` is run. A ``python`` block is run, and what it prints goes into
the ``text`` block after it. A ``csv`` block is saved under the name that ends the sentence before it.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from absl import app

from noah_jax.cli.main import main as noah

DOCS = Path(__file__).resolve().parents[1] / "docs"
# The other pages use the files that this one makes.
TUTORIAL = DOCS / "tutorial.md"

_BLOCK = re.compile(
    r"`(?P<name>[\w.]+)`:\n\n```csv\n(?P<table>.*?)```"
    r"|```console\n(?P<session>.*?)```"
    r"|```python\n(?P<code>.*?)```(?P<printed>\n\n```text\n.*?```)?",
    re.DOTALL,
)


def with_current_output(page: str, names: dict[str, Any]) -> str:
    """Runs a page's examples in the current folder. Its Python blocks share ``names``."""

    def rerun(block: re.Match[str]) -> str:
        if block["name"]:
            Path(block["name"]).write_text(block["table"], encoding="utf-8")
            return block[0]
        if block["session"]:
            commands = re.findall(r"^\$ (.*)", block["session"], re.MULTILINE)
            return "```console\n" + "".join(f"$ {command}\n{_output_of(command)}" for command in commands) + "```"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block["code"], names)
        shown = f"\n\n```text\n{printed.getvalue()}```" if block["printed"] else ""
        return f"```python\n{block['code']}```{shown}"

    return _BLOCK.sub(rerun, page)


def _output_of(command: str) -> str:
    """As a terminal shows it, with warnings and errors."""
    program, *words = shlex.split(command)
    if program != "noah":
        return subprocess.check_output([sys.executable if program == "python" else program, *words], text=True)
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(output):
        noah(words)
    return output.getvalue()


def main(argv: Sequence[str]) -> None:
    """Takes the paths of some pages. Default: all."""
    pages = [Path(path).resolve() for path in argv[1:]] or sorted(DOCS.rglob("*.md"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["NOAH_CACHE"] = folder
        for path in dict.fromkeys([TUTORIAL, *pages]):
            path.write_text(with_current_output(path.read_text(encoding="utf-8"), {}), encoding="utf-8")


if __name__ == "__main__":
    app.run(main)
