"""Cut groups: the master has one variable for each, which underestimates the sum of some parts of some blocks.

One group is the single-cut L-shaped method, and one for each part is Birge and Louveaux's multicut method.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import attrs
import numpy as np

from spokewise import INF, JOINT, Block, Cuts, Direction, Rows
from spokewise_plugins.decomposers.benders.pool import merge

Key: TypeAlias = tuple[Block, Direction]

DENSE = 25_000
"""About the most entries in a round of dense cuts. With more, the LP takes longer than the rounds that they save."""

WIDE = 500
"""From so many variables a round takes longer than the LP, which PDHG then solves."""


class Grouping:
    """A weighted sum of blocks, dealt into families, and the parts of a family's blocks into cut groups.

    Equal parts of different scenarios share a group, as they depend on the same variables. A summed cut has as its
    `part` a group or, counting on from the last group, a family, whose groups it bounds together.

    Attributes:
        unit: what 1 in a group's variable stands for.
        first: the master's column of the first group.
        least: a lower bound on the whole grouping at every design.
    """

    def __init__(self, weights: Mapping[Key, float], aggregation: str | int) -> None:
        self.keys, self.weights = list(weights), np.array(list(weights.values()))
        parts = np.array([block.parts for block, _ in self.keys])
        most = {"single": 1, "block": len(parts), "multi": len(parts) * parts.max()}.get(str(aggregation), aggregation)
        across = 1 if aggregation == "block" else min(int(most), parts.max())
        self.families = min(len(parts), int(most) // across)
        self.family, self.start = np.arange(len(parts)) % self.families, np.cumsum(parts) - parts
        self.owner = np.repeat(np.arange(len(parts)), parts)
        within = (np.arange(parts.sum()) - self.start[self.owner]) * across // parts.max()
        used, self.group = np.unique(self.family[self.owner] * across + within, return_inverse=True)
        self.groups, self.family_of, self.members = len(used), used // across, np.bincount(self.group)
        self.unit, self.first, self.least = 1.0, 0, -INF

    def sum(self, found: Mapping[Key, Cuts], point: np.ndarray) -> Cuts:
        """The cuts that those of the blocks add up to. Of several for one part, the highest at `point` is taken."""
        batches = [found[key] for key in self.keys]
        cuts = Cuts.join(batches) if batches[1:] else batches[0]
        item = np.repeat(np.arange(len(batches)), [len(batch) for batch in batches])
        if len(self.group) == self.groups and cuts.part.min(initial=0) >= 0:
            weights = self.weights[item]
            slopes = cuts.slopes if (weights == 1).all() else cuts.slopes.scaled(weights)
            return Cuts(cuts.constant * weights, slopes, self.group[self.start[item] + cuts.part])
        values, own = cuts.at(point), np.flatnonzero(cuts.part >= 0)
        slot = self.start[item[own]] + cuts.part[own]
        best = _highest(own, slot, values, len(self.group))
        whole = np.bincount(self.group, best >= 0, self.groups) == self.members
        summed, alone = (whole & (self.members > 1))[self.group], self.members[self.group[slot]] == 1
        chosen, targets = [best[summed], own[alone]], [self.group[summed], self.groups + np.arange(alone.sum())]
        labels = [np.arange(self.groups), self.group[slot[alone]]]
        if len(joints := np.flatnonzero(cuts.part == JOINT)):
            joint = _highest(joints, item[joints], values, len(batches))
            apart = np.bincount(self.owner, np.where(best >= 0, values[best], -INF))
            together = (joint >= 0) & (values[joint] >= apart)
            lacking = np.bincount(self.family, ~together & (apart == -INF), self.families)
            ready = ((np.bincount(self.family, together, self.families) > 0) & (lacking == 0))[self.family]
            rows = np.concatenate([joint[together & ready], best[(ready & ~together)[self.owner]]])
            chosen.append(rows)
            targets.append(self.groups + alone.sum() + self.family[item[rows]])
            labels.append(self.groups + np.arange(self.families))
        order = np.argsort(target := np.concatenate(targets), kind="stable")
        rows, (present, edges) = np.concatenate(chosen)[order], np.unique(target[order], return_index=True)
        weights, slopes = self.weights[item[rows]], cuts.slopes
        matrix = merge(
            slopes.indptr, slopes.indices, slopes.values, rows, weights, np.append(edges, len(rows)), len(point)
        )
        constant = np.add.reduceat(weights * cuts.constant[rows], edges) if len(rows) else np.empty(0)
        return Cuts.sparse(constant, *matrix, np.concatenate(labels)[present])

    def bounded(self, cuts: Cuts) -> bool:
        """Whether summed cuts bound every group."""
        return self.total(cuts, np.zeros(len(cuts))) > -INF

    def total(self, cuts: Cuts, values: np.ndarray) -> float:
        """The bound on the whole grouping that summed cuts give, if they have these values."""
        best = np.full(self.groups + self.families, -INF)
        np.maximum.at(best, cuts.part, values)
        return float(np.maximum(np.bincount(self.family_of, best[: self.groups]), best[self.groups :]).sum())

    def estimates(self, x: np.ndarray) -> np.ndarray:
        """The master's value of each group and then of each family, in the grouping's unit."""
        own = x[self.first : self.first + self.groups]
        return np.concatenate([own, np.bincount(self.family_of, own)])

    def rows(self, cuts: Cuts) -> Rows:
        """Summed cuts as rows of the master."""
        count, family = len(cuts), np.flatnonzero(cuts.part >= self.groups)
        if len(family):
            which, group = np.nonzero(cuts.part[family, None] - self.groups == self.family_of)
            own = np.flatnonzero(cuts.part < self.groups)
            estimates = Rows.triplets(count, (own, cuts.part[own], 1), (family[which], group, 1))
        else:
            estimates = Cuts.sparse(0, np.arange(count + 1), cuts.part, np.ones(count)).slopes
        rows = attrs.evolve(cuts.slopes, values=cuts.slopes.values / -self.unit, lower=cuts.constant / self.unit)
        return rows.beside(estimates, self.first)


def _highest(cuts: np.ndarray, slots: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each slot, the one of its cuts with the highest value, or -1."""
    order, best = np.lexsort((values[cuts], slots)), np.full(count, -1)
    last = np.append(slots[order][1:] != slots[order][:-1], True)[: len(order)]
    best[slots[order][last]] = cuts[order][last]
    return best


def lowest(cuts: Cuts, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each cut's least value within the bounds."""
    slopes = cuts.slopes
    ends = np.where(slopes.values > 0, lower[slopes.indices], upper[slopes.indices])
    return cuts.constant + slopes.row_sums(slopes.values * ends)


def sparsified(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> Rows:
    """Rows of the form `>=` without tiny entries, which slow an LP down a hundredfold. They stay valid."""
    size = np.abs(rows.values)
    tiny = size < 1e-4  # a quick test, as most rounds have none
    if len(at := np.flatnonzero(tiny)):
        owner = np.searchsorted(rows.indptr, at, side="right") - 1
        tiny[at] = truly = size[at] < np.maximum(1e-9, 1e-10 * rows.largest()[owner])
        at, owner = at[truly], owner[truly]
    if not len(at):
        return rows
    values, columns = rows.values[at], rows.indices[at]
    most = np.maximum(values * lower[columns], values * upper[columns])
    return attrs.evolve(rows.only(~tiny), lower=rows.lower - np.bincount(owner, most, len(rows)))


def shares(
    flats: Sequence[Mapping[Key, float]], aggregation: str | int, budget: int
) -> list[list[tuple[float, Grouping]]]:
    """State each weighted sum of blocks as one of groupings. A block that stands alone somewhere has its own."""
    lone = dict.fromkeys(next(iter(flat)) for flat in flats if len(flat) == 1)
    rests = [{key: weight for key, weight in flat.items() if key not in lone} for flat in flats]
    count = len(lone) + sum(map(bool, rests))

    def grouping(weights: Mapping[Key, float]) -> Grouping:
        # Scenarios' cuts come in great numbers, and a larger LP soon costs more than the rounds that it saves.
        parts = max(block.parts for block, _ in weights)
        groups = (budget if len(weights) == 1 or parts == 1 else max(2 * parts, 60)) // count
        if (width := max(block.width for block, _ in weights)) <= min(parts, WIDE):  # then cuts tend to be dense
            groups = min(groups, max(40, DENSE // max(width, 1)))
        return Grouping(weights, max(1, min(groups, budget)) if aggregation == "auto" else aggregation)

    own = {key: grouping({key: 1.0}) for key in lone}
    return [
        [(weight, own[key]) for key, weight in flat.items() if key in own] + ([(1.0, grouping(rest))] if rest else [])
        for flat, rest in zip(flats, rests, strict=True)
    ]
