"""Periods and classes keep their labels from the tables to the summary, the exports and the page."""

import pytest

import spokewise
from support.reading import DISTANCE, NAMES, PAIRS, text


@pytest.mark.parametrize(
    ("kind", "data", "model"),
    [
        ("period", {}, {"use": "hub-median"}),
        ("period", {"open_cost": 1}, {"use": "hub-covering", "radius": 6}),
        ("class", {"revenue": 9}, {"use": "profit-capacitated"}),
        ("period", {"revenue": 9}, {"use": "profit-capacitated"}),
    ],
)
def test_labels_reach_the_reader(tmp_path, kind, data, model):
    rows = [["from", "to", kind, "kg"], *([a, b, label, v] for label in ("wet", "dry") for a, b, v in PAIRS)]
    (tmp_path / "f.csv").write_text(text(rows), "utf-8")
    data = {"names": list(NAMES), "flows": str(tmp_path / "f.csv"), "distance": DISTANCE.tolist(), **data}
    result = spokewise.solve({"data": data, "model": {"hubs": 2, **model}}, workers=1)
    labelled = [table for table in result.tables if table.columns[0] in ("period", "class")]
    assert labelled
    assert all({row[0] for row in table.rows} <= {"wet", "dry", "all"} for table in labelled)
    spokewise.write_report(result, tmp_path / "r.csv")
    spokewise.write_report(result, tmp_path / "r.html")
    assert '"dry"' in (tmp_path / "r-routes.csv").read_text("utf-8")
    assert "dry" in (tmp_path / "r.html").read_text("utf-8")
