"""Progress on standard error: one live line on a terminal, and structlog lines elsewhere."""

from __future__ import annotations

import contextlib
import importlib
import math
import shutil
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

from spokewise.base import jit
from spokewise.base.table import show


class Display:
    """Hears a solve's events. A thread shows the latest progress, so the time moves on while a solver is busy."""

    def __init__(self, quiet: bool) -> None:
        self.quiet, self.live = quiet, sys.stderr.isatty()
        self.latest: Mapping[str, Any] = {}
        self.began, self.ended, self.lock = time.monotonic(), threading.Event(), threading.Lock()
        self._compiling, self._logged = False, self.began
        self._shown: Mapping[str, Any] = self.latest

    def __call__(self, event: str, fields: Mapping[str, Any]) -> None:
        if event == "progress":
            self.latest = fields
        elif event == "warning":
            self.say(event, fields["text"])
        elif event == "end" and not self.ended.is_set():
            with self.lock:
                self.ended.set()
                if self.live:
                    self._draw("")
                elif self.latest is not self._shown and not self.quiet:
                    self._log()

    def compiling(self, _: str) -> None:
        """Say, once, that kernels are being compiled."""
        if not self._compiling and not self.quiet:
            self._compiling = True
            self.say("compiling", "Compiling the kernels. This happens on the first run only.")

    def say(self, event: str, text: str) -> None:
        """Show a line that stays."""
        with self.lock:
            if self.live:
                self._draw("")
                print(show(text), file=sys.stderr)
            else:
                self.logger.info(event, text=text)

    def tick(self) -> None:
        """Show progress until the solve ends."""
        while not self.ended.wait(0.1 if self.live else 1.0):
            with self.lock:
                if self.live and not self.ended.is_set():
                    figures = {key: show(value) for key, value in self._figures(self.latest).items()}
                    line = "  ".join(f"{key} {value}" for key, value in figures.items())
                    self._draw(f"{line}  {show(self.latest.get('label', ''))}")
                elif not self.live and (self.latest is not self._shown or time.monotonic() > self._logged + 10):
                    self._log()

    @cached_property
    def logger(self) -> Any:
        """The structlog logger."""
        structlog = _light_structlog()
        renderer = structlog.processors.LogfmtRenderer(key_order=["event"])
        return structlog.wrap_logger(structlog.PrintLogger(sys.stderr), [renderer])

    def _figures(self, latest: Mapping[str, Any]) -> dict[str, Any]:
        bound, best = latest.get("bound", math.inf), latest.get("best", math.inf)
        known = math.isfinite(best - bound)
        gap = f"{100 * abs(best - bound) / (max(abs(best), abs(bound)) or 1):.4f}%" if known else None
        return {"bound": bound, "best": best, "gap": gap, "time": f"{time.monotonic() - self.began:.1f}s"}

    def _log(self) -> None:
        self._shown, self._logged = self.latest, time.monotonic()
        more = {key.replace(" ", "_"): value for key, value in self._shown.items() if key != "seconds" and value != ""}
        self.logger.info("progress", **(self._figures(self._shown) | more))

    def _draw(self, line: str) -> None:
        print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)


def _light_structlog() -> Any:
    """Import structlog without rich and asyncio, which take longer to load than a small problem takes to solve."""
    later = types.ModuleType("asyncio")
    vars(later)["__getattr__"] = lambda name: getattr(
        None if name[0] == "_" else importlib.import_module("asyncio"), name
    )
    stand_ins: dict[str, Any] = {name: m for name, m in (("rich", None), ("asyncio", later)) if name not in sys.modules}
    if threading.current_thread() is not threading.main_thread():  # the solve may be importing them meanwhile
        stand_ins = {}
    sys.modules.update(stand_ins)
    try:
        return importlib.import_module("structlog")
    finally:
        for name in stand_ins:
            del sys.modules[name]


@contextlib.contextmanager
def showing_progress(quiet: bool = False) -> Iterator[Callable[[str, Mapping[str, Any]], None]]:
    """Yield a listener that shows progress until the block ends, or until it hears "end"."""
    display = Display(quiet)
    jit.on_compile.append(display.compiling)
    if not quiet:
        threading.Thread(target=display.tick, daemon=True).start()
    try:
        yield display
    finally:
        jit.on_compile.remove(display.compiling)
        display("end", {})
