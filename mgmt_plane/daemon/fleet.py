"""The running controllers, and what they last said."""

from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from mgmt_plane.daemon.northbound import ControllerError, Northbound, Stats
from mgmt_plane.daemon.testbed import Testbed

Result = TypeVar("Result")
HUNG_AFTER_S = 5.0


class Fleet:
    def __init__(self, testbed: Testbed) -> None:
        self.testbed = testbed
        self.clients: dict[int, Northbound] = {}
        self.stats: dict[int, Stats] = {}
        self.packet_ins: Counter[int] = Counter()  # By switch, over all controllers, past ones too.
        self._died: set[int] = set()
        self._threads = ThreadPoolExecutor(max_workers=256, thread_name_prefix="northbound")

    def refresh(self) -> None:
        """Ask every controller for its stats. One that does not answer is ended, lest it come back."""
        running = self.testbed.controllers()
        for satellite, client in list(self.clients.items()):
            if running.get(satellite) != client.endpoint:
                self._drop(satellite)
                self._died.add(satellite)
        for satellite in running.keys() - self.clients.keys():
            self.clients[satellite] = Northbound(satellite, running[satellite])
        for satellite, stats in self.each(self.clients, _stats_or_none).items():
            if stats is None:
                self.stop(satellite)
                self._died.add(satellite)
                continue
            before = self.stats.get(satellite)
            self.packet_ins.update(stats.packet_ins)
            self.packet_ins.subtract(before.packet_ins if before else {})
            self.stats[satellite] = stats

    def take_deaths(self) -> set[int]:
        died, self._died = self._died, set()
        return died

    def stop(self, satellite: int) -> None:
        self.testbed.stop_controller(satellite)
        self._drop(satellite)

    def each(self, satellites: Iterable[int], act: Callable[[Northbound], Result]) -> dict[int, Result]:
        """All at once. An error is raised only when all have finished, so that no step is left running."""
        futures = {satellite: self._threads.submit(act, self.clients[satellite]) for satellite in satellites}
        wait(futures.values())
        return {satellite: future.result() for satellite, future in futures.items()}

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for satellite in list(self.clients):
            self._drop(satellite)

    def _drop(self, satellite: int) -> None:
        self.stats.pop(satellite, None)
        if client := self.clients.pop(satellite, None):
            client.close()


def _stats_or_none(client: Northbound) -> Stats | None:
    try:
        return client.stats(HUNG_AFTER_S)
    except ControllerError:
        return None
