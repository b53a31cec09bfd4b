"""Clocks for the benchmarks: of warm functions, and of whole commands with their memory, which is read on Linux."""

import os
import re
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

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


def time_command(
    words: Sequence[str], cache: str | None = None, python: str = sys.executable, out: str = "out"
) -> tuple[float, float]:
    """Seconds and peak memory of ``noah`` in a new process. Without ``cache`` it has to compile everything."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NOAH_CACHE": cache or folder, "XLA_FLAGS": unseen_option(cache or folder)}
        began, command = time.perf_counter(), [python, "-m", "noah_jax", *words, f"--out={Path(folder) / out}"]
        with subprocess.Popen(command, env=environment, cwd=folder, stdout=subprocess.DEVNULL) as process:
            peak = _watch_memory(process)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed")
        return time.perf_counter() - began, peak


def unseen_option(name: str) -> str:
    """It does nothing on a CPU, but no cache of programs outside the command's own has seen it."""
    return f"--xla_gpu_redzone_padding_bytes={4 * (zlib.crc32(name.encode()) % 2**20 + 1)}"


def peak_gb(process_id: int) -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def _watch_memory(process: subprocess.Popen) -> float:
    """A child's `ru_maxrss` starts from its parent's, so this reads the child's own peak until it ends."""
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, peak_gb(process.pid))
        time.sleep(0.05)
    return peak
