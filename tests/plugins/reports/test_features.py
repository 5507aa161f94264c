"""The page and the exports of a network with trucks, sizes, promises, non-stop links and periods."""

import functools

import attrs
import numpy as np
import pytest

from support import reports
from support.reports import Page, flagged, solve, write

OPTIONS = {
    "existing": ["A", "B"],
    "max_new": 1,
    "rules": [{"sites": ["A", "B"], "max": 1}],
    "direct": 1.2,
    "on_time": 0.2,
    "transfer_time": 0.5,
    "period_discount": 0.9,
    "truck": {"capacity": 30, "cost": 2},
    "sizes": [{"name": "small", "capacity": 40, "cost": 10}, {"name": "large", "capacity": 900, "cost": 300}],
    "emissions": {"collection": 1, "transfer": 0.5},
}


@functools.cache
def planned():
    recipe = reports.recipe(names="ABCD", options=OPTIONS, units={"money": "€", "time": "h", "period": "year"})
    flow, distance = (recipe.data.arrays[name] for name in ("flow", "distance"))
    data = recipe.data.replace(flow=[flow / 3, flow], time=distance / 10, promise=6.0)
    return solve(attrs.evolve(recipe, data=attrs.evolve(data, axes={"flow": {"period": [2031, 2032]}})))


def test_the_exports_add_up_to_the_parts():
    result = planned()
    frames, parts = result.frames(), result.parts
    links = frames["links"].assign(paid=lambda rows: rows["cost"] * np.where(rows["period"] == "2032", 0.9, 1))
    paid = links.groupby("kind")["paid"].sum()
    assert paid["between hubs"] == pytest.approx(parts["transfer"] + parts["trucks"])
    assert paid["direct"] == pytest.approx(parts["non_stop"])
    lanes = links.query("kind != 'direct'")
    assert list(lanes["full %"]) == pytest.approx(list(100 * lanes["flow"] / (30 * lanes["trucks"])))
    assert list(lanes["time"]) == pytest.approx(list(lanes["distance"] / 20))
    assert list(frames["hubs"]["size"]) == [size for period in result.periods for size in period["size"].values()]
    for change, key in (("opens", "opened"), ("closes", "closed")):
        sites = frames["changes"].query(f"change == '{change}'")["site"]
        assert list(sites) == [hub for one in result.changes for hub in one[key]] != []


def test_the_page_has_the_changes_the_service_and_the_non_stop_links(tmp_path):
    result = planned()
    page, first = Page(write(result, tmp_path / "page.html")[0]), result.changes[0]
    flows = [reports.instance(0, "ABCD").arrays["flow"].sum() * share for share in (1 / 3, 1)]
    on_time = np.average([period["service"]["on_time_share"] for period in result.periods], weights=flows)
    heading = f"Open {first['opened'][0]}, and close {first['closed'][0]} in 2031"
    assert {heading, "over 2 years, discounted", f"{100 * on_time:.1f}%", "emissions"} <= set(page.texts)
    assert {"Slowest pairs", "Non-stop links in 2032", "trucks", f"€{result.objective / sum(flows):.2f}"} <= set(
        page.texts
    )
    pairs = [{frozenset((link["from"], link["to"])) for link in period["non_stop"]} for period in result.periods]
    assert len(page.having("class", "direct")) == sum(map(len, pairs))


def test_the_baseline_is_free_of_the_rules_and_the_limit_on_new_hubs():
    assert flagged(planned(), "--baseline", "A,B").baseline["hubs"] == [["A", "B"]] * 2
    assert flagged(planned(), "--baseline", "C,D;A,C,D").baseline["hubs"] == [["C", "D"], ["A", "C", "D"]]


def test_a_baseline_with_a_hub_that_the_data_rules_out_says_so(tmp_path):
    recipe = reports.recipe(names="ABCD")
    recipe = attrs.evolve(recipe, data=recipe.data.replace(capacity=[1, 1e4, 1e4, 1e4]))
    result = flagged(solve(recipe), "--baseline", "A,B,C=B,D=B")
    assert result.baseline["status"] == "infeasible"
    text = Page(write(result, tmp_path / "page.html")[0]).text
    assert "The baseline as it runs has no solution" in text and "Baseline's hubs, best assignment" in text
