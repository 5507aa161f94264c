"""Tasks on a Dask cluster.

Whoever runs a scheduler can run code on its clients, so no recipe or result can name one. Its address comes from
`--scheduler`, from Dask's own configuration, or from the Client that the calling program has made.
"""

from __future__ import annotations

import contextlib
import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, TypeVar

import attrs

from spokewise import INF, Context, Executor, InputError, Refusal, option
from spokewise_plugins.executors._worker import GRACE, Process, packed

T = TypeVar("T")
R = TypeVar("R")

IDLE = 3.0
"""A worker keeps a process for this many seconds after its last task."""

_idle: list[Process] = []
_idle_lock = threading.Lock()


@attrs.frozen
class Dask(Executor):
    """Run tasks on the Dask cluster at `--scheduler`, or on one that is started on this machine."""

    name: ClassVar[str] = "dask"

    connect: float = option(10.0, help="How many seconds to wait for the scheduler to answer.", minimum=0.1)

    def map(self, function: Callable[[T, Context], R], items: Sequence[T], context: Context) -> Iterator[R]:
        here = attrs.evolve(context, executor={}, workers=1)
        if context.clock.expired:
            yield from (function(item, here) for item in items)
            return
        with self._client(context) as client:
            batch = _Batch(client, function, items, context)
            try:
                for k, item in enumerate(items):
                    if isinstance(reply := batch.reply(k), bytes):
                        yield pickle.loads(reply)
                        continue
                    result = function(item, here)
                    if not context.clock.expired:
                        context.emit("note", text=f"Tasks failed on the Dask cluster, and ran here instead: {reply}")
                    yield result
            finally:
                batch.cancel()

    @contextlib.contextmanager
    def _client(self, context: Context) -> Iterator[Any]:
        try:
            import dask
            import distributed
        except ImportError:
            raise Refusal('needs the dask extra: pip install "spokewise[dask]"', place="executor") from None
        with contextlib.ExitStack() as stack:
            try:
                client = distributed.default_client()
            except ValueError:
                address = os.environ.get("DASK_SCHEDULER_ADDRESS") or dask.config.get("scheduler-address", None)
                if not address:
                    stack.callback(_retire_all)
                    address = stack.enter_context(_own_cluster(distributed, context.workers))
                try:
                    wait = max(min(self.connect, context.clock.left), 1.0)
                    client = stack.enter_context(distributed.Client(address, timeout=wait, set_as_default=False))
                except (OSError, ValueError) as error:
                    raise InputError(f"no Dask scheduler answers at {address}: {error}", "--scheduler") from None
            yield client


def _own_cluster(distributed: Any, workers: int) -> Any:
    """Threads are enough for its workers, as each task gets a process."""
    loopback = "127.0.0.1:0"
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=workers,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=loopback,
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


class _Batch:
    """The tasks of one call, with enough of them submitted to keep every worker busy."""

    def __init__(self, client: Any, function: Callable[..., Any], items: Sequence[Any], context: Context) -> None:
        self.client, self.function, self.items, self.context = client, function, items, context
        self.running: dict[int, Any] = {}
        self.replies: dict[int, bytes | str] = {}
        self._next, self._threads, self._counted, self._last_call = 0, 0, -INF, INF
        self._patience = time.monotonic() + 10

    def reply(self, k: int) -> bytes | str:
        """Wait for task k's pickled result, or for the reason why there is none."""
        while k not in self.replies:
            if self.context.clock.expired:
                grace = 0.0 if self.context.clock.interrupted else GRACE
                self._last_call = min(self._last_call, time.monotonic() + grace)
            try:
                self._collect()
                if self._last_call == INF:
                    self._submit()
            except Exception as error:  # the scheduler has gone, or the task cannot be pickled
                self._next = max(self._next, k + 1)
                return f"{type(error).__name__}: {error}"
            if k not in self.replies:
                if self._last_call < INF and (k not in self.running or time.monotonic() >= self._last_call):
                    return "time ran out"
                time.sleep(0.02)
        return self.replies.pop(k)

    def _submit(self) -> None:
        if self.client.status != "running":
            raise OSError("the connection to the scheduler was lost")
        if (now := time.monotonic()) > self._counted + 2:
            self._threads, self._counted = sum(self.client.nthreads().values()), now
            if not self._threads and now > self._patience:
                self._patience = INF
                self.context.emit("warning", text="Waiting for the Dask cluster, which has no worker.")
        while self._next < len(self.items) and len(self.running) < 2 * self._threads + 2:
            task = packed(self.function, self.items[self._next], self.context)
            self.running[self._next] = self.client.submit(run_task, task, pure=False, priority=-self._next)
            self._next += 1

    def _collect(self) -> None:
        for k in [k for k, future in self.running.items() if future.status in ("finished", "error", "cancelled")]:
            try:
                self.replies[k] = self.running[k].result(timeout=0.5 if self.context.clock.expired else 60)
            except TimeoutError:  # its worker died with the result, so it is being run again
                continue
            except Exception as error:
                self.replies[k] = f"{type(error).__name__}: {error}"
            del self.running[k]

    def cancel(self) -> None:
        """Stop the tasks that are left."""
        if self.running and self.client.status == "running":
            with contextlib.suppress(OSError):
                self.client.cancel(list(self.running.values()), force=True)


def run_task(task: bytes) -> bytes | str:
    """On a worker: run a task in a process of its own, which can be killed if the task is cancelled."""
    from distributed import get_worker

    worker, ended = get_worker(), threading.Event()
    state = worker.state.tasks[worker.get_current_task()]
    with _idle_lock:
        process = _idle.pop() if _idle else Process()

    def watch() -> None:
        while not ended.wait(0.05):
            if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
                process.kill()

    threading.Thread(target=watch, daemon=True).start()
    try:
        reply = process.run(task)
    except (OSError, EOFError, pickle.UnpicklingError):
        process.close()
        return "its process died"
    finally:
        ended.set()
    with _idle_lock:
        _idle.append(process)
    timer = threading.Timer(IDLE, _retire, [process])
    timer.daemon = True
    timer.start()
    return reply


def _retire(process: Process) -> None:
    with _idle_lock:
        if process in _idle:
            _idle.remove(process)
            process.close()


def _retire_all() -> None:
    for process in list(_idle):
        _retire(process)
