"""The replications of an SAA study: solving them, saving them, and the designs that they found."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from spokewise import INF, Clock, Context, Design, InputError, Plan, Pricer, Stopped
from spokewise.running import confirm_saved
from spokewise_plugins.uncertainty._reference import Samples
from spokewise_plugins.uncertainty._tasks import INSIDE, each


@attrs.frozen(eq=False)
class Replication:
    """What solving one sample gave. It is saved in the checkpoint as it stands.

    Attributes:
        designs: the best design, or those of a front.
        plans: the first design's recourse by block number, where pricing would not find it again, or not quickly.
        whole: false if the study's time ran out on it.
    """

    name: str
    status: str
    value: float
    bound: float
    sign: int
    designs: Sequence[np.ndarray]
    plans: Mapping[str, Plan]
    front: bool
    whole: bool
    reason: str
    counts: Mapping[str, float]
    fields: Mapping[str, Any]
    facts: Mapping[str, Any]
    doubts: Sequence[str]


@attrs.frozen(eq=False)
class _Solve:
    samples: Samples
    seconds: float
    reuse: bool

    def __call__(self, name: str, context: Context) -> Replication | None:
        if context.clock.expired:
            return None
        own = Clock.of(min(self.seconds, context.clock.left), context.clock.elapsed)
        inner, known = context.within(name, clock=own), set(context.facts)
        if not self.reuse:
            inner.memory = {INSIDE: True}
        study = self.samples.on(self.samples.draw(name, self.samples.size, context))
        try:
            problem = study.problem(inner)
            outcome = study.solve(inner, problem)
        except Stopped:
            return None
        if outcome.status == "stopped":
            return None
        if outcome.status == "infeasible":
            model, sample = study.model, study.instance
            cause = model.diagnose_given(sample, study.given) if study.given else model.diagnose(sample)
            outcome = attrs.evolve(outcome, reason=cause or outcome.reason or f"no design serves every draw of {name}")
        traded = study.objectives or problem.coupled
        kept = (pair for pair in enumerate(problem.blocks) if pair[1] in outcome.plans and (traded or pair[1].integer))
        plans = {str(k): outcome.plans[block] for k, block in kept}
        designs = {p.x.tobytes(): p.x for p in (outcome, *(outcome.front or ())) if p.x is not None}
        return Replication(
            name,
            outcome.status,
            outcome.value,
            outcome.bound,
            outcome.sign,
            list(designs.values()),
            plans,
            outcome.front is not None,
            outcome.status != "feasible" or not context.clock.expired,
            outcome.reason,
            outcome.counts,
            outcome.fields,
            {key: value for key, value in context.facts.items() if key not in known},
            list(context.doubts),
        )


def replicate(samples: Samples, count: int, seconds: float | None, reuse: bool, context: Context) -> list[Replication]:
    """Solve the replications that are not saved yet, until the clock expires or one has no optimum.

    Without `seconds`, each may take its share of the time, but at least a quarter: a few solved ones say more than
    many that have hardly begun.
    """
    names = [f"replication {k + 1}" for k in range(count)]
    try:
        done = {name: Replication(**context.saved[name]) for name in names if name in context.saved}
    except TypeError:
        raise InputError("the checkpoint is damaged; leave this out to start anew", place="--resume") from None
    confirm_saved(context, lambda: all(_value_holds(samples, one, context) for one in done.values()))
    todo = [name for name in names if name not in done]
    rounds = min(4, 1 + math.ceil((len(todo) - 1) / context.workers))
    solve = _Solve(samples, context.clock.left / max(rounds, 1) if seconds is None else seconds, reuse)
    missed = 0
    for name, found in zip(todo, each(solve, todo, context), strict=True):
        if found is None:
            missed += context.clock.expired
            if missed > 1000:  # more than can have been under way when time ran out
                break
            continue
        done[name] = found
        if not found.designs:
            break
        if found.status == "optimal" or (found.whole and (seconds is not None or context.clock.deadline == INF)):
            context.save(name, attrs.asdict(found, recurse=False))
    return [done[name] for name in names if name in done]


def _value_holds(samples: Samples, saved: Replication, context: Context) -> bool:
    """Whether a saved replication's design still has its value on its sample. The replication's facts are taken."""
    context.facts.update(saved.facts)
    study = samples.on(samples.draw(saved.name, samples.size, context))
    problem, x = study.problem(context), saved.designs[0]
    if problem.design.fault(x):
        return False
    plans = {problem.blocks[int(k)]: plan for k, plan in saved.plans.items()}
    loss, solution = study.reported(problem, context).loss, Pricer(problem, context.solver).solution(x, plans)
    return abs(solution.value(loss) - saved.value) <= 1e-6 * loss.size(x, solution.of)


def winners(replications: Sequence[Replication]) -> list[tuple[np.ndarray, int]]:
    """Each design with the number of replications that chose it, the most frequent first."""
    designs = {x.tobytes(): x for replication in replications for x in replication.designs}
    wins = Counter(x.tobytes() for replication in replications for x in replication.designs)
    return [(designs[key], count) for key, count in wins.most_common()]


def in_words(x: np.ndarray, design: Design, names: Sequence[str]) -> str:
    """The leading variables that a design uses: by node if there is one for each node, or for each node and period."""
    columns = design.leading if len(design.leading) else np.arange(len(design))
    families = [family for family in design.groups.values() if np.array_equal(np.sort(family, None), columns)]
    if families and families[0].shape[-1:] == (len(names),) and design.binary[columns].all():
        rows = x[families[0]].reshape(-1, len(names))
        return "; ".join(", ".join(names[k] for k in np.flatnonzero(row).tolist()) or "none" for row in rows)
    used = columns[x[columns] != 0]
    words = [design.label(k) + ("" if x[k] == 1 else f" = {x[k]:g}") for k in used[:12]]
    return ", ".join(words + ["..."] * (len(used) > 12)) or "none"
