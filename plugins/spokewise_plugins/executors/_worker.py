"""A process that runs tasks. It ends as soon as its parent does, which closes its standard input.

Each message is one pickled value. The parent sends the bytes of a task, or None to interrupt. The process sends the
bytes of the result, or text that says why there is none. Its first message says that it is ready.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from spokewise.running import interrupt

if TYPE_CHECKING:
    from spokewise import Context

GRACE = 0.6
"""Once it is time to stop, a process has this many seconds to hand in what it has."""


def packed(function: Callable[[Any, Context], Any], item: Any, context: Context) -> bytes:
    """A task. The context comes first, as it loads the plugin files that the rest may need."""
    return pickle.dumps((context, function, item), pickle.HIGHEST_PROTOCOL)


class Process:
    """The parent's end. Once the process has died, `ready` and `run` raise OSError, EOFError or UnpicklingError."""

    def __init__(self) -> None:
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        environment = {**os.environ, **single, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True)
        self._sending, self._ready = threading.Lock(), False

    def ready(self) -> None:
        """Wait until the process has started."""
        assert self._child.stdout
        self._ready = self._ready or pickle.load(self._child.stdout)

    def run(self, task: bytes) -> bytes | str:
        """The pickled result of a task, or why there is none."""
        assert self._child.stdout
        self.ready()
        self._send(task)
        return pickle.load(self._child.stdout)

    def interrupt(self) -> None:
        """Make the clocks of the process expire, for good."""
        with contextlib.suppress(OSError, ValueError):
            self._send(None)

    def kill(self) -> None:
        """End the process. A thread that is in `run` gets an error."""
        self._child.kill()

    def close(self) -> None:
        """End the process, wait for it, and close its pipes."""
        with contextlib.suppress(OSError), self._child:
            self.kill()

    def _send(self, message: bytes | None) -> None:
        assert self._child.stdin
        with self._sending:
            pickle.dump(message, self._child.stdin)
            self._child.stdin.flush()


def _listen(source: int, tasks: queue.SimpleQueue[bytes]) -> None:
    try:
        with os.fdopen(source, "rb") as stream:
            while True:
                message = pickle.load(stream)
                interrupt() if message is None else tasks.put(message)
    finally:
        os._exit(0)


def _run(task: bytes) -> bytes | str:
    try:
        context, function, item = pickle.loads(task)
        return pickle.dumps(function(item, context), pickle.HIGHEST_PROTOCOL)
    except Exception as error:  # the parent runs the task again, and so gets the error with its traceback
        return f"{type(error).__name__}: {error}"


def main() -> None:
    """Run tasks until the parent goes."""
    source, out = os.dup(0), os.fdopen(os.dup(1), "wb")
    for number in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), number)
    tasks = queue.SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(source, tasks), daemon=True).start()
    importlib.import_module("spokewise.solving.context")
    reply: object = True
    while True:
        try:
            pickle.dump(reply, out)
            out.flush()
        except OSError:
            os._exit(0)
        reply = _run(tasks.get())


if __name__ == "__main__":
    main()
