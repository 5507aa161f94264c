"""One recourse that serves several scenarios, as when routes are fixed before prices are known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from spokewise import (
    Block,
    Builder,
    Linear,
    Maximum,
    OnDesign,
    Output,
    Plan,
    Recourse,
    Refusal,
    SharesRecourse,
    Stack,
    Term,
    Weights,
)
from spokewise.subproblem import LARGEST, too_large

_PLACE = "uncertainty.recourse"


def largest_of(terms: Sequence[Term], inner: Stack, width: int) -> Term:
    """The largest of the terms, when their first blocks must all take one plan, their second blocks one, and so on."""
    flats, study = [term.flat for term in terms], inner.study
    if len(terms) == 1 or not any(flat.blocks or flat.convex for flat in flats):
        return Maximum(terms)
    goals = study.formulate(study.instance).objectives
    if sum(any(goals[name].loss.uses()) for name in study.names) > 1:
        raise Refusal("false cannot be used where several objectives depend on the recourse", place=_PLACE)
    if any(flat.convex for flat in flats):
        raise Refusal("false cannot be used outside a worst case, regret or CVaR", place=_PLACE)
    if len({len(flat.blocks) for flat in flats}) > 1:
        raise _different()
    first, slopes = next(iter(flats[0].blocks)), [flat.design.dense(width) for flat in flats]
    alike = all(np.array_equal(slope, slopes[0]) for slope in slopes)
    alike &= all(list(flat.blocks.values()) == [flats[0].blocks[first]] for flat in flats)
    if alike and isinstance(first, SharesRecourse):
        blocks, offsets = [next(iter(flat.blocks)) for flat in flats], np.array([f.design.constant for f in flats])
        if (tuned := first.shared(blocks, flats[0].blocks[first], offsets)) is not None:
            return OnDesign.of(np.arange(width), slopes[0]) + Output(tuned, "loss")
    shared = Shared(tuple(terms), width)
    if cause := too_large(shared.size(), LARGEST):
        raise Refusal(f"false would need a program of {cause}", place=_PLACE)
    for place in shared.places:
        model = place[0].unreduced().recourse()
        for block in place[1:]:
            inner.context.clock.check()
            if not _same_but_costs(model, block.unreduced().recourse()):
                raise _different()
    return Output(shared, "loss")


@attrs.frozen(eq=False)
class Shared(Block):
    """The output "loss" is the largest of the terms. The blocks in one place of all the terms have one plan."""

    terms: tuple[Term, ...]
    variables: int

    @property
    def places(self) -> list[tuple[Block, ...]]:
        """The blocks that share each plan."""
        return list(zip(*(term.flat.blocks for term in self.terms), strict=True))

    @property
    def width(self) -> int:
        return self.variables

    @property
    def integer(self) -> bool:
        return any(place[0].integer for place in self.places)

    @property
    def complete(self) -> bool:
        return all(place[0].complete for place in self.places)

    def size(self) -> float:
        return sum(place[0].unreduced().size() * (1 + len(place) / 4) for place in self.places)

    def recourse(self) -> Recourse:
        builder, columns = Builder(self.width), dict[Block, np.ndarray]()
        for place in self.places:
            own = place[0].unreduced().recourse()
            added = builder.columns(len(own), own.lower, own.upper, own.integer)
            columns |= dict.fromkeys(place, np.concatenate([np.arange(place[0].width), added]))
            builder.add(own.rows.remap(columns[place[0]]))

        def cost(block: Block, weights: Weights) -> Linear:
            return block.unreduced().recourse().cost(weights).remap(columns[block])

        return Recourse.of(builder, {"loss": Maximum(self.terms).write(builder, cost)})

    def plan_from(self, x: np.ndarray, y: np.ndarray) -> Plan:
        plans = {}
        for k, place in enumerate(self.places):
            block = place[0].unreduced()
            own, y = np.split(y, [len(block.recourse())])
            plans[k] = block.plan_from(x, own)
        return bundled(plans)

    def unwrap(self, plan: Plan) -> Mapping[Block, Plan]:
        plans = unbundled(plan)
        return {block: plans.get(k, {}) for k, place in enumerate(self.places) for block in place}

    def audit(self, x: np.ndarray, plan: Plan) -> Mapping[str, float]:
        outputs = {block: block.audit(x, own) for block, own in self.unwrap(plan).items()}

        def of(block: Block, weights: Weights) -> float:
            return sum(weight * outputs[block][name] for name, weight in weights.items())

        return {"loss": Maximum(self.terms).value(x, of)}


def bundled(plans: Mapping[int, Plan]) -> Plan:
    """Several numbered plans as one."""
    return {f"{k}/{name}": values for k, plan in plans.items() for name, values in plan.items()}


def unbundled(plan: Plan) -> dict[int, Plan]:
    """The inverse of `bundled`, without the plans that are empty. Other keys are passed over."""
    plans: dict[int, Plan] = {}
    for key, values in plan.items():
        number, _, name = key.partition("/")
        if number.isdecimal():
            plans.setdefault(int(number), {})[name] = values
    return plans


def _same_but_costs(a: Recourse, b: Recourse) -> bool:
    pairs = [(getattr(a, name), getattr(b, name)) for name in ("lower", "upper", "integer")]
    pairs += [(getattr(a.rows, n), getattr(b.rows, n)) for n in ("indptr", "indices", "values", "lower", "upper")]
    return all(np.array_equal(*pair) for pair in pairs)


def _different() -> Refusal:
    cause = "false needs scenarios that change only costs or prices, but these change what recourse is possible"
    return Refusal(cause, place=_PLACE)
