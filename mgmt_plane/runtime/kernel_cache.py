"""A cache for compiled kernels that notices every edit.

Numba looks only at a kernel's own file, yet compiles in the functions and constants that it imports.
"""

import hashlib
import pickle
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        ingredients = "\0".join(_ingredients(self._py_func, (), set()))
        return super()._index_key(sig, codegen), hashlib.sha256(ingredients.encode()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
            self.flush()  # It names a class that has since moved, or was cut short.
            return None


def _ingredients(value: Any, names: tuple[str, ...], seen: set[int]) -> Iterator[str]:
    """All that compiling `value` freezes, as it is in memory. `names` are those that its user mentions."""
    if hasattr(value, "py_func"):
        yield repr(sorted(value.targetoptions.items()))
        value = value.py_func
    if isinstance(value, FunctionType):
        if id(value) not in seen:
            seen.add(id(value))
            yield from _ingredients(value.__defaults__, (), seen)
            yield from _code(value.__code__, value.__globals__, seen)
    elif isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in ("math", "numpy", "numba"):
            for name in filter(vars(value).__contains__, names):
                others = tuple(other for other in names if other != name)  # Modules can import each other.
                yield from _ingredients(vars(value)[name], others, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, names, seen)
    elif isinstance(value, type):
        yield f"{value.__qualname__} {getattr(value, '_fields', '')}"
    else:
        yield getattr(value, "__name__", None) or repr(value)


def _code(code: CodeType, namespace: dict[str, Any], seen: set[int]) -> Iterator[str]:
    yield f"{code.co_code.hex()} {code.co_names}"
    for constant in code.co_consts:
        yield from _code(constant, namespace, seen) if isinstance(constant, CodeType) else [repr(constant)]
    for name in filter(namespace.__contains__, code.co_names):
        yield from _ingredients(namespace[name], code.co_names, seen)
