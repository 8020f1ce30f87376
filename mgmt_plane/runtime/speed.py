"""How slow this machine is, so that a time-out does not take a slow VM for one that has hung."""

import os
import time
import timeit
from functools import cache
from itertools import pairwise, repeat, starmap

# What the two jobs below take on the machines for which the time-outs were chosen.
COMPUTING_S, SYSTEM_CALLS_S = 0.0005, 0.0003
NOTICED_FROM = 2.5  # The time-outs have that much room anyway.
MAX_CPU_CLOCK_STEP_S = 0.00005  # A fifth of a request's work.


@cache
def slowness() -> float:
    """1 on an ordinary machine. The jobs loop in C, so that a debugger does not count."""
    jobs = {_compute: COMPUTING_S, _call_the_system: SYSTEM_CALLS_S}
    ratio = max(min(timeit.repeat(job, number=1, repeat=5)) / usual_s for job, usual_s in jobs.items())
    return ratio if ratio >= NOTICED_FROM else 1


def allowed_s(usual_s: float) -> float:
    """A time-out for this machine."""
    return usual_s * round(slowness())


def can_time_work() -> bool:
    """Not where the kernel counts a thread's CPU time in ticks, as User-mode Linux does."""
    readings_s = {time.thread_time()}
    while len(readings_s) < 6:
        readings_s.add(time.thread_time())
    step_s = min(later - earlier for earlier, later in pairwise(sorted(readings_s)))
    return step_s <= MAX_CPU_CLOCK_STEP_S * slowness()


def _compute() -> None:
    sum(range(25_000))


def _call_the_system() -> None:
    sum(starmap(os.getppid, repeat((), 400)))
