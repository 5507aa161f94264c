"""The worst expectation over a ball, against the LP that moves the probability."""

import itertools

import numpy as np
import pytest
from scipy import optimize

import spokewise
from spokewise import InputError, Instance, Recipe, Scenario
from spokewise_plugins.uncertainty.ambiguity import Wasserstein
from support.programs import farmer


def worst(values, chances, distances, radius):
    count = len(values)
    sources = np.kron(np.eye(count), np.ones(count))
    return -optimize.linprog(-np.tile(values, count), [distances.ravel()], [radius], sources, chances).fun


@pytest.mark.parametrize("seed", range(30))
def test_the_worst_distribution_is_that_of_the_transport_lp(seed):
    rng = np.random.default_rng(seed)
    points, values = rng.integers(0, 4, (7, 2)), rng.integers(0, 9, 7).astype(float)
    distances, radius = np.abs(points - points[:, None]).sum(2).astype(float), rng.choice([0.01, 0.3, 1, 9])
    chances = np.append(rng.dirichlet(np.ones(6)), 0)
    slopes = Wasserstein((), chances, distances, radius).slopes(values)
    assert slopes.min() >= 0 and slopes.sum() == pytest.approx(1)
    assert slopes @ values == pytest.approx(worst(values, chances, distances, radius))


@pytest.mark.parametrize("method", ["benders", "direct"])
@pytest.mark.parametrize(("distance", "radius"), [("total-variation", 0.25), ("wasserstein", 30), ("wasserstein", 0)])
def test_the_hubs_are_the_best_against_the_worst_distribution(distance, radius, method):
    rng, chances = np.random.default_rng(4), np.array([0.5, 0.3, 0.2, 0])
    sites, flows = rng.random((5, 2)), rng.exponential(3, (4, 5, 5)) * rng.exponential(1, (4, 5, 1))
    lengths = np.linalg.norm(sites - sites[:, None], axis=2)
    cases = [Scenario(chance, {"flow": flow}) for chance, flow in zip(chances, flows, strict=True)]
    instance = Instance("ABCDE", {"flow": flows[0], "distance": lengths}).with_scenarios("scenarios", cases)
    apart = np.abs(flows - flows[:, None]).sum((2, 3)) if distance == "wasserstein" else 1 - np.eye(4)

    def loss(hubs):
        routes = [lengths[:, [k]] + 0.5 * lengths[k, l] + lengths[l] for k in hubs for l in hubs]
        return worst((flows * np.min(routes, 0)).sum((1, 2)), chances, apart, radius)

    handler, model = {"use": "ambiguity", "distance": distance, "radius": radius}, {"hubs": 2, "transfer": 0.5}
    recipe = Recipe(instance, {"use": "hub-median", **model}, uncertainty=[handler], decomposer=method)
    result = spokewise.solve(recipe, workers=1)
    assert result.status == "optimal" and spokewise.verify(result)
    assert result.objective == pytest.approx(min(map(loss, itertools.combinations(range(5), 2))))
    rows = result.ambiguity["cost"]
    assert sum(row["worst probability"] * row["value"] for row in rows) == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("options", "message"), [({"radius": 2}, "at most 1"), ({"distance": "wasserstein", "arrays": ["x"]}, "no array")]
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        spokewise.solve(farmer(uncertainty=[{"use": "ambiguity", **options}]))
