"""Array types, the decorator that compiles numeric kernels, and running a kernel on two cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Kernel = TypeVar("Kernel", bound=Callable[..., object])
Result = TypeVar("Result")

THREADS_FROM_ROWS = 400  # Below this, starting a thread costs more than it saves.


def compiled(function: Kernel) -> Kernel:
    """Compile with Numba, cached on disk, and free the GIL so that the daemon stays responsive."""
    import numba

    from mgmt_plane.runtime.kernel_cache import KernelCache

    kernel = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):  # Neither the package nor the home folder is writable.
        kernel._cache = KernelCache(function)
    return cast(Kernel, kernel)


def side_by_side(first: Callable[[], Result], second: Callable[[], Result]) -> list[Result]:
    """Always two threads, whatever the machine has, so that results do not depend on it."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(second)
        return [first(), other.result()]


def in_parts(work: Callable[[int, int], Result], rows: int) -> list[Result]:
    """The results of `work(start, stop)` for ranges that cover the rows of an N × N table."""
    if rows < THREADS_FROM_ROWS:
        return [work(0, rows)]
    return side_by_side(lambda: work(0, rows // 2), lambda: work(rows // 2, rows))
