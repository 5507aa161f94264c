"""Good designs for any hub problem on routing blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from spokewise import INF, Heuristic, Search, spread
from spokewise_plugins.hubs.blocks.columns import coupled_routing
from spokewise_plugins.hubs.blocks.routing import Routing
from spokewise_plugins.hubs.search.multiple import MultipleSearch
from spokewise_plugins.hubs.search.setting import Choice, Setting
from spokewise_plugins.hubs.search.single import SingleSearch
from spokewise_plugins.hubs.specification import Completion, Network
from spokewise_plugins.hubs.steps import HubSteps, LaneSteps

NEAR = 0.015
"""A design's sizes and trucks are improved if it is within this share of the best."""


@attrs.frozen(eq=False)
class NetworkSearch(Heuristic):
    """Greedy, rounding and swap search for each period's hubs and allocation. The other variables follow from those.

    Attributes:
        fixed: what each hub costs, as periods × nodes.
    """

    blocks: Sequence[Routing]
    single: bool
    fixed: np.ndarray
    counts: np.ndarray | None
    hub_steps: Sequence[HubSteps]
    lane_steps: Sequence[LaneSteps]
    completions: Sequence[Completion]

    @classmethod
    def of(cls, network: Network, blocks: Sequence[Routing]) -> NetworkSearch:
        """The search for a finished specification."""
        fixed = network.paid("fixed_cost").flat.design.dense(network.builder.width)[network.hub]
        steps = network.hub_steps, network.lane_steps, network.completions
        return cls(blocks, network.single, fixed / network.discount.clip(1e-9)[:, None], network.counts, *steps)

    def run(self, search: Search, near: np.ndarray | None) -> None:
        settings = [self._setting(search, t) for t in range(len(self.blocks))]
        if near is not None and self.blocks[0].couplings and not _due(settings, near):
            return
        periods = [(SingleSearch if self.single else MultipleSearch)(setting, near) for setting in settings]
        before, starts = search.value, list(zip(*(period.starts() for period in periods), strict=True))
        value = min(self._offer(search, settings, choices) for choices in starts)
        if near is None or value < before or periods[0].eager:
            better = [period.improved(start) for period, start in zip(periods, starts[-1], strict=True)]
            self._offer(search, settings, better)
            for choice in better if better[1:] else ():  # moving is often not worth its cost
                self._offer(search, settings, [choice] * len(better))

    def offer(self, search: Search, choices: Sequence[Choice]) -> float:
        """Complete each period's choice to a design, and offer it."""
        return self._offer(search, [self._setting(search, t) for t in range(len(self.blocks))], choices)

    def restart(self, search: Search, sets: Sequence[np.ndarray]) -> None:
        """In one period under single allocation, anneal the allocation anew at each of these sets of hubs."""
        period, before = SingleSearch(self._setting(search, 0), None), search.counts["restarts"]
        choices = [Choice(hubs) for hubs in sets]

        def anneal(first: int, last: int) -> None:
            for k in range(first, last):
                choices[k] = period.restart(sets[k], before + k)

        try:
            spread(anneal, len(sets), workers=search.context.workers, clock=search.clock)
        finally:
            search.counts["restarts"] += len(sets)
            for choice in (one for one in choices if one.to is not None):
                self.offer(search, [choice])

    def _setting(self, search: Search, t: int) -> Setting:
        own, directions = self.blocks[t], search.problem.directions
        blocks = [b for b in directions if isinstance(b, Routing) and b.hub[0] == own.hub[0]]
        weights = dict(directions[blocks[0]][0]) if blocks else {}
        count = None if self.counts is None else int(self.counts[t])
        steps = self.hub_steps[t] if self.hub_steps else None, self.lane_steps[t] if self.lane_steps else None
        return Setting(search, blocks or [own], weights, self.fixed[t], count, *steps)

    def _offer(self, search: Search, settings: Sequence[Setting], choices: Sequence[Choice]) -> float:
        """Complete a design and offer it. Where flow can be rerouted, smaller steps than the loads ask may do."""
        x = np.zeros(len(search.problem.design))
        for setting, choice in zip(settings, choices, strict=True):
            x[choice.columns(setting.block)] = 1

        def offer(design: np.ndarray) -> float:
            for completion in self.completions:
                completion.complete(design)
            return search.offer(design)

        if not settings[0].steps:
            return offer(x)
        if (key := ("completed", x.tobytes())) in settings[0].notes:
            return settings[0].notes[key]
        designs = [x.copy() for _ in range(2 - settings[0].block.determined)]
        for setting, choice in zip(settings, choices, strict=True):
            loads = setting.loads(x)
            for design, share in zip(designs, (1.0, 0.85), strict=False):
                for steps in setting.steps:
                    steps.fit(design, choice.hubs, loads, share)
        value, best = min(((offer(design), design) for design in designs), key=lambda pair: pair[0])
        if designs[1:] and value < INF and value - search.value <= NEAR * abs(value):
            value = _descend_steps(search, settings, offer, best, value)
        settings[0].notes[key] = value
        return value


def _due(settings: Sequence[Setting], near: np.ndarray) -> bool:
    """Whether a point rounds to the same hubs for the 1st, 2nd, 4th, 8th time and so on, as pricing takes an LP."""
    key = "rounded", *(setting.rounded(near[setting.block.hub]).tobytes() for setting in settings)
    times = settings[0].notes[key] = settings[0].notes.get(key, 0) + 1
    return bool(times.bit_count() == 1)


def _descend_steps(
    search: Search, settings: Sequence[Setting], offer: Callable[[np.ndarray], float], x: np.ndarray, value: float
) -> float:
    """Change one size or one truck while that helps, in the order that the duals suggest.

    By convexity the duals bound what a move can save, so one that does not pay by them is not priced.
    """
    cost, clock = search.problem.objective.loss.flat.design.dense(len(x)), search.clock.share(0.1)
    for setting in settings:
        block, failed = setting.block, set()
        while block.coupling is not None and not clock.expired:
            if (duals := coupled_routing(block, x, {block.main_output: 1.0}).duals) is None:
                break
            reduced = cost + block.coupling.design.tdot(duals, len(x))
            moves = [move for steps in setting.steps for move in steps.moves(x, block.working(x))]
            gains = [float(reduced[columns] @ (x[columns] - values)) for columns, values in moves]
            for k in np.argsort(gains)[::-1][: np.count_nonzero(np.array(gains) > 0)]:
                if (move := moves[k][0].tobytes() + moves[k][1].tobytes()) not in failed and not clock.expired:
                    trial = x.copy()
                    trial[moves[k][0]] = moves[k][1]
                    if (lower := offer(trial)) < value:
                        x, value = trial, lower
                        break
                    failed.add(move)
            else:
                break
    return value
