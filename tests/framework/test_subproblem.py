import attrs
import numpy as np
import pytest

from spokewise import FEASIBILITY, INF, Builder, Clock, Linear, MatrixBlock, Recourse, Rows
from spokewise.solver import LinearProgram
from spokewise.subproblem import LARGEST, Subproblem, buildable

SIDES = [(-2, INF), (-INF, 2), (-3, 2), (0, 0), (-1, INF), (-INF, 1), (-4, 4)]


def random_block(rng):
    """Two parts, with free and boxed columns, and with rows of every sense that hold from none to all of them."""
    builder = Builder(4)
    y = builder.columns((2, 4), rng.choice([0, 0, -2, -INF], (2, 4)), rng.choice([3, 5, INF], (2, 4)))
    for own in y:
        for count in [0] * (rng.random() < 0.3) + [1, 1, 1, 2, 3, 4]:
            columns = np.r_[rng.choice(4, 2, replace=False), rng.choice(own, count, replace=False)]
            builder.add(Rows.of(columns, rng.choice([-3, -2, -1, 1, 2, 3], count + 2), *SIDES[rng.integers(7)]))
    cost = Linear.of(np.arange(12), rng.normal(size=12), 3)
    return MatrixBlock(Recourse.of(builder, {"cost": cost}, np.repeat([0, 1], 4)), 4)


def test_cuts_are_tight_and_valid_for_any_matrix(solver):
    seen = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        subproblem = Subproblem(random_block(rng), {"cost": 2.0}, solver)
        points, program = np.r_[rng.integers(0, 2, (4, 4)), rng.random((3, 4))], subproblem.program
        plain = (attrs.evolve(program, rows=program.rows.shifted(-subproblem.links.dot(x))) for x in points)
        values = [LinearProgram.of(one, "highs").solve().value for one in plain] + points @ subproblem.slope
        for x, value in zip(points, values, strict=True):
            cuts = subproblem.cuts(x, Clock())
            assert cuts.total(x, 2) == pytest.approx(value, abs=1e-7)
            assert subproblem.solve(x, Clock())[0] == pytest.approx(value, abs=1e-7)
            assert all(cuts.total(other, 2) <= true + 1e-7 for other, true in zip(points, values, strict=True))
        seen += values.tolist()
    assert INF in seen and -INF in seen and np.isfinite(seen).sum() > 30


def supply(demand):
    """Two sources, which hold 1 and 2 when open."""
    builder = Builder(2)
    y = builder.columns(2)
    builder.add(Rows.of([[y[0], 0], [y[1], 1]], [[1, -1], [1, -2]], upper=0), Rows.of(y, lower=demand))
    return Subproblem(MatrixBlock(Recourse.of(builder, {"cost": Linear.of(y, [3, 5])}), 2), {"cost": 1})


def test_rows_that_became_bounds_have_their_duals():
    found = supply(2).relaxed(np.ones(2), Clock())
    assert (found.value, found.duals.tolist()) == (8, [-2, 0, 5])


def test_a_feasibility_cut_is_the_capacity_row():
    cuts = supply(2).cuts(np.array([1.0, 0.25]), Clock())
    assert cuts.part.tolist() == [FEASIBILITY]
    assert [*cuts.constant, *cuts.slopes.values] == pytest.approx([1, -0.5, -1])


def test_a_point_that_is_infeasible_by_round_off_still_gets_a_bound():
    x = np.array([1.0, 0.5 - 1e-6])
    cuts = supply(2).cuts(x, Clock())
    assert cuts.at(x)[cuts.part == 0] == pytest.approx([8], abs=1e-4)
    assert np.abs(cuts.slopes.values).max() < 10


def test_a_block_too_large_is_refused_unbuilt():
    class Huge(MatrixBlock):
        def size(self):
            return 2 * LARGEST

    assert "nonzeros" in buildable(Huge(None, 1), 20).reason
    assert buildable(supply(2).block, 20).rank == 20
