"""Where jobs run: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import platform
import signal
import tempfile
import threading
import traceback
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from leoctl.experiments.cluster.answers import Answer, answer_of, packed
from leoctl.experiments.cluster.scheduler import Scheduler, other_python
from leoctl.experiments.jobs import Execute, Job, plan_job
from leoctl.experiments.output import Output
from mgmt_plane.errors import InputError, RunError

CONNECT_TIMEOUT_S = 5
RETRIES = 2

Outcome = tuple[Path, str | None]  # A run's folder, and why it failed if it did
Runner = Callable[[Mapping[Path, Job]], Generator[Outcome, None, None]]


class TracedFailure(str):
    """Why a run failed. Its cause travels as text, since not every exception can be pickled."""

    traceback = ""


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
        with scheduler.connect(CONNECT_TIMEOUT_S) as client:
            if not client.nthreads():
                self.say(f"{scheduler.address} has no workers yet; waiting for one")
            fit = self._fit_workers(client)
            futures = distributed.as_completed(loop=client.loop)
            paths = {}
            for path, job in jobs.items():
                future = client.submit(
                    _attempt_elsewhere, self.execute, job, pure=False, retries=RETRIES, workers=fit
                )
                paths[future.key] = path
                futures.add(future)
            for future in futures:
                yield paths[future.key], _fetch(future, paths[future.key])
                future.release()

    def _fit_workers(self, client: Any) -> list[str] | None:
        """None for all, also those that join later. Another Python is used only for want of ours."""
        versions = client.run(platform.python_version, on_error="ignore")
        unfit = {address: cause for address, one in versions.items() if (cause := other_python(one))}
        fit = sorted(versions.keys() - unfit.keys())
        for address, cause in unfit.items():
            self.say(f"{'leaving out' if fit else 'runs may fail on'} {address}: {cause}")
        return fit if fit and unfit else None


def _fetch(future: Any, path: Path) -> str | None:
    failure, content = answer_of(future)
    if failure is None:
        with Output(path) as folder, ZipFile(BytesIO(content)) as archive:
            (path / "run.json").unlink(missing_ok=True)
            for name in archive.namelist():
                folder.write(name, archive.read(name))
    return failure


def _attempt(execute: Execute, job: Job, path: Path) -> str | None:
    try:
        execute(job, path)
    except (InputError, RunError) as error:
        failure = TracedFailure(error)
        failure.traceback = "".join(traceback.format_exception(error.__cause__)) if error.__cause__ else ""
        return failure
    return None


def _attempt_elsewhere(execute: Execute, job: Job) -> Answer:
    with tempfile.TemporaryDirectory(prefix="leoctl-") as scratch:
        failure = _attempt(execute, job, Path(scratch))
        return failure, None if failure else packed(Path(scratch))


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
