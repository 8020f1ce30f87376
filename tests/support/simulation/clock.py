"""Virtual time, and threads that take turns in it, so that a seed always gives the same run."""

import concurrent.futures
import heapq
import itertools
import queue
import threading
from collections import deque
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from unittest import mock

from greenlet import getcurrent, greenlet


class Clock:
    """Each task has an owner, which stands for its process."""

    def __init__(self):
        self.now = 1000.0
        self._due, self._order = [], itertools.count()
        self._tasks, self._dead = {}, set()
        self._main = getcurrent()

    def after(self, seconds, act, *arguments):
        self.at(self.now + max(0.0, seconds), act, *arguments)

    def at(self, instant, act, *arguments):
        heapq.heappush(self._due, (instant, next(self._order), act, arguments))

    def run(self, until):
        """A task's exception comes out here."""
        while not until():
            instant, _, act, arguments = heapq.heappop(self._due)
            self.now = max(self.now, instant)
            act(*arguments)

    @property
    def owner(self):
        return self._tasks.get(getcurrent())

    def spawn(self, act, owner=None):
        task = greenlet(act, self._main)
        self._tasks[task] = owner or self.owner
        self.after(0, self._resume, task)

    def kill(self, owner):
        """As by SIGKILL: its tasks never run again, not even to clean up."""
        self._dead.add(owner)

    def close(self):
        """Ends what still waits. No task can wait any more, so their clean-up fails where it tries."""
        self._main = None
        for task in list(self._tasks):
            with suppress(Exception):
                task.throw()

    def wait(self, waiters, timeout_s=None):
        """Until `wake(waiters)`."""
        ticket = [getcurrent()]
        waiters.append(ticket)
        if timeout_s is not None:
            self.after(timeout_s, self._redeem, ticket)
        self._main.switch()

    def wake(self, waiters):
        while waiters:
            self.after(0, self._redeem, waiters.pop(0))

    def sleep(self, seconds):
        self.wait([], seconds)

    def _redeem(self, ticket):
        if ticket:
            self._resume(ticket.pop())

    def _resume(self, task):
        if self._tasks[task] not in self._dead:
            task.switch()
            if task.dead:
                del self._tasks[task]


def primitives(clock):
    """Stand-ins for the standard library's, by the names that modules import them under."""

    class Condition:
        def __init__(self):
            self._waiters = []

        def __enter__(self):
            return self

        def __exit__(self, *error):
            pass

        def wait(self, timeout=None):
            clock.wait(self._waiters, timeout)

        def wait_for(self, predicate, timeout=None):
            deadline = None if timeout is None else clock.now + timeout
            while not predicate() and (deadline is None or clock.now < deadline):
                self.wait(None if deadline is None else max(deadline - clock.now, 1e-9))
            return predicate()

        def notify_all(self):
            clock.wake(self._waiters)

    class Event(Condition):
        is_set = False

        def set(self):
            self.is_set = True
            self.notify_all()

        def clear(self):
            self.is_set = False

        def wait(self, timeout=None):
            if not self.is_set:
                super().wait(timeout)

    class Queue(Condition):
        def __init__(self):
            super().__init__()
            self._items = deque()

        def put(self, item):
            self._items.append(item)
            self.notify_all()

        def get(self, timeout=None):
            if not self.wait_for(lambda: self._items, None if timeout is None else max(timeout, 1e-9)):
                raise queue.Empty
            return self._items.popleft()

        def qsize(self):
            return len(self._items)

        def empty(self):
            return not self._items

    class Future(concurrent.futures.Future):
        def __init__(self):
            super().__init__()
            self._condition = Condition()

    class Executor(Condition):
        def __init__(self, *_, **__):
            pass

        def submit(self, act, *arguments, owner=None):
            future = Future()

            def work():
                try:
                    outcome = act(*arguments)
                except Exception as error:
                    future.set_exception(error)
                else:
                    future.set_result(outcome)

            clock.spawn(work, owner)
            return future

        def map(self, act, items):
            return [future.result() for future in wait([self.submit(act, item) for item in items]).done]

        def shutdown(self, **_):
            pass

    def wait(futures, timeout=None):
        for future in futures:
            future._condition.wait_for(future.done, timeout)
        return SimpleNamespace(done=[future for future in futures if future.done()])

    def thread(target, args=(), daemon=None):
        return SimpleNamespace(start=lambda: clock.spawn(lambda: target(*args)))

    def now():
        return clock.now

    return {
        "time": SimpleNamespace(monotonic=now, time=now, sleep=clock.sleep, thread_time=float),
        # No task waits while it holds a lock, so the real one will do.
        "threading": SimpleNamespace(Condition=Condition, Event=Event, Lock=threading.Lock, Thread=thread),
        "queue": SimpleNamespace(Queue=Queue, Empty=queue.Empty),
        "Future": Future,
        "ThreadPoolExecutor": Executor,
        "wait": wait,
    }


@contextmanager
def virtual(modules):
    """Puts the modules on a new clock."""
    clock = Clock()
    clock.primitives = primitives(clock)
    with ExitStack() as stack:
        for module in modules:
            for name in clock.primitives.keys() & vars(module).keys():
                stack.enter_context(mock.patch.object(module, name, clock.primitives[name]))
        stack.callback(clock.close)
        yield clock
