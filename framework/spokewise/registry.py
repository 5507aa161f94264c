"""The installed plugins, and the check of what one returns."""

from spokewise.base.boundary import returned
from spokewise.base.registry import KINDS, Entry, Registry, installed

__all__ = ["KINDS", "Entry", "Registry", "installed", "returned"]
