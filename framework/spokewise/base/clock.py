"""One clock carries both reasons to stop: the time limit and an interrupt."""

from __future__ import annotations

import contextlib
import contextvars
import math
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

import attrs

from spokewise.base.errors import Stopped

T = TypeVar("T")

AUDIT_GRACE = 1.0
"""The seconds that an audit of many scenarios may go on after the time limit or an interrupt."""

_interrupt, _terminated = threading.Event(), threading.Event()


def interrupt() -> None:
    """Make every clock in this process expire, as Ctrl-C does."""
    _interrupt.set()


@contextlib.contextmanager
def catching_signals(pass_on: bool = False) -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into expired clocks, so that a solve keeps its best solution. A second Ctrl-C aborts.

    With `pass_on`, SIGTERM is raised again at the end, so that it still ends a program that solves in a loop.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) is _handle:
        yield
        return
    before = {number: signal.signal(number, _handle) for number in (signal.SIGINT, signal.SIGTERM)}
    _terminated.clear()
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
        _interrupt.clear()
        if pass_on and _terminated.is_set():
            signal.raise_signal(signal.SIGTERM)


def _handle(number: int, _: object) -> None:
    if number == signal.SIGTERM:
        _terminated.set()
    elif _interrupt.is_set():
        raise KeyboardInterrupt
    _interrupt.set()


@attrs.frozen
class Clock:
    """A start and a deadline on this process's monotonic clock. A pickled one keeps the time spent and left."""

    start: float = attrs.field(factory=time.monotonic)
    deadline: float = math.inf

    @classmethod
    def of(cls, seconds: float | None, spent: float = 0.0) -> Clock:
        """A clock that expires `seconds` from now, or never."""
        now = time.monotonic()
        return cls(now - spent, math.inf if seconds is None else now + seconds)

    def __reduce__(self) -> tuple[object, ...]:
        return _arrive, (self.left, self.elapsed, time.time())

    @property
    def elapsed(self) -> float:
        """Seconds since the start."""
        return time.monotonic() - self.start

    @property
    def left(self) -> float:
        """Seconds until the deadline: 0 once it has passed or the user has interrupted."""
        return 0.0 if _interrupt.is_set() else max(0.0, self.deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        """Whether it is time to stop."""
        return self.left <= 0

    @property
    def interrupted(self) -> bool:
        """Whether the user has interrupted."""
        return _interrupt.is_set()

    def check(self) -> None:
        """Raise Stopped if it is time to stop."""
        if self.expired:
            raise Stopped("interrupted" if self.interrupted else "the time limit was reached")

    def hold_back(self, seconds: float) -> None:
        """Expire this much sooner, for all who hold this clock, to keep time for what follows a solve."""
        object.__setattr__(self, "deadline", self.deadline - seconds)

    def share(self, fraction: float) -> Clock:
        """A clock that expires after this fraction of the time that is left."""
        return self if self.deadline == math.inf else Clock(self.start, time.monotonic() + fraction * self.left)


@attrs.frozen
class Unstoppable(Clock):
    """The clock for work that must finish even after an interrupt, such as routing the best design."""

    @property
    def left(self) -> float:
        return math.inf


_watched = contextvars.ContextVar[Clock | None]("watched", default=None)


@contextlib.contextmanager
def watching(clock: Clock) -> Iterator[None]:
    """Let this clock stop the work that is handed none: compiling a kernel, and a model's python-mip code."""
    token = _watched.set(clock)
    try:
        yield
    finally:
        _watched.reset(token)


def watched() -> Clock:
    """The clock of the innermost `watching`, or one that never expires."""
    return _watched.get() or Unstoppable()


class AuditLimit:
    """Stops the loops that are `interruptible`, AUDIT_GRACE seconds after it has first seen a clock expired."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._end = clock, math.inf

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Hold for the code within."""
        token = _audit_limit.set(self)
        try:
            yield
        finally:
            _audit_limit.reset(token)

    def check(self) -> None:
        """Raise Stopped if it is time to give up."""
        if self._end == math.inf and self._clock.expired:
            self._end = time.monotonic() + AUDIT_GRACE
        if time.monotonic() >= self._end:
            raise Stopped("the audit was cut short")


_audit_limit = contextvars.ContextVar[AuditLimit | None]("audit limit", default=None)


def interruptible(items: Iterable[T]) -> Iterator[T]:
    """The items of a long loop that audits or describes a solution. Raises Stopped if that has to give up."""
    limit = _audit_limit.get()
    for item in items:
        if limit:
            limit.check()
        yield item


def _arrive(left: float, elapsed: float, sent: float) -> Clock:
    waited = max(0.0, time.time() - sent)
    return Clock.of(left - waited, elapsed + waited)
