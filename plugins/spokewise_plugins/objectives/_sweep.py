"""Every non-dominated point, by minimising one objective under ever tighter limits on the others.

What is left to search is a union of boxes, as in Klamroth, Lacour and Vanderpooten's local upper bounds. With two
objectives there is one box, and this is the usual ε-constraint loop. Ties are broken only once one has shown itself,
so a point takes one solve and not two.
"""

from __future__ import annotations

import numpy as np

from spokewise import INF, Design, Term
from spokewise_plugins.objectives._steps import Point, Steps, why_stopped

CONTINUOUS = "the front has a continuous stretch, which cannot be listed; ask for a sample with points = N"


def grain(term: Term, design: Design) -> float:
    """A step of which every difference between two values of the term is a multiple, or 0 if none is known."""
    flat = term.flat
    values = flat.design.dense(len(design))
    if flat.blocks or flat.convex or not design.integer[values != 0].all():
        return 0.0
    for digits in range(7):
        scaled = np.abs(values[values != 0]) * 10**digits
        if scaled.max(initial=0) < 1e10 and np.allclose(scaled, np.round(scaled), rtol=1e-13, atol=0):
            return float(np.gcd.reduce(np.round(scaled).astype(np.int64))) / 10**digits
    return 0.0


class Sweep:
    """One pass over the front, in which a solve may take `share` of the time that is left.

    Attributes:
        main: the objective that is minimised.
        doubt: why points may be missing. It is empty if the front is complete.
        failure: the step that showed that there is no front, if one did.
    """

    def __init__(self, steps: Steps, main: int, share: float) -> None:
        self.steps, self.main, self.share, self.doubt = steps, main, share, ""
        self.others = [k for k in range(len(steps.names)) if k != main]
        self.failure: Point | None = None
        problem = steps.problem
        self.tolerance = problem.aim(steps.goals[main], steps.limits(np.zeros(len(steps.names)))).tolerance
        self._grains = np.array([grain(goal.loss, problem.design) for goal in steps.goals])
        self._least, self._scale = np.full(len(steps.names), -INF), np.zeros(len(steps.names))
        self._ideal = self._least.copy()
        self._found: list[Point] = []
        self._sure: set[Point] = set()
        self._proofs: list[np.ndarray] = []

    def run(self) -> list[Point]:
        """The points found, of which some may be dominated. Those proven not to be have the status "optimal"."""
        for k in self.others:
            point = self._step(k, self.steps.free)
            if not point.found:
                self.failure = point
                return []
            self._least[k], self._scale[k] = point.losses[k], point.sizes[k]
            self._ideal[k] = point.losses[k] if point.proven else -INF
            self._found.append(point.changed(status="feasible", bound=-INF))
        boxes, crawling = [self.steps.free], 0
        while boxes and not self.steps.context.clock.expired:
            top = boxes[-1].copy()
            top[self.main] = INF
            point = self._search(top)
            if point.outcome.status == "unbounded":
                self.failure = point
                return []
            near = point.found and (point.losses >= top - 100 * self.tolerance * point.sizes).any()
            crawling = crawling + 1 if near and not self._grains[self.others].all() else 0
            if crawling > 8:
                self.doubt = CONTINUOUS
                break
            boxes = self._without(boxes, top, point)
        if boxes and self.doubt != CONTINUOUS:
            self.doubt = why_stopped(self.steps.context.clock)
        return [self._judged(point) for point in self._found]

    def _step(self, k: int, top: np.ndarray) -> Point:
        point = self.steps.minimise(k, top, self.steps.context.clock.share(self.share))
        if not point.proven:
            self.doubt = self.doubt or point.outcome.reason or "a solve ended without a proof"
        return point

    def _search(self, top: np.ndarray) -> Point:
        """Minimise the main objective within limits, and record what that proves."""
        main, point = self.main, self._step(self.main, top)
        if point.proven:
            self._proofs.append(np.where(np.arange(len(top)) == main, point.outcome.value, top))
        if point.found:
            slack = self.tolerance * point.sizes
            ties = [old for old in self._found[len(self.others) :] if (point.losses <= old.losses + slack).all()]
            if any((point.losses < old.losses - slack).any() for old in ties):
                clock = self.steps.context.clock.share(self.share)
                better = self.steps.break_ties(point, [main, *self.others], top, clock)
                self._sure |= {better} if better.proven else set()
                point = better
            self._found.append(point)
        return point

    def _below(self, losses: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The highest losses that count as lower than these. A limit there rules these out despite its tolerance."""
        step = np.maximum(self._grains, 2 * self.tolerance * np.maximum(sizes, self._scale))
        return np.minimum(losses - step, np.nextafter(losses, -INF))

    def _without(self, boxes: list[np.ndarray], top: np.ndarray, point: Point) -> list[np.ndarray]:
        """The boxes that are left after the search within `top` gave this point."""
        main, others = self.main, self.others
        if point.found:
            losses, slack = np.minimum(point.losses, top), self.tolerance * point.sizes
            below, split = self._below(losses, point.sizes), []
            for box in boxes:
                inside = (losses <= box + slack).all()
                split += [np.where(pick, below, box) for pick in np.eye(len(box), dtype=bool)] if inside else [box]
            boxes = split
        value = point.losses[main] if point.found else INF
        floor = self._least - self.tolerance * self._scale
        boxes = [box for box in boxes if (box >= floor).all()]
        boxes = [b for b in boxes if not ((b[others] <= top[others]).all() and (b[main] < value or value == INF))]
        distinct = np.unique(boxes, axis=0) if boxes else np.empty((0, len(top)))
        return [box for box in distinct if (box <= distinct).all(1).sum() == 1]

    def _judged(self, point: Point) -> Point:
        """Mark whether the proofs rule out every solution that is as good in all objectives and better in one."""
        sure = point.proven and (not self.doubt or point in self._sure)
        if point.proven and not sure:
            proofs, main, others = np.array(self._proofs), self.main, self.others
            slack, below = self.tolerance * point.sizes, self._below(point.losses, point.sizes)
            worse = proofs[proofs[:, main] > point.losses[main] + slack[main]]
            corners = [np.where(np.arange(len(below)) == k, below, point.losses - slack) for k in others]
            sure = all(
                corner[k] < self._ideal[k] - slack[k] or (worse[:, others] >= corner[others]).all(1).any()
                for k, corner in zip(others, corners, strict=True)
            )
        reason = "" if sure else point.outcome.reason or "it is not proven that no solution dominates this one"
        return point.changed(status="optimal" if sure else "feasible", reason=reason)
