"""The installed plugins."""

from spokewise.base.registry import KINDS, Entry, Registry, installed

__all__ = ["KINDS", "Entry", "Registry", "installed"]
