import attrs
import numpy as np
import pytest

import spokewise
from support import networks, profit


def solve(subject, use="lexicographic", decomposer=None, **objectives):
    subject = attrs.evolve(subject, objectives={"use": use, **objectives}, decomposer=decomposer or {})
    result = spokewise.solve(subject, workers=1)
    assert result.status == "optimal" and spokewise.verify(result)
    return result


def test_the_most_revenue_from_capacitated_hubs_within_a_budget_for_them():
    instance = profit.draw(2)
    fixed, free = instance.arrays["fixed_cost"], instance.replace(distance=np.zeros((5, 5)))
    most = float(np.sort(fixed)[:3].sum())
    result = solve(profit.recipe(instance), names=["revenue", "fixed_cost"], limits={"fixed_cost": most})
    best = max(profit.margin(free, y) for y in profit.designs(5) if fixed @ y <= most)
    assert (result["method"], result.objective) == ("benders", pytest.approx(best))
    assert result["parts"]["revenue"] == pytest.approx(best)


def test_the_most_revenue_from_a_network_within_a_budget_for_all_its_costs():
    instance, best, most = networks.network(3, 1), 0.0, 2000.0
    flow, price = instance.arrays["flow"].ravel(), instance.arrays["revenue"].ravel()
    for fixed, cost, _ in networks.designs(instance, 3, networks.subsets(range(3))):
        left, earned, cost = most - fixed, 0.0, cost.ravel()
        for pair in np.argsort(cost / price):  # a continuous knapsack
            if left > 0 and cost[pair] < np.inf:
                amount = min(flow[pair], left / cost[pair]) if cost[pair] else flow[pair]
                left, earned = left - amount * cost[pair], earned + amount * price[pair]
        best = max(best, earned)
    result = solve(networks.recipe(instance), names=["revenue", "cost"], limits={"cost": most})
    assert 0 < best < flow @ price and result.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("model", ["network", "capacitated"])
def test_weighing_profit_and_revenue_keeps_the_tuned_cuts(model):
    subject = (
        networks.recipe(networks.network(4, 1), direct_links=True)
        if model == "network"
        else profit.recipe(profit.draw(2))
    )
    weights = {
        "weights": {"profit": 1, "revenue": 0.7},
        "ideal": {"profit": 1e4, "revenue": 1e4},
        "nadir": {"profit": 0, "revenue": 0},
    }
    tuned, direct = (solve(subject, "weighted-sum", method, **weights) for method in ({}, {"use": "direct"}))
    assert (tuned["method"], tuned.objective) == ("benders", pytest.approx(direct.objective))


def test_the_front_of_a_networks_profit_and_its_hubs():
    instance = networks.network(4, 8, fixed_cost=np.full(4, 150.0))
    front = solve(networks.recipe(instance), "epsilon-constraint")["front"]
    assert len(front) > 2
    for point in front:
        alone = spokewise.solve(networks.recipe(instance, {"use": "direct"}, hubs=len(point["hubs"])), workers=1)
        assert point["objectives"]["profit"] == pytest.approx(alone.objective)
