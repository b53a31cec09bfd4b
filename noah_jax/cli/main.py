"""The table of commands, and the one place where errors become exit statuses."""

import gc
import io
import os
import sys
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from absl import flags as absl_flags

from noah_jax.base.errors import FitError, InputError, InputWarning, excerpt, printable
from noah_jax.cli import evidence, flags, generating, inspecting, runtime
from noah_jax.version import __version__

# Tracing and plotting make many objects and little garbage. Python's 700 would cost a small run 4% of its time.
_OBJECTS_BETWEEN_SEARCHES = 100_000


class Command(NamedTuple):
    action: Callable[..., None]
    arguments: str  # optional ones in brackets
    summary: str
    groups: Sequence[flags.Group]


_WORKING = (flags.computing, flags.processes)
COMMANDS = {
    "run": Command(
        generating.run,
        "[DATA]",
        "Fit, generate, evaluate and report. Without DATA it uses a synthetic example.",
        (
            flags.output("The folder for model.npz, generated/, metrics.json and report.html."),
            flags.validating("Also test against unseen data, with a second fit."),
            *(flags.samples, flags.structure, flags.reading, flags.fitting, flags.generating, *_WORKING),
        ),
    ),
    "fit": Command(
        generating.fit,
        "DATA",
        "Fit a generator and save it.",
        (flags.output("The model file, such as model.npz."), flags.reading, flags.fitting, *_WORKING),
    ),
    "sample": Command(
        generating.sample,
        "MODEL",
        "Generate hyperedges from a model file.",
        (
            flags.output("A .txt file, a .json file (HIF) or a folder."),
            flags.generating,
            flags.population,
            flags.steering,
            *_WORKING,
        ),
    ),
    "evaluate": Command(
        inspecting.evaluate,
        "DATA GENERATED",
        "Measure how far a generated hypergraph is from the real one.",
        (flags.as_json, flags.structure, flags.reading),
    ),
    "effects": Command(
        evidence.effects,
        "[MODEL] DATA",
        "Show what draws nodes together, with intervals and p-values. A NoAH model adds its own factors.",
        (flags.as_json, flags.reading, flags.computing),
    ),
    "validate": Command(
        evidence.validate,
        "DATA",
        "Test a generator against hyperedges that it has not seen.",
        (flags.as_json, flags.samples, flags.reading, flags.model, flags.independent, flags.computing),
    ),
    "describe": Command(
        inspecting.describe,
        "DATA",
        "Show what was read and what was cleaned.",
        (flags.as_json, flags.reading),
    ),
    "score": Command(
        inspecting.score,
        "MODEL DATA",
        "List hyperedges by log-likelihood, the least likely first.",
        (flags.as_json, flags.scoring, flags.reading, flags.computing),
    ),
    "compare": Command(
        inspecting.compare,
        "DATA",
        "Rank several generators on one hypergraph.",
        (
            flags.validating("Rank by detection, utility and exposure on unseen data too."),
            *(flags.as_json, flags.samples, flags.structure, flags.reading, flags.comparing, flags.computing),
        ),
    ),
    "download": Command(
        generating.download,
        "NAME",
        "Fetch one of the paper's datasets and print its folder.",
        (flags.downloading,),
    ),
}


def as_program() -> int:
    """`main` in a process of its own. Searching JAX's and the plots' objects for garbage would take a second."""
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    status = main()
    gc.freeze()  # Python searches again as it exits
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status 0 is success, 1 a failed job, 2 bad input and 130 an interruption."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a redirected output on Windows lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = _show_warning
        try:
            _dispatch(list(sys.argv[1:] if argv is None else argv))
            sys.stdout.flush()
        except InputError as error:
            return _fail(error, 2)
        except FitError as error:
            return _fail(error, 1)
        except MemoryError:
            return _fail("out of memory; use fewer attributes or a smaller --batch_size", 1)
        except KeyboardInterrupt:
            return _fail("interrupted", 130)
        except BrokenPipeError:  # as in `noah score ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _dispatch(words: list[str]) -> None:
    name = words[0] if words else "--help"
    if name in ("--help", "-h", "help", "--version"):
        print(f"noah_jax {__version__}" if name == "--version" else _overview())
        return
    if name not in COMMANDS:
        raise InputError(f"there is no command {excerpt(name)}; choose from {', '.join(COMMANDS)}")
    command, values = COMMANDS[name], absl_flags.FlagValues()
    for define in command.groups:
        define(values)
    if {"--help", "-h"} & set(words):
        print(_help(name, values))
        return
    try:
        arguments = values(words)[1:]
    except absl_flags.Error as error:
        raise InputError(f"{error}; see noah {name} --help") from None
    expected = command.arguments.split()
    if not sum("[" not in word for word in expected) <= len(arguments) <= len(expected):
        raise InputError(f"got {len(arguments)} arguments; the form is noah {name} {command.arguments}")
    runtime.use_repeatable_kernels(values)
    with runtime.joined_processes(values):
        runtime.use_compilation_cache(values)
        command.action(values, *arguments)


def _overview() -> str:
    lines = (f"  {f'{name} {command.arguments}':26}{command.summary}" for name, command in COMMANDS.items())
    head = "noah learns from one attributed hypergraph and generates realistic new ones.\n"
    return "\n".join([head, *lines, "\nnoah COMMAND --help lists a command's flags."])


def _help(name: str, values: flags.Flags) -> str:
    lines = [f"usage: noah {name} {COMMANDS[name].arguments} [flags]\n\n{COMMANDS[name].summary}\n"]
    for flag in (values[flag_name] for flag_name in values):
        default = f" Default: {str(flag.default_as_str).strip(chr(39))}." if flag.default or flag.name == "seed" else ""
        lines.append(textwrap.fill(f"  --{flag.name:23}{flag.help}{default}", 110, subsequent_indent=" " * 27))
    return "\n".join(lines)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    if not runtime.heal_cache(str(message)):
        print(f"noah: warning: {printable(str(message))}", file=sys.stderr)


def _fail(error: object, status: int) -> int:
    print(f"noah: error: {error}", file=sys.stderr)
    return runtime.leave(status)
