"""Compiled kernels: numba is imported on the first call, the code is cached on disk, and the GIL is released."""

from __future__ import annotations

import functools
import itertools
import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, overload

from spokewise.base.clock import Clock, watched
from spokewise.base.errors import Stopped
from spokewise.base.fingerprint import fingerprint

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

F = TypeVar("F", bound=Callable[..., Any])

on_compile: list[Callable[[str], None]] = []
"""Each of these is called with a kernel's name before it is compiled."""

COMPILING = "the time limit was reached while kernels were compiled, which one run without a limit does for good"


class _Abandoned(BaseException):
    """Unwinds the compiler, which would take an Exception for a fault in the kernel."""


class Kernel:
    """A function that becomes a numba dispatcher when it is first called, from Python or from another kernel."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.targetoptions = function, options
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        try:
            return self.dispatcher(*arguments, **named)
        except _Abandoned:
            raise Stopped("interrupted" if watched().interrupted else COMPILING) from None

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    @functools.cached_property
    def dispatcher(self) -> Any:
        """The numba dispatcher."""
        return self._dispatch("")

    @functools.cached_property
    def _callee(self) -> Any:
        """The dispatcher that other kernels call. They need no code to unpack Python's arguments."""
        from numba.core.types.misc import unliteral

        dispatcher = self._dispatch("-callee", no_cpython_wrapper=True)
        if typed := getattr(dispatcher, "get_call_template", None):  # or each constant argument compiles it once more
            dispatcher.get_call_template = lambda types, named: typed(tuple(map(unliteral, types)), named)
        return dispatcher

    def _dispatch(self, suffix: str, **options: Any) -> Any:
        import numba

        _stop_between_passes()
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options | self.targetoptions
        dispatcher = numba.njit(**options)(self.py_func)
        if hasattr(dispatcher, "_cache"):  # not under NUMBA_DISABLE_JIT
            try:
                dispatcher._cache = _cache_class()(self, suffix)
            except RuntimeError:  # no folder can be written, so every run compiles
                _announce(self.py_func.__name__)
        return dispatcher


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Use in place of `numba.njit`, whose options it takes. Importing a module of kernels does not load numba.

    The cache is keyed by all the code and constants that a kernel reaches, so kernels may call across files.
    """
    return Kernel(function, options) if function else lambda function: Kernel(function, options)


def _announce(name: str) -> None:
    for listener in on_compile:
        listener(name)


@functools.cache
def _stop_between_passes() -> None:
    """Have the compiler read the watched clock before each of its passes."""
    from numba.core import event

    class Watch(event.Listener):
        def on_start(self, _: Any) -> None:
            if watched().expired and _within_kernel():
                raise _Abandoned

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:run_pass", Watch())


def _within_kernel() -> bool:
    """Whether a Kernel is being called, and not a function that a plugin has given to numba itself."""
    return any(frame.f_code is Kernel.__call__.__code__ for frame, _ in traceback.walk_stack(sys._getframe()))


@functools.cache
def _cache_class() -> type:
    from numba.core import config
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.runtime import rtsys

    class Cache(FunctionCache):
        """Loads machine code without first importing the compiler's library, which takes longer than a small solve."""

        def __init__(self, kernel: Kernel, suffix: str) -> None:
            """Name the files by content. numba's own stamp is that of the kernel's file, and misses its callees."""
            super().__init__(kernel.py_func)
            name = f"{kernel.py_func.__name__}-{fingerprint(kernel)}{suffix}.{sys.implementation.cache_tag}"
            self._cache_path = config.CACHE_DIR or self._impl.locator.get_cache_path()
            self._cache_file = IndexDataCacheFile(self._cache_path, name, source_stamp=None)

        def load_overload(self, signature: Any, target: Any) -> Any:
            rtsys.initialize(target)
            found = None
            with self._guard_against_spurious_io_errors():
                found = self._load_overload(signature, target)
            if found is None:
                _announce(self._py_func.__name__)
                target.refresh()
            return found

    return Cache


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(threads, f"spokewise-{process}")


def spread(
    function: Callable[..., None], count: int, *arguments: Any, workers: int, clock: Clock | None = None
) -> None:
    """Call `function(first, last, *arguments)` over slices of `range(count)`, on up to `workers` threads.

    Each item must write only its own part of the output, and then the result does not depend on the thread count.
    The first item is timed, and work too small to pay for the threads stays on this one. With a `clock`, Stopped is
    raised between slices.
    """
    if count <= 2 or (workers <= 1 and clock is None):
        function(0, count, *arguments)
        return
    if isinstance(function, Kernel) and "dispatcher" not in vars(function):
        function(0, 0, *arguments)  # loading it is not to be timed
    start = time.perf_counter()
    function(0, 1, *arguments)
    if (expected := (time.perf_counter() - start) * count) < 1e-3:
        function(1, count, *arguments)
        return
    pieces = min(count - 1, max(6 * workers, min(int(10 * expected), 500)))
    slices = iter(list(itertools.pairwise(1 + (count - 1) * k // pieces for k in range(pieces + 1))))

    def work() -> None:
        for first, last in slices:
            if clock:
                clock.check()
            function(first, last, *arguments)

    others = [_pool(os.getpid(), workers - 1).submit(work) for _ in range(workers - 1)]
    try:
        work()
    finally:
        for other in others:
            other.result()
