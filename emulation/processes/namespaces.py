"""Acting inside a network namespace, which is named by the id of a process that lives in it."""

import ctypes
import os
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mgmt_plane.errors import RunError

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def enter(pid: int) -> None:
    """Move this thread, and what it starts from now on."""
    with Path(f"/proc/{pid}/ns/net").open("rb") as namespace:
        _set(namespace.fileno())


@contextmanager
def inside(pid: int) -> Iterator[None]:
    """Sockets and devices opened here stay in the namespace afterwards."""
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        enter(pid)
        try:
            yield
        finally:
            _set(home.fileno())


def run_inside(pid: int, command: list[str], lines: Iterable[str] = ()) -> None:
    with inside(pid):
        done = subprocess.run(
            command, input="".join(f"{line}\n" for line in lines), capture_output=True, text=True
        )
    if done.returncode:
        raise RunError(f"{' '.join(command)}: {done.stderr.strip()}")


def set_sysctls(pid: int, settings: Mapping[str, object]) -> None:
    """Only for keys under net/, of which each namespace has its own. One that the kernel lacks is skipped."""
    with inside(pid):
        for key, value in settings.items():
            with suppress(FileNotFoundError):
                Path("/proc/sys/net", key).write_text(str(value))


def raise_priority(priority: int, pid: int = 0) -> None:
    """Run ahead of other work on this machine, the solver included, where the kernel allows it."""
    try:
        os.sched_setscheduler(pid, os.SCHED_RR, os.sched_param(priority))
    except OSError:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, -10 - priority)


def _set(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
