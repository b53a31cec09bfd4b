"""Clocks for the benchmarks: of warm functions, and of whole commands with their memory, which is read on Linux."""

import contextlib
import functools
import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np


def median_seconds(*functions: Callable[[], Any], repeats: int = 7) -> np.ndarray:
    """Warm times. The functions take turns, so that a slow spell of the machine hits them alike."""
    times = np.zeros((repeats + 1, len(functions)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        jax.block_until_ready(functions[index]())
        times[turn, index] = time.perf_counter() - began
    return np.median(times[1:], axis=0)


class Cost(NamedTuple):
    seconds: float
    peak_gb: float  # of the process that had most
    own_gb: float  # the same without the pages of mapped files, which the system can take back at any time


def time_command(words: Sequence[str], cache: str | None = None, out: str = "out") -> tuple[float, float]:
    """Seconds and peak memory of ``noah`` in a new process. Without ``cache`` it has to compile everything."""
    return cost_of([[sys.executable, "-m", "noah_jax", *words]], cache, out)[:2]


def cost_of(commands: Sequence[Sequence[str]], cache: str | None = None, out: str = "out") -> Cost:
    """Of some commands that run side by side, and get the same ``--out`` unless that is empty."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        environment = {**os.environ, "NOAH_CACHE": cache or folder, "XLA_FLAGS": unseen_option(cache or folder)}
        start = functools.partial(subprocess.Popen, env=environment, cwd=folder, stdout=subprocess.DEVNULL)
        began = time.perf_counter()
        flags = [f"--out={Path(folder) / out}"] if out else []
        processes = [stack.enter_context(start([*command, *flags])) for command in commands]
        memory = _watch_memory(processes)
        if any(process.returncode for process in processes):
            sys.exit(f"{' '.join(commands[0])} failed")
        return Cost(time.perf_counter() - began, *memory)


def unseen_option(name: str) -> str:
    """It does nothing on a CPU, but no cache of programs outside the command's own has seen it."""
    return f"--xla_gpu_redzone_padding_bytes={4 * (zlib.crc32(name.encode()) % 2**20 + 1)}"


def peak_gb(process_id: int) -> float:
    return _status_gb(process_id, "VmHWM")


def _status_gb(process_id: int, name: str) -> float:
    found = re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def _watch_memory(processes: Sequence[subprocess.Popen]) -> tuple[float, float]:
    """A child's `ru_maxrss` starts from its parent's, so this reads the children's own figures until they end."""
    peak = own = 0.0
    while running := [process.pid for process in processes if process.poll() is None]:
        peak = max(peak, *map(peak_gb, running))
        own = max(own, *(_status_gb(process_id, "RssAnon") for process_id in running))
        time.sleep(0.05)
    return peak, own
