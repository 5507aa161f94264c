"""A process of the local executor. It ends as soon as its parent does, which closes its standard input.

Each message is one pickled value. The parent sends the bytes of a task, or None to interrupt. The worker sends the
bytes of a task's result, or None if it has none to send. Its first message says that it is ready.
"""

from __future__ import annotations

import os
import pickle
import queue
import threading

from spokewise import context as _  # noqa: F401  (loaded before the worker says that it is ready)
from spokewise.clock import interrupt


def _listen(source: int, tasks: queue.SimpleQueue[bytes]) -> None:
    try:
        with os.fdopen(source, "rb") as stream:
            while True:
                message = pickle.load(stream)
                interrupt() if message is None else tasks.put(message)
    finally:
        os._exit(0)


def _run(task: bytes) -> bytes | None:
    try:
        context, function, item = pickle.loads(task)
        return pickle.dumps(function(item, context), pickle.HIGHEST_PROTOCOL)
    except Exception:  # the parent runs the task again, and so gets the error with its traceback
        return None


def main() -> None:
    """Run tasks until the parent goes."""
    source, out = os.dup(0), os.fdopen(os.dup(1), "wb")
    for number in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), number)
    tasks, reply = queue.SimpleQueue[bytes](), None
    threading.Thread(target=_listen, args=(source, tasks), daemon=True).start()
    while True:
        try:
            pickle.dump(reply, out)
            out.flush()
        except OSError:
            os._exit(0)
        reply = _run(tasks.get())


if __name__ == "__main__":
    main()
