"""Array types, and the decorator that compiles numeric kernels."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def compiled(function: Kernel) -> Kernel:
    """Compile with Numba, cached on disk, and free the GIL so that the daemon stays responsive."""
    import numba

    try:
        return cast(Kernel, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # Neither the package nor the home folder is writable.
        return cast(Kernel, numba.njit(nogil=True)(function))
