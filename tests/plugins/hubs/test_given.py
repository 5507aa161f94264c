import itertools

import numpy as np
import pandas as pd
import pytest

import spokewise
from spokewise import InputError, Result
from spokewise.cli import run
from support import reports

NAMES = "ABCDE"
TODAY = {"E": "B", "A": "D", "D": "D", "C": "B", "B": "B"}
MATRIX = pd.crosstab(pd.Series(list(TODAY), name="site"), pd.Series(list(TODAY.values()), name="to")).iloc[::-1, ::-1]
FORMS = {
    "mapping": TODAY,
    "hubs left out": {"E": "B", "A": "D", "C": "B"},
    "a result's key": {site: [hub] for site, hub in TODAY.items()},
    "series": pd.Series(TODAY),
    "pairs": list(TODAY.items()),
    "records": [{"hub": hub, "site": site} for site, hub in TODAY.items()],
    "columns": {"hub": list(TODAY.values()), "site": list(TODAY)},
    "frame": pd.DataFrame({"Today's hub": list(TODAY.values()), "Depot": list(TODAY)}),
    "indexed frame": pd.Series(TODAY).to_frame("served by"),
    "narrow matrix": MATRIX,
    "square matrix": MATRIX.reindex(columns=list("CAEBD"), fill_value=0),
    "boolean matrix": MATRIX.reindex(columns=list("CAEBD"), fill_value=0) > 0,
    "positions": np.eye(5)[[3, 1, 1, 3, 1]],
}


def recipe(allocation="single", **options):
    return reports.recipe(names=NAMES, options={"allocation": allocation, **options})


def cost(allocation):
    data, a = recipe().data, np.array([NAMES.index(allocation[name]) for name in NAMES])
    d, nodes = data.arrays["distance"], np.arange(len(a))
    return (data.arrays["flow"] * (d[nodes, a][:, None] + 0.5 * d[np.ix_(a, a)] + d[a, nodes])).sum()


def evaluate(given, one=None):
    return spokewise.evaluate(one or recipe(), given, workers=1)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_matched_by_name(form, tmp_path):
    out = tmp_path / "result.json"
    result = spokewise.evaluate(recipe(), {"allocation": FORMS[form]}, workers=1, out=out)
    assert result.allocation == {site: [hub] for site, hub in TODAY.items()}
    assert result.objective == pytest.approx(cost(TODAY))
    assert spokewise.verify(out)


def test_what_a_part_leaves_open_is_chosen():
    every = (dict(zip(NAMES, hubs, strict=True)) for hubs in itertools.product(NAMES, repeat=5))
    fitting = [a for a in every if a["E"] == "B" and len(set(a.values())) == 2 and all(a[k] == k for k in a.values())]
    assert evaluate({"allocation": {"E": "B"}}).objective == pytest.approx(min(map(cost, fitting)))


def test_under_multiple_allocation_a_whole_one_is_priced_as_it_stands_and_a_part_is_refused():
    assert evaluate({"allocation": TODAY}, recipe("multiple")).objective == pytest.approx(cost(TODAY))
    with pytest.raises(InputError, match=r'leaves out "A" and 2 more.*"single"'):
        evaluate({"allocation": {"E": "B"}}, recipe("multiple"))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"allocation": {"Z": "B"}}, 'no node "Z"'),
        ({"allocation": {"A": "Z"}}, 'no node "Z"'),
        ({"allocation": {"A": "C", "C": "B"}}, '"A" is allocated to "C", which is no hub'),
        ({"allocation": {"A": "C"}, "hubs": "B,D"}, '"A" is allocated to "C", which is not among the given hubs'),
        ({"allocation": {"D": "B"}, "hubs": "B,D"}, '"D" is allocated to "B", but must be a hub'),
        ({"allocation": {"A": ["B", "D"]}}, 'both "B" and "D"'),
        ({"allocation": {"A": "A", "B": "B", "C": "C"}}, "has 3 hubs, but model.hubs is 2"),
        ({"allocation": [TODAY, TODAY]}, "has 2 periods, where the model has 1"),
        ({"allocation": pd.Series(list("DBBDB"))}, 'no node "0"'),
        ({"allocation": {}}, "gives no site a hub"),
        ({"allocation": list("DBBDB")}, "must be a file or a table"),
    ],
)
def test_a_fault_is_named(given, cause):
    with pytest.raises(InputError, match=f"given.allocation.*{cause}"):
        evaluate(given)


def test_each_period_may_have_its_own():
    later = dict.fromkeys("ABC", "A") | dict.fromkeys("DE", "E")
    rows = [("year", "site", "hub")] + [(t, *pair) for t, a in ((2031, later), (2030, TODAY)) for pair in a.items()]
    for value in ([TODAY, later], rows):
        result = evaluate({"allocation": value}, reports.recipe("hub-covering", names=NAMES))
        assert [{site: hub for site, (hub,) in one["allocation"].items()} for one in result.periods] == [TODAY, later]


def test_other_models_take_it_or_say_why_not():
    assert evaluate({"allocation": TODAY}, reports.recipe("profit-network", names=NAMES)).hubs == ["B", "D"]
    with pytest.raises(InputError, match="takes no allocation"):
        evaluate({"allocation": TODAY}, reports.recipe("risk-hub", names=NAMES))


@pytest.mark.parametrize(
    "text", ["E,B\nA,D\nC,B\n", "Today\n\nHub;Site;Note\nB;E;x\nD;A;\nB;C;\n;B;\n", "site\tcentre\nE\tB\nA\tD\nC\tB\n"]
)
def test_a_file_is_read_and_the_result_does_not_need_it_again(tmp_path, text):
    table, out = tmp_path / "today.csv", str(tmp_path / "result.json")
    table.write_text(text)
    path = str(reports.on_disk(tmp_path))
    assert run(["evaluate", path, "--allocation", str(table), "--out", out, "--workers", "1", "--quiet"]) == 0
    table.unlink()
    assert Result.load(out).objective == pytest.approx(cost(TODAY))
    assert spokewise.verify(out)


def test_a_fault_in_a_file_has_its_row(tmp_path, capsys):
    (tmp_path / "today.csv").write_text("site,hub\nE,B\nA,Dd\n")
    path = reports.on_disk(tmp_path)
    path.write_text(path.read_text() + '[given]\nallocation = "today.csv"\n')
    assert run(["evaluate", str(path)]) == 2
    assert 'today.csv: row 3: there is no node "Dd"' in capsys.readouterr().err
