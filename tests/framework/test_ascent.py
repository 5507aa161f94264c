import numpy as np
import pytest

from spokewise import INF, Program, Rows
from spokewise.ascent import Subgradient, Volume
from spokewise.solver import LinearProgram


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("known", [True, False])
def test_the_bound_and_the_mean_solution_approach_those_of_a_covering_lp(seed, known):
    rng = np.random.default_rng(seed)
    covers, cost = (rng.random((30, 50)) < 0.2) | np.eye(30, 50, dtype=bool), rng.uniform(1, 3, 50)
    rows = Rows.of(np.arange(50), covers, lower=1)
    optimum = LinearProgram.of(Program(cost, np.zeros(50), np.ones(50), np.zeros(50, bool), rows)).solve().value
    ascent = Volume(np.zeros(30), lower=0, weight=0.02)
    for _ in range(1500):
        reduced = cost - ascent.point @ covers
        x = (reduced < 0).astype(float)
        ascent.tell(ascent.point.sum() + reduced @ x, 1 - covers @ x, 1.1 * optimum if known else INF, x)
    assert 0.99 * optimum <= ascent.best <= optimum + 1e-9
    assert cost @ ascent.primal == pytest.approx(optimum, rel=0.05)
    assert (covers @ ascent.primal).min() > 0.9


def test_a_corner_that_is_the_maximum_ends_the_ascent():
    ascent = Volume([0.0, 1.0], lower=0, upper=1)
    ascent.tell(1.0, [-1.0, 1.0], target=5.0)
    assert ascent.done
    assert ascent.point.tolist() == [0, 1]


def test_subgradient_steps_stay_in_the_projected_set_and_end():
    ascent = Subgradient([1.0, 0.0], 0, 1, lambda point: point / point.sum(), patience=5)
    for _ in range(500):
        gains = ascent.point * [1, 3]
        ascent.tell(gains.min(), np.array([1, -1]) * [1, -3][gains.argmin()], target=1.0)
        if ascent.done:
            break
    assert ascent.done
    assert ascent.best_point == pytest.approx([0.75, 0.25], abs=1e-3)
