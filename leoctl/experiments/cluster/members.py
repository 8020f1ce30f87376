"""The cluster's workers: which machine each is on, and whether it can emulate."""

from dataclasses import dataclass
from typing import Any

from leoctl.experiments.cluster.scheduler import Scheduler, other_python
from leoctl.experiments.cluster.worker import identify
from leoctl.progress import log
from mgmt_plane import __version__
from mgmt_plane.errors import InputError, RunError

ALIKE_IN = ("framework", "links", "open_vswitch", "processor")
MAX_REFUSALS_SHOWN = 5


@dataclass
class Member:
    address: str
    name: str  # For messages.
    machine: str = ""
    checked: bool = False
    refusal: str | None = None


class Members:
    def __init__(self, client: Any, scheduler: Scheduler) -> None:
        self._client, self._scheduler = client, scheduler
        self._workers: dict[str, Member] = {}
        self._ours = identify()
        self._first: tuple[Member, list[dict[str, Any]]] | None = None
        self._told_empty = False
        # It may listen on every interface, although we reached it through loopback.
        scheduler.refuse_plain("the scheduler's own address", client.scheduler_info()["address"])

    def present(self) -> list[Member]:
        """Those that are, or may turn out to be, fit. Raises InputError if there are only others."""
        try:
            addresses = sorted(self._client.nthreads())
        except Exception as error:  # Each of Dask's transports fails in its own way.
            raise RunError(
                f"--scheduler {self._scheduler.address}: lost it ({type(error).__name__}). Finished parts "
                "are kept: continue with the same --out"
            ) from None
        for address in addresses:
            self._scheduler.refuse_plain("the worker", address)
        self._workers = {address: self._workers.get(address) or self._meet(address) for address in addresses}
        fit = [worker for worker in self._workers.values() if worker.refusal is None]
        if self._workers and not fit and self._first is None:
            refusals = [f"{worker.name}: {worker.refusal}" for worker in self._workers.values()]
            raise InputError("\n".join(["no worker can emulate this", *refusals[:MAX_REFUSALS_SHOWN]]))
        if not (fit or self._told_empty):
            log.warning(f"{self._scheduler.address} has no worker that can emulate; waiting for one")
        self._told_empty = not fit
        return fit

    def refuse(self, worker: Member, refusal: str) -> None:
        worker.refusal = refusal
        log.warning(f"leaving out {worker.name}: {refusal}")

    def admit(self, worker: Member, machines: list[dict[str, Any]]) -> None:
        """`machines` is its answer to the check."""
        worker.checked = True
        first, known = self._first = self._first or (worker, machines)
        pairs = [(new[key], old[key]) for new, old in zip(machines, known, strict=True) for key in ALIKE_IN]
        if unlike := dict.fromkeys(f"{new} against {old}" for new, old in pairs if new != old):
            log.warning(
                f"{worker.name} is unlike {first.name}, so a difference between two runs may be one between "
                f"machines: {'; '.join(unlike)}"
            )

    def _meet(self, address: str) -> Member:
        try:
            answer = self._client.run(identify, workers=[address], on_error="return")[address]
        except Exception as error:
            answer = error
        if not isinstance(answer, dict):
            worker = Member(address, address)
            cause = f"{type(answer).__name__}: {answer}"
            self.refuse(worker, f"it must run leoctl {__version__}, and answered {cause}")
            return worker
        worker = Member(address, f"{answer['name']} ({address})", answer["machine"])
        if answer["version"] != __version__:
            self.refuse(worker, f"it has leoctl {answer['version']}, and this is {__version__}")
        elif difference := other_python(answer.get("python", "unknown")):
            self.refuse(worker, difference)
        elif answer["code"] != self._ours["code"]:
            log.warning(f"{worker.name} has leoctl {__version__} too, but not the same code as this machine")
        return worker
