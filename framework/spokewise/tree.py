"""The open nodes of a branch and bound."""

from spokewise.solving.tree import Frontier

__all__ = ["Frontier"]
