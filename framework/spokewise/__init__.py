"""Spokewise: a plugin framework for decomposition under uncertainty.

The public names are listed in `__init__.pyi`. Each is imported on first use, which keeps the command quick to start.
"""

import importlib
from pathlib import Path
from typing import Any

__version__ = "0.2.0"

_IMPORTS = [line.split() for line in Path(__file__).with_suffix(".pyi").read_text().splitlines()]
_HOMES = {words[3]: words[1] for words in _IMPORTS if words[:1] == ["from"]}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spokewise' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return __all__
