"""The solvers by name. Each is imported only when it is asked for."""

from spokewise.base.errors import InputError, suggest
from spokewise.solver.backend import Backend


def backend(solver: str) -> Backend:
    """An empty model of the named solver."""
    if solver == "cbc":
        from spokewise.solver.cbc import Cbc

        return Cbc()
    if solver != "highs":
        raise InputError(
            f'there is no solver "{solver}"; {suggest(solver, ["cbc", "highs"])}', place="decomposer.solver"
        )
    try:
        from spokewise.solver.highs import Highs
    except ImportError:
        raise InputError('HiGHS is not installed; install "spokewise[highs]"', place="decomposer.solver") from None
    return Highs()
