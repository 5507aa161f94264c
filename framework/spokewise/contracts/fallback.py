"""What happens when a decomposer's bound turns out false, or its solver fails: another one goes on from its design."""

from __future__ import annotations

from typing import Any, TypeAlias

import attrs

from spokewise.base.blame import called
from spokewise.base.errors import SolverError
from spokewise.solving.context import decomposers_for
from spokewise.solving.search import FalseBound, Search

Decomposer: TypeAlias = Any
"""The contract, which is built on this module."""

CHEAP = 100
"""The rank of a fallback that is worth running even where the incumbent is proven, to narrow the tolerance."""


def run_with_fallbacks(first: Decomposer, search: Search) -> None:
    """Run a decomposer and, for as long as the one at work ends in doubt, the best fallback that is left."""
    failure = _attempt(first, search)
    for rank, other in _fallbacks(first, search) if search.doubted and not search.done else ():
        if search.done or not search.doubted or (search.proven and rank < CHEAP):
            break
        search.clock.check()
        if not search.proven:
            text = f"No proof came from {called(search.author)}: {search.reason}. The solve went on with {other.name}."
            search.context.emit("note", text=text)
            search.counts["fallbacks"] += 1
            search.fields["method"] = other.name
        failure = _attempt(other, search)
    if failure and search.x is None:
        raise failure


def _attempt(decomposer: Decomposer, search: Search) -> SolverError | None:
    search.author, search.doubted = decomposer, False
    try:
        decomposer.run(search)
    except FalseBound as error:
        if search.context.paranoid:
            raise
        search.doubt(str(error))
    except SolverError as error:
        search.doubt(str(error))
        return error
    return None


def _fallbacks(first: Decomposer, search: Search) -> list[tuple[float, Decomposer]]:
    """The other decomposers that stand in for this problem, the best first."""
    others = [other for other in decomposers_for({}, search.context) if other.name != first.name]
    others = [attrs.evolve(other, gap=first.gap, solver=first.solver) for other in others]
    fits = [(other.fallback(search.problem, search.context), other) for other in others]
    return sorted(((fit.rank, other) for fit, other in fits if fit), key=lambda pair: -pair[0])
