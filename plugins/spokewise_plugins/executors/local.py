"""Tasks on the cores of this machine: in this process, and in further ones once the work proves long enough."""

from __future__ import annotations

import contextlib
import heapq
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, TypeVar

import attrs

from spokewise import INF, Context, Executor, option
from spokewise_plugins.executors._worker import GRACE, Process, packed

T = TypeVar("T")
R = TypeVar("R")

QUICK = 0.2
"""A task that takes less than this many seconds here is not waited for, but run again."""


@attrs.frozen
class Local(Executor):
    """Run tasks in up to `--workers` processes on this machine."""

    name: ClassVar[str] = "local"

    delay: float = option(0.3, help="Start further processes only if the work lasts this many seconds.", minimum=0)

    def map(self, function: Callable[[T, Context], R], items: Sequence[T], context: Context) -> Iterator[R]:
        batch = _Batch(function, items, attrs.evolve(context, workers=1, executor={}))
        helpers = [_Helper(batch, self.delay) for _ in range(min(context.workers, len(items)) - 1)]
        try:
            for helper in helpers:
                helper.start()
            for k in range(len(items)):
                yield batch.result(k)
        finally:
            batch.over.set()
            for helper in helpers:
                helper.end()


class _Batch:
    """The tasks of one call. This process takes its turn with the helpers, and runs whatever they could not."""

    def __init__(self, function: Callable[[Any, Context], Any], items: Sequence[Any], context: Context) -> None:
        self.function, self.items, self.context = function, items, context
        self.waiting, self.failed = list(range(len(items))), set[int]()
        self.results: dict[int, Any] = {}
        self.changed, self.over = threading.Condition(), threading.Event()
        self._slowest, self._last_call = 0.0, INF

    def take(self) -> int | None:
        """The first task that nobody has begun."""
        with self.changed:
            return heapq.heappop(self.waiting) if self.waiting else None

    def result(self, k: int) -> Any:
        """Work or wait until task k is done. An error is raised only in its task's turn."""
        while k not in self.results:
            if self.context.clock.expired:
                self._last_call = min(self._last_call, time.monotonic() + GRACE)
            overdue = k in self.failed or time.monotonic() > self._last_call
            if (task := k if overdue and k not in self.waiting[:1] else self.take()) is None:
                with self.changed:
                    self.changed.wait_for(lambda: k in self.results or k in self.failed, 0.05)
                if 0 < self._slowest < QUICK:
                    self.failed.add(k)
                continue
            began = time.monotonic()
            try:
                self.results[task] = self.function(self.items[task], self.context)
            except Exception as error:
                self.results[task] = _Raised(error)
            self._slowest = max(self._slowest, time.monotonic() - began)
        if isinstance(result := self.results.pop(k), _Raised):
            raise result.error
        return result


@attrs.frozen
class _Raised:
    error: Exception


class _Helper(threading.Thread):
    """Starts one process and feeds it. If the process dies or fails at a task, the helper gives the task back."""

    def __init__(self, batch: _Batch, delay: float) -> None:
        super().__init__(daemon=True)
        self.batch, self.delay = batch, delay
        self.process: Process | None = None

    def run(self) -> None:
        batch, task = self.batch, None
        if batch.over.wait(self.delay) or not batch.waiting or batch.context.clock.expired:
            return
        with contextlib.suppress(Exception):  # a task may hold anything, so pickling it may raise anything
            self.process = process = Process()
            threading.Thread(target=self._pass_on_interrupt, args=[process], daemon=True).start()
            process.ready()
            while not batch.context.clock.expired and (task := batch.take()) is not None:
                if isinstance(reply := process.run(packed(batch.function, batch.items[task], batch.context)), str):
                    break
                result = pickle.loads(reply)
                with batch.changed:
                    batch.results.setdefault(task, result)
                    batch.changed.notify()
                task = None
        if task is not None:
            with batch.changed:
                batch.failed.add(task)
                batch.changed.notify()

    def _pass_on_interrupt(self, process: Process) -> None:
        while not self.batch.over.wait(0.05):
            if self.batch.context.clock.interrupted:
                process.interrupt()
                return

    def end(self) -> None:
        """Kill the process and wait for it."""
        while self.is_alive():
            if self.process:
                self.process.kill()
            self.join(0.02)
        if self.process:
            self.process.close()
