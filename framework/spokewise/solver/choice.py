"""The solvers by name. Each is imported only when it is asked for."""

import functools
from importlib import metadata

from spokewise.base.errors import InputError, suggest
from spokewise.solver.backend import Backend

BUILDS = {"mip": "2.0.", "cbcbox": "2.937"}
"""The releases that the adapter for CBC is written against. Some platforms have wheels of older ones only, or none."""


@functools.cache
def has_cbc() -> bool:
    """Whether the releases in BUILDS are installed."""
    try:
        return all(metadata.version(name).startswith(start) for name, start in BUILDS.items())
    except metadata.PackageNotFoundError:
        return False


def backend(solver: str) -> Backend:
    """An empty model of the named solver. HiGHS stands in for CBC where `has_cbc` is false."""
    if solver == "cbc" and has_cbc():
        from spokewise.solver.cbc import Cbc

        return Cbc()
    if solver not in ("cbc", "highs"):
        raise InputError(
            f'there is no solver "{solver}"; {suggest(solver, ["cbc", "highs"])}', place="decomposer.solver"
        )
    try:
        from spokewise.solver.highs import Highs
    except ImportError:
        raise InputError("HiGHS is not installed; install highspy", place="decomposer.solver") from None
    return Highs()
