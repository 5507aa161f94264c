"""The child process of a long MILP solve. It ends as soon as its parent does, which closes its standard input."""

from __future__ import annotations

import os
import pickle
import sys
import threading

from spokewise.base.errors import SolverError, SpokewiseError
from spokewise.solver.choice import backend
from spokewise.solver.milp import solve_here


def _watch() -> None:
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    """Read one task, and write its solution or its error."""
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    clock, program, solver, gap, start = pickle.load(sys.stdin.buffer)
    backend(solver)  # loading CBC's Fortran library deadlocks while another thread reads standard input
    threading.Thread(target=_watch, daemon=True).start()
    reply: object
    try:
        reply = solve_here(program, solver, gap, max(clock.left - 0.1, 0.01), start)
    except SpokewiseError as error:
        reply = error
    except MemoryError:
        reply = SolverError(f"{solver} ran out of memory; a decomposition needs less")
    pickle.dump(reply, out)
    out.flush()


if __name__ == "__main__":
    main()
