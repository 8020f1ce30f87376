"""A first-come, first-served queue that is served at a set rate."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Item = TypeVar("Item")
LIMIT = 1_000_000


@dataclass(frozen=True, slots=True)
class Timing:
    queue_s: float
    service_s: float
    behind_s: float  # Later than the set rate allows: the host's doing, not the modelled controller's.


class ServiceQueue(Generic[Item]):
    def __init__(self, answer: Callable[[Item, Timing], None]) -> None:
        self.service_s = 0.0
        self.served = self.dropped = 0
        self.queue_total_s = self.service_total_s = 0.0
        self._answer = answer
        self._waiting: deque[tuple[float, Item]] = deque()  # The first is in service.
        self._arrived = threading.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def oldest_wait_s(self) -> float:
        try:
            return time.monotonic() - self._waiting[0][0]
        except IndexError:
            return 0.0

    def put(self, item: Item) -> bool:
        if len(self._waiting) >= LIMIT:
            self.dropped += 1
            return False
        self._waiting.append((time.monotonic(), item))
        self._arrived.set()
        return True

    def serve_forever(self) -> None:
        due = 0.0
        while True:
            while not self._waiting:
                self._arrived.wait()
                self._arrived.clear()
            arrived, item = self._waiting[0]
            started = time.monotonic()
            # Counting from when the last one was due keeps a late wake-up from lowering the rate.
            due = max(due, arrived) + self.service_s
            if due > started:
                time.sleep(due - started)
            finished = time.monotonic()
            timing = Timing(started - arrived, finished - started, max(0.0, finished - due))
            try:
                self._answer(item, timing)
            except Exception:
                logging.exception("cannot answer a request")
            self._waiting.popleft()
            self.served += 1
            self.queue_total_s += timing.queue_s
            self.service_total_s += timing.service_s
