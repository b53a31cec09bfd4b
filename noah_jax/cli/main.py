"""Runs a command. This is the one place where errors become exit statuses."""

import contextlib
import ctypes
import functools
import gc
import importlib
import io
import itertools
import os
import platform
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence

from noah_jax.cli.help import COMMANDS, common_help, full_help, overview, parse
from noah_jax.errors import FitError, InputError, InputWarning, SharedError, excerpt, printable
from noah_jax.version import __version__

# Tracing and plotting make many objects and little garbage. Python's 700 would cost a small run 4% of its time.
_OBJECTS_BETWEEN_SEARCHES = 100_000
_M_ARENA_MAX = -8  # the C library's option for the number of heaps
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]  # Windows has one
_HELP = {"--help", "-h", "--helpshort", "--helpfull"}


class _Terminated(KeyboardInterrupt):
    """A signal ends a command as Ctrl-C does: its temporary files are removed, and a fit keeps its checkpoint."""


def _terminate(number: int, _: object) -> None:
    for ending in _ENDINGS:
        signal.signal(ending, signal.SIG_IGN)  # a second one would cut the clean-up short
    raise _Terminated(number)


def as_program() -> int:
    """`main` in a process of its own."""
    if platform.libc_ver()[0] == "glibc":  # else each thread keeps what it has freed, and large runs pass 2 GB
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)
    for ending in _ENDINGS:
        if signal.getsignal(ending) != signal.SIG_IGN:  # as it is under nohup
            signal.signal(ending, _terminate)
    status = main()
    gc.freeze()  # as it exits, Python would take a second to search JAX's and the plots' objects for garbage
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status 0 is success, 1 a failed job, 2 bad input, and 128 plus its number a signal."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a redirected output on Windows lacks most letters
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        show_once = functools.cache(_show_warning)  # two fits may have the same to say
        warnings.showwarning = lambda message, *_, **__: show_once(str(message))
        try:
            _dispatch(list(sys.argv[1:] if argv is None else argv))
            print(end="", flush=True)
        except InputError as error:
            return _fail(error, 2)
        except FitError as error:
            return _fail(error, 1)
        except MemoryError:
            return _fail("out of memory; use fewer attributes or a smaller --batch_size", 1)
        except _Terminated as ending:
            return _fail("terminated", 128 + ending.args[0])
        except KeyboardInterrupt:
            return _fail("interrupted", 130)
        except BrokenPipeError:  # as in `noah score ... | head`
            _discard_output()
        except OSError as error:
            _discard_output()
            return _fail(printable(f"{error.filename or 'the output cannot be written'}: {error.strerror or error}"), 1)
    return 0


def _discard_output() -> None:
    """That which cannot be written. Else Python would try again as it exits."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _dispatch(words: list[str]) -> None:
    name, *rest = words or ["--help"]
    if name == "help" and rest and rest[0] in COMMANDS:
        name, rest = rest[0], ["--help", *rest[1:]]
    if name in (*_HELP, "help"):
        print(overview())
    elif name == "--version":
        print(f"noah_jax {__version__}")
    elif name not in COMMANDS:
        raise InputError(f"there is no command {excerpt(name)}; choose from {', '.join(COMMANDS)}")
    elif "--helpfull" in rest:
        print(full_help(name))
    elif _HELP.intersection(rest):
        print(common_help(name, _named_model(rest)))
    else:
        _run(name, rest)


def _named_model(words: list[str]) -> str | None:
    """As in ``--model=thera`` or ``--model thera``."""
    parts = [part for word in words if word not in _HELP for part in word.split("=", 1)]
    return next((value for flag, value in itertools.pairwise(parts) if flag == "--model"), None)


def _run(name: str, words: list[str]) -> None:
    values, arguments = parse(name, words)
    action = getattr(importlib.import_module(f"noah_jax.cli.{COMMANDS[name].module}"), name)
    with contextlib.ExitStack() as stack:
        if "scratch" in values and values.scratch:
            stack.enter_context(_temporary_files_in(values.scratch))
        if "seed" in values:  # any other command compiles nothing
            from noah_jax.cli.runtime import jax_set_up

            stack.enter_context(jax_set_up(values))
        action(values, *arguments)


@contextlib.contextmanager
def _temporary_files_in(folder: str) -> Iterator[None]:
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise InputError(f"{folder}: is no folder that can be written to; make it, or choose another --scratch")
    usual, tempfile.tempdir = tempfile.tempdir, os.path.abspath(folder)
    try:
        yield
    finally:
        tempfile.tempdir = usual


def _show_warning(message: str) -> None:
    print(f"noah: warning: {printable(message)}", file=sys.stderr)


def _fail(error: object, status: int) -> int:
    with contextlib.suppress(OSError):  # after a hang-up there is no terminal
        print(f"noah: error: {error}", file=sys.stderr)
    if "jax" in sys.modules and not isinstance(error, SharedError):
        from noah_jax.cli.runtime import leave_other_processes

        leave_other_processes(status)
    return status
