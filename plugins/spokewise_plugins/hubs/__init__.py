"""The public kit for hub problems: features, their specification, and the models and blocks that take them.

The public names are listed in `__init__.pyi`. Each is imported on first use, which keeps the command quick to start.
"""

from spokewise import lazy_names

__all__, __getattr__ = lazy_names(__name__, __file__)
