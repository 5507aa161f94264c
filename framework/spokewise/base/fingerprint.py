"""A digest of everything that numba compiles into a kernel: its code, its callees and the constants that they read."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any


def fingerprint(kernel: Any) -> str:
    """A digest that changes whenever the kernel's machine code could, and not when a comment or a path does."""
    return hashlib.sha256(b"\0".join(_contents(kernel, set()))).hexdigest()[:24]


def _contents(value: Any, seen: set[int]) -> Iterator[bytes]:
    function = getattr(value, "py_func", value)
    if isinstance(value, tuple):
        yield f"{type(value).__name__} of {len(value)}".encode()
        for item in value:
            yield from _contents(item, seen)
    elif isinstance(value, int | float | complex | str | bytes | set | frozenset) or value is None:
        yield repr(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value).encode()
    elif isinstance(value, CodeType):
        yield value.co_code
        yield from _contents((value.co_names, value.co_varnames, value.co_consts), seen)
    elif isinstance(value, type):
        yield repr((value.__module__, value.__qualname__, getattr(value, "_fields", None))).encode()
    elif hasattr(value, "dtype"):
        yield pickle.dumps(value)
    elif isinstance(function, FunctionType):
        yield f"{function.__module__}.{function.__qualname__}".encode()
        if id(function) not in seen and not function.__module__.startswith(("numpy", "numba")):
            seen.add(id(function))
            cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
            reached = tuple(_reached(function.__globals__, sorted(_names(function.__code__)), set()))
            reached += tuple(_records(function))
            options = tuple(sorted(getattr(value, "targetoptions", {}).items()))
            yield from _contents((options, function.__code__, function.__defaults__, cells, reached), seen)


def _records(function: FunctionType) -> Iterator[type]:
    """The named tuples among the argument types. A cache's index names them, and cannot be read once one has moved."""
    for hint in function.__annotations__.values():
        found = function.__globals__.get(hint) if isinstance(hint, str) else hint
        if isinstance(found, type) and hasattr(found, "_fields"):
            yield found


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _reached(space: Mapping[str, Any], names: list[str], modules: set[str]) -> Iterator[Any]:
    """The values of these names in a namespace, and in each module that they lead to, as in `legs.cheapest`."""
    for value in (space[name] for name in names if name in space):
        if not isinstance(value, ModuleType):
            yield value
        elif value.__name__ not in modules and not value.__name__.startswith(("numpy", "numba")):
            yield from _reached(vars(value), names, modules | {value.__name__})
