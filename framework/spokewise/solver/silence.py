"""Keeps CBC, which prints on a cold solve whatever its log level, off the host's standard output."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator

_LOCK = threading.Lock()
_undo: list[Callable[[], None] | None] = []
"""One entry for each solve that is under way. Only the first has something to undo."""


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """Discard what C code prints, until the last of the threads that ask for it is through."""
    with _LOCK:
        _undo.append(None if _undo else _divert())
    try:
        yield
    finally:
        with _LOCK:
            if undo := _undo.pop():
                undo()


def _divert() -> Callable[[], None]:
    """Point C's `stdout` at the null device, which leaves Python's alone. Where that cannot be, divert descriptor 1."""
    if streams := _c_streams():
        stdout, null = streams
        stream, stdout.value = stdout.value, null
        return lambda: setattr(stdout, "value", stream)
    kept, null = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 1)

    def restore() -> None:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(null)

    return restore


@functools.cache
def _c_streams() -> tuple[ctypes.c_void_p, int] | None:
    """The variable `stdout` and a stream on the null device. Only glibc promises that the variable may be set."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        return None
    libc.fopen.restype = ctypes.c_void_p
    null = libc.fopen(os.fsencode(os.devnull), b"we")
    return (ctypes.c_void_p.in_dll(libc, "stdout"), null) if null else None
