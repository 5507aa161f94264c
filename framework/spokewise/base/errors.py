"""The errors that users see. The command prints them without a traceback."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike


class SpokewiseError(Exception):
    """Base of every error that Spokewise raises on purpose."""


class InputError(SpokewiseError, ValueError):
    """The data, the recipe or the command line is wrong. Names the file, the place in it and the cause."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, place: str | None = None) -> None:
        super().__init__(cause, file, place)
        self.cause, self.file, self.place = cause, file, place

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)


class Refusal(InputError):
    """A combination of plugins that cannot work, or a problem too large for the method. Says what would work."""


class SolverError(SpokewiseError):
    """The LP or MILP solver failed, so nothing that it returned is used."""


class AuditError(SpokewiseError):
    """A solution breaks a constraint, or does not have the value claimed for it."""


class PluginError(SpokewiseError):
    """A plugin broke its contract. Names the plugin, its distribution and the contract."""


class Stopped(SpokewiseError):
    """The time limit passed or the user interrupted. Decomposers catch it and return what they have."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest known name, or else the choices.

    >>> suggest("sede", ["seed", "model"])
    'did you mean "seed"?'
    """
    import difflib

    names = {name.casefold(): name for name in known}
    if near := difflib.get_close_matches(word.casefold(), names, n=1, cutoff=0.55):
        return f'did you mean "{names[near[0]]}"?'
    choices = list(names.values())
    return f"the choices are {', '.join(choices[:15])}{', ...' * (len(choices) > 15)}" if choices else "there are none"
