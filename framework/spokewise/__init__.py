"""Spokewise: a plugin framework for decomposition under uncertainty.

The public names are listed in `__init__.pyi`. Each is imported on first use, which keeps the command quick to start.
"""

from spokewise.base.lazy import lazy_names

__version__ = "0.2.0"

__all__, __getattr__ = lazy_names(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
