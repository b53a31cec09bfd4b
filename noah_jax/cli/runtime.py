"""Sets JAX up for one command: the compilation cache, repeatable kernels, and several processes."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import jax

from noah_jax.cli.flags import Flags
from noah_jax.compute.processes import all_processes
from noah_jax.errors import InputError, excerpt
from noah_jax.io.download import cache_folder

# A frozen machine is noticed after so long. A shorter time could take a busy one for frozen.
_HEARTBEAT_SECONDS = 20
# Processes can finish far apart, since only the first writes.
_SHUTDOWN_SECONDS = 3600
# JAX has no error class for a broken link between processes.
_LINK_WORDS = ("gloo", "nccl", "peer", "coordinat", "unavailable", "deadline")


@contextlib.contextmanager
def jax_set_up(values: Flags) -> Iterator[None]:
    """For the time of a command. A warning of a damaged cache entry is not shown, since that is healed."""
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *details: Any, **options: Any) -> None:
        if not heal_cache(str(message)):
            show(message, *details, **options)

    use_repeatable_kernels(values)
    with joined_processes(values), warnings.catch_warnings():
        warnings.showwarning = heal_or_show
        use_compilation_cache(values)
        all_processes().share(None)  # their first exchange sets up the links, and waits only briefly for the others
        yield


def use_repeatable_kernels(values: Flags) -> None:
    """Must run before the first array is made. A GPU's scatters otherwise add in any order."""
    if values.deterministic:
        os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_gpu_deterministic_ops=true"


def use_compilation_cache(values: Flags) -> None:
    """Must run after the processes have joined, and before the first program is compiled."""
    if not values.cache or (jax.default_backend() == "cpu" and jax.device_count() > 1):
        # A CPU program that is loaded from the cache has lost the order of its exchanges, and then
        # the devices can each wait in a different one for ever.
        jax.config.update("jax_enable_compilation_cache", False)
    elif not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError, RuntimeError):  # no home to cache in
            folder = cache_folder() / "compiled"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))
                jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def heal_cache(warning: str) -> bool:
    """Whether a warning is of a damaged entry in our own cache, which is then removed: JAX never overwrites one.

    The warning names only the program, so its other entries go too. JAX compiles it next, and stores that.
    """
    damaged = re.match(r"Error reading persistent compilation cache entry for '([^'/\\]+)'", warning)
    with contextlib.suppress(OSError, RuntimeError):
        folder = cache_folder() / "compiled"
        if damaged and jax.config.values["jax_compilation_cache_dir"] == str(folder):
            entries = [entry for entry in folder.iterdir() if entry.name.startswith(damaged[1] + "-")]
            for entry in entries:
                entry.unlink(missing_ok=True)
            return bool(entries)
    return False


@contextlib.contextmanager
def joined_processes(values: Flags) -> Iterator[None]:
    """Joins the other processes, if the flags name any, and reports the loss of one in a line."""
    if "coordinator" not in values or not (values.coordinator or values.num_processes > 1 or values.process_id):
        yield
        return
    host, _, port = (values.coordinator or "").rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--coordinator is {excerpt(values.coordinator)}; give HOST:PORT of process 0")
    if values.process_id >= values.num_processes:
        raise InputError(f"--process_id is {values.process_id}; count from 0, below --num_processes")
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    # From JAX 0.12, programs that record different call stacks or file paths never hear each other.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    _schedule_as_batch_job()
    try:
        jax.distributed.initialize(
            values.coordinator,
            values.num_processes,
            values.process_id,
            cluster_detection_method="deactivate",  # under Slurm it would leave each process one GPU
            coordinator_bind_address=values.coordinator,  # the default is every interface
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
            shutdown_timeout_seconds=_SHUTDOWN_SECONDS,
        )
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if isinstance(error, InputError) or not any(word in str(error).lower() for word in _LINK_WORDS):
            raise
        print(
            "noah: error: lost the connection to another process; start them all again, with --resume for a fit "
            f"({str(error).splitlines()[0][:160]})",
            file=sys.stderr,
        )
        leave_other_processes(1)


def _schedule_as_batch_job() -> None:
    """Under this policy of Linux, a thread that wakes up lets the running one go on. Later threads inherit it.

    Else the thread that receives data pushes aside the one whose lock it needs, and spins until its time is up. On a
    single core, a small exchange then takes ten times as long.
    """
    with contextlib.suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def leave_other_processes(status: int) -> None:
    """After a failure, a process must not wait for the others at JAX's shutdown barrier."""
    if jax.distributed.is_initialized():
        sys.stderr.flush()
        os._exit(status)
