"""What the compiled solvers share: a decorator for their inner loops, and quick random numbers."""

import math
from typing import cast

import numba
import numpy as np
from numpy.typing import NDArray

from mgmt_plane.runtime.arrays import Kernel

Stream = NDArray[np.uint64]  # Shape (1,): the state of a SplitMix64 generator.

_TAILS = -np.log((np.arange(1024) + 0.5) / 1024)


def inner(function: Kernel) -> Kernel:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Counting references to its arrays would cost more than the work it does. It is cached with its callers.
    """
    options = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Kernel, numba.njit(forceinline=True, **options)(function))


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inner
def index(value: int | np.integer) -> int:
    """Widened to one type, for Numba compiles a function again for each type that it is given."""
    return int(np.int64(value))


@inner
def _bits(stream: Stream) -> np.uint64:
    """32 random bits."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (stream[0] ^ (stream[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(mixed >> np.uint64(32))


@inner
def below(stream: Stream, limit: int) -> int:
    return index((_bits(stream) * np.uint64(limit)) >> np.uint64(32))


@inner
def uniform(stream: Stream) -> float:
    """In [0, 1)."""
    return float(np.int64(_bits(stream))) / 2.0**32


@inner
def exponential(stream: Stream) -> float:
    """With mean 1, from 1,024 quantiles: enough to accept or refuse a move, and quicker than a logarithm."""
    return float(_TAILS[_bits(stream) >> np.uint64(22)])


@inner
def root(value: float) -> float:
    """Of a running sum of squares, which rounding can take just below 0."""
    return math.sqrt(max(value, 0.0))
