import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog

from spokewise import AuditError, Budget, Pricer
from spokewise_plugins.hubs.blocks.profit.lagrangian import Restricted
from spokewise_plugins.hubs.kernels.bundle import SEARCHING, SOLVED, Bundle
from spokewise_plugins.hubs.kernels.hungarian import heaviest_matching, match
from spokewise_plugins.hubs.kernels.serving import knapsacks
from support.profit import STACKS, draw, margin, problem_of

LOSS = {"loss": 1.0}


@pytest.mark.parametrize("stack", ["plain", "budget", "shared"])
@pytest.mark.parametrize("seed", range(8))
def test_price_and_plan_match_the_lp(seed, stack):
    instance, rng = draw(seed), np.random.default_rng(seed)
    block = problem_of(instance, STACKS[stack]).blocks[0]
    for y in (np.zeros(5), np.ones(5), 1.0 * (rng.random(5) < 0.5)):
        expected = pytest.approx(-margin(instance, y, stack), rel=1e-9, abs=1e-8)
        assert block.price(y, LOSS) == expected
        assert block.audit(y, block.plan(y, LOSS))["loss"] == expected


@pytest.mark.parametrize("seed", range(3))
def test_large_problems_get_a_plan_that_earns_the_bound(seed):
    instance, rng = draw(seed, 16, 3), np.random.default_rng(seed)
    instance = instance.replace(capacity=instance.arrays["capacity"] / 5)
    for stack in ("plain", "budget", "shared"):
        block = problem_of(instance, STACKS[stack]).blocks[0]
        for share in (0.15, 0.4, 1):
            y = 1.0 * (rng.random(16) < share)
            assert block.audit(y, block.plan(y, LOSS))["loss"] == pytest.approx(block.price(y, LOSS), rel=1e-10)


@pytest.mark.parametrize(("money", "amount"), [(1e-6, 1), (1e7, 1), (1, 1e-7), (1e3, 1e8)])
def test_units_do_not_matter(money, amount):
    instance, y = draw(2), np.ones(5)
    factors = {"flow": amount, "capacity": amount, "revenue": money, "distance": money, "revenue_deviation": money}
    scaled = instance.replace(**{name: instance.arrays[name] * factor for name, factor in factors.items()})
    price = problem_of(scaled, STACKS["budget"]).blocks[0].price(y, LOSS)
    assert price / money / amount == pytest.approx(-margin(instance, y, "budget"), rel=1e-9)


def test_prices_that_are_negative_on_the_whole():
    instance, y = draw(2).replace(capacity=5), np.ones(5)
    instance = instance.replace(revenue=np.where(np.eye(5), -1000, instance.arrays["revenue"]))
    assert problem_of(instance).blocks[0].price(y, LOSS) == pytest.approx(-margin(instance, y), rel=1e-9)


def test_a_capacity_dual_is_the_worth_of_more_capacity():
    instance, y = draw(4).replace(capacity=np.full(5, 14.1)), np.array([1.0, 0, 1, 1, 0])
    dual = problem_of(instance).blocks[0].plan(y, LOSS)["toll"]
    more = [margin(instance.replace(capacity=14.1 + 1e-3 * np.eye(5)[k]), y) for k in range(5)]
    assert dual.any() and dual == pytest.approx((np.array(more) - margin(instance, y)) / 1e-3, abs=1e-5)


def test_a_sample_of_pairs_has_nearly_the_same_duals():
    instance, hubs = draw(0, 26), np.arange(3)
    whole = problem_of(instance.replace(capacity=400)).blocks[0].lagrangian
    small = whole.sampled(300)
    assert len(small.origin) <= 300 and small.total == pytest.approx(whole.total, rel=0.01)
    assert Restricted(small, hubs).solve_dual().dual == pytest.approx(
        Restricted(whole, hubs).solve_dual().dual, rel=0.15
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda plan: {"share": plan["share"] * 1.01}, "more than its demand"),
        (lambda plan: {"share": -plan["share"]}, "less than nothing"),
        (lambda plan: {"second": plan["second"] * 0 + 4}, "closed"),
        (lambda plan: {"first": plan["first"] * 0}, "capacity"),
    ],
)
def test_the_audit_finds_a_wrong_plan(change, cause):
    block, y = problem_of(draw(4).replace(capacity=14)).blocks[0], np.array([1.0, 1, 1, 0, 0])
    plan = block.plan(y, LOSS)
    with pytest.raises(AuditError, match=cause):
        block.audit(y, plan | change(plan))


def test_tuned_forms_scale_and_decline_what_they_cannot_do():
    instance, y = draw(2), np.ones(5)
    block, fall = problem_of(instance).blocks[0], instance.arrays["revenue_deviation"]
    tripled = block.under_budget(Budget("revenue", -fall, 6.5), {"loss": 3.0})
    assert tripled.price(y, LOSS) == pytest.approx(-3 * margin(instance, y, "budget"))
    others = [problem_of(case).blocks[0] for _, case in instance.cases("prices")]
    shared = others[0].shared(others, {"loss": 2.0}, np.array([10.0, 80.0, 0.0]))
    assert shared.price(y, LOSS) == pytest.approx(-2 * margin(instance, y, "shared", (5, 40, 0)))
    assert block.under_budget(Budget("revenue", fall, 6.5), LOSS) is None
    assert block.under_budget(Budget("distance", np.ones((5, 5)), 2), LOSS) is None
    assert block.shared([block, problem_of(instance.replace(capacity=3)).blocks[0]], LOSS, np.zeros(2)) is None
    assert tripled.shared([tripled, tripled], LOSS, np.zeros(2)) is None


def test_a_dual_that_is_not_solved_is_left_to_the_lp(monkeypatch):
    instance, y = draw(4).replace(capacity=14), np.ones(5)
    monkeypatch.setattr(Bundle, "step", lambda *_: 2)
    monkeypatch.setattr(Bundle, "mixture", lambda self: (np.empty(0), np.empty((0, len(self.point)))))
    problem = problem_of(instance)
    assert problem.blocks[0].price(y, LOSS) is None
    assert Pricer(problem).least(problem.blocks[0], LOSS, y) == pytest.approx(-margin(instance, y))


@pytest.mark.parametrize("seed", range(10))
def test_the_bundle_finds_the_minimum_of_many_planes(seed):
    rng, mixed, size = np.random.default_rng(seed), 1 + seed % 3, 4 + seed
    planes = rng.normal(size=(300, size)).round(seed % 2 + 1)
    planes[0] = np.abs(planes[0]) + 0.1 - 5 * (np.arange(size) < mixed)
    bundle = Bundle((np.arange(size) < mixed) / mixed, mixed, np.full(size, 0.1), planes[0])
    state = SEARCHING
    while state == SEARCHING:
        bundle.slope[:] = planes[(planes @ bundle.point).argmax()]
        state = bundle.step(1e-12, True)
    rows, bounds = np.c_[planes, -np.ones(300)], [(0, None)] * size + [(None, None)]
    true = linprog(np.eye(size + 1)[-1], rows, np.zeros(300), [np.arange(size + 1) < mixed], [1], bounds)
    assert state == SOLVED and bundle.value == pytest.approx(true.fun, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_knapsacks_are_the_least_over_all_duals(seed):
    rng = np.random.default_rng(seed)
    gain, amount = rng.normal(1, 2, (40, 4)).round(seed % 3).clip(0), rng.integers(0, 5, 40) * 1.0
    capacity = np.array([0.0, 7.0, 20.5, 1000.0])
    dual, worth = knapsacks(gain, amount, capacity)
    for i in range(4):
        least = min(capacity[i] * b + amount @ (gain[:, i] - b).clip(0) for b in [0, *gain[:, i]])
        assert worth[i] == pytest.approx(least)
        assert capacity[i] * dual[i] + amount @ (gain[:, i] - dual[i]).clip(0) == pytest.approx(least)


def test_a_knapsack_that_is_full_to_within_round_off_keeps_its_dual():
    rng = np.random.default_rng(0)
    for _ in range(300):
        gain, amount = rng.uniform(1, 2, (8, 1)), rng.random(8)
        order = np.argsort(-gain[:, 0])
        dual = knapsacks(gain, amount, np.array([amount[order[:4]].sum()]))[0]
        assert dual[0] in gain[order[3:5], 0]


@pytest.mark.parametrize("seed", range(10))
def test_the_matching_gives_the_least_cover(seed):
    rng, n, zero = np.random.default_rng(seed), 3 + seed, np.zeros(1, np.int64)
    transfer, charge, none = rng.uniform(0, 10, (n, n)).round(seed % 2), np.zeros((1, n)), np.zeros((1, n))
    match(zero, zero, np.array([6.0]), none, transfer, none, charge)
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    assert (charge[0, i] + charge[0, j] + transfer[i, j] >= 6 - 1e-12).all() and (charge >= 0).all()
    assert charge.sum() == pytest.approx(linprog(np.ones(n), -np.eye(n)[i] - np.eye(n)[j], transfer[i, j] - 6).fun)


@pytest.mark.parametrize("ties", [False, True])
def test_the_duals_cover_every_edge_and_sum_to_the_heaviest_matching(ties):
    rng = np.random.default_rng(0)
    for size in rng.integers(0, 12, 500):
        weight = rng.random((12, 12)) * (rng.random((12, 12)) < rng.random())
        weight, duals = np.round(3 * weight) if ties else weight, np.empty((4, 12))
        heaviest_matching(weight, size, duals, np.empty((4, 12), np.int64))
        (u, v), weight = duals[:2, :size], weight[:size, :size]
        assert (duals[:2, :size] >= 0).all() and (u[:, None] + v >= weight - 1e-12).all()
        assert u.sum() + v.sum() == pytest.approx(weight[linear_sum_assignment(weight, maximize=True)].sum())
