"""Where jobs run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mgmt_plane.errors import InputError, RunError
from mgmt_plane.experiments.jobs import Execute, Job, plan_job
from mgmt_plane.experiments.output import Output
from mgmt_plane.experiments.scheduler import Scheduler

CONNECT_TIMEOUT_S = 5
RETRIES = 2

Outcome = tuple[Path, str | None]  # A run's folder, and why it failed if it did
Runner = Callable[[Mapping[Path, Job]], Generator[Outcome, None, None]]


@dataclass(frozen=True)
class Local:
    """With one worker, jobs run in this process, one after another."""

    workers: int | None = None
    execute: Execute = plan_job

    def __call__(self, jobs: Mapping[Path, Job]) -> Generator[Outcome, None, None]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        workers = min(self.workers or cores, len(jobs))
        if workers <= 1:
            yield from ((path, _attempt(self.execute, job, path)) for path, job in jobs.items())
            return
        others = set(multiprocessing.active_children())
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent) as pool:
            try:
                futures = {pool.submit(_attempt, self.execute, job, path): path for path, job in jobs.items()}
                for future in as_completed(futures):
                    yield futures[future], future.result()
            except BrokenProcessPool:
                raise RunError(
                    "a worker process died, perhaps for want of memory. Finished runs are kept: "
                    "continue with the same --out and fewer --workers"
                ) from None
            finally:
                # After Ctrl-C the pool would wait for every job.
                for worker in set(multiprocessing.active_children()) - others:
                    worker.terminate()


@dataclass(frozen=True)
class Cluster:
    """Workers send their run folders back, so they need no disk in common with this machine."""

    address: str | Scheduler
    say: Callable[[str], None]
    execute: Execute = plan_job

    def __call__(self, jobs: Mapping[Path, Job]) -> Generator[Outcome, None, None]:
        import distributed

        if not jobs:
            return
        scheduler = self.address if isinstance(self.address, Scheduler) else Scheduler(self.address)
        with scheduler._connect(CONNECT_TIMEOUT_S) as client:
            if not client.nthreads():
                self.say(f"{scheduler.address} has no workers yet; waiting for one")
            futures = distributed.as_completed(loop=client.loop)
            paths = {}
            for path, job in jobs.items():
                future = client.submit(_attempt_elsewhere, self.execute, job, pure=False, retries=RETRIES)
                paths[future.key] = path
                futures.add(future)
            for future in futures:
                yield paths[future.key], _fetch(future, paths[future.key])
                future.release()


def _fetch(future: Any, path: Path) -> str | None:
    try:
        failure, files = future.result()
    except Exception as error:  # Dask has many: for a lost scheduler, a lost worker, a missing module.
        return f"{type(error).__name__}: {error}"
    if failure is None:
        with Output(path) as folder:
            # Without run.json, a folder that is cut short here counts as empty.
            (path / "run.json").unlink(missing_ok=True)
            for name in sorted(files, key=lambda name: name == "run.json"):
                folder.write(name, files[name])
    return None if failure is None else str(failure)


def _attempt(execute: Execute, job: Job, path: Path) -> str | None:
    try:
        execute(job, path)
    except (InputError, RunError) as error:
        return str(error)
    return None


def _attempt_elsewhere(execute: Execute, job: Job) -> tuple[str | None, dict[str, bytes]]:
    with tempfile.TemporaryDirectory(prefix="leoctl-") as scratch:
        failure = _attempt(execute, job, Path(scratch))
        files = (file for file in Path(scratch).rglob("*") if file.is_file() and failure is None)
        return failure, {file.relative_to(scratch).as_posix(): file.read_bytes() for file in files}


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
