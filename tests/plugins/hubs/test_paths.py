import numpy as np
import pytest

from spokewise_plugins.hubs.blocks.backbone.paths import Paths


def split(*arcs):
    tail, head, share = map(np.array, zip(*arcs, strict=True))
    paths = Paths.along(np.zeros(len(arcs), int), tail, head, share)
    return paths.stops.tolist(), paths.share.tolist()


def test_a_cycle_is_left_behind():
    assert split((-1, 0, 0.5), (0, 1, 1.25), (1, 0, 0.75), (1, -1, 0.5)) == ([[0, 1]], [0.5])


def test_round_off_that_leads_nowhere_is_left_behind():
    stops, share = split((-1, 0, 1.0), (0, 1, 1e-7), (0, -1, 1 - 1e-7), (-1, 2, 1e-8))
    assert (stops, share) == ([[0]], [pytest.approx(1)])


def test_no_arcs_give_no_routes():
    paths = Paths.along(*np.empty((3, 0), int), np.empty(0))
    assert not paths.loads(np.ones((2, 2))).any()
    assert len(paths.last) == 0
