import pytest

import spokewise
from support.reading import DISTANCE, FLOW


@pytest.mark.parametrize(
    ("fixed", "options", "words"),
    [
        (1e4, {"transfer": 0.5}, None),
        (1e4, {}, "no discount between hubs"),
        (0.005, {"transfer": 0.5}, "nearly every site will be a hub"),
        (0.005, {"transfer": 0.5, "hubs": 2}, "play no part in the choice"),
        (1e9, {"transfer": 0.5}, "transport plays next to no part"),
    ],
)
def test_data_that_makes_the_question_empty(fixed, options, words):
    data = {"flow": FLOW, "distance": DISTANCE, "fixed_cost": fixed}
    notes = spokewise.solve({"data": data, "model": {"use": "hub-median", **options}}, workers=1).notes
    assert [words in note for note in notes] == [True] * bool(words)


@pytest.mark.parametrize("today", [{}, {"existing": [1]}])
def test_a_cost_of_opening_is_said_to_be_idle_without_todays_hubs(today):
    data = {"flow": FLOW, "distance": DISTANCE, "open_cost": 5}
    notes = spokewise.solve(
        {"data": data, "model": {"use": "hub-median", "hubs": 2, "transfer": 0.5, **today}}, workers=1
    ).notes
    assert notes == ["open_cost plays no part without existing or periods."] * (not today)
