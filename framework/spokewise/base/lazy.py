"""Packages whose public names are imported on first use."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def lazy_names(package: str, file: str) -> tuple[list[str], Callable[[str], Any]]:
    """A package's `__all__` and `__getattr__`, for the lines `from .module import name as name` in its stub file."""
    lines = [line.split() for line in Path(file).with_suffix(".pyi").read_text().splitlines()]
    homes = {words[3]: words[1] for words in lines if words[:1] == ["from"]}

    def attribute(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = vars(sys.modules[package])[name] = getattr(importlib.import_module(homes[name], package), name)
        return value

    return sorted(homes), attribute
