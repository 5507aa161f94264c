import csv

import numpy as np
import openpyxl
import pytest

import spokewise
from spokewise import Recipe, Registry
from spokewise.cli import run
from spokewise.files import write_json
from spokewise.running import catching_signals, interrupt
from spokewise_plugins.commands._comparison import Comparison, split_values
from support import reports
from support.scenarios import median, network


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_json("data.json", network(5).to_json())
    (tmp_path / "r.toml").write_text('[data]\nfile = "data.json"\n[model]\nuse = "hub-median"\nhubs = 2\n')

    def call(*arguments):
        status = run(["compare", "r.toml", "--workers", "1", "--quiet", *arguments])
        return status, *capsys.readouterr()

    return call


def read(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_each_combination_has_the_figures_of_its_own_solve(compare, tmp_path):
    cuts = 'decomposer.cuts=classic,{use = "pareto", form = "papadakos"}'
    status, out, _ = compare("--vary", "model.hubs=1,3", "--vary", cuts, "--csv", "t.csv", "--plot", "p.svg")
    rows = read("t.csv")
    assert status == 0 and [row["model.hubs"] for row in rows] == ["1", "1", "3", "3"]
    assert all(word in out for word in ("objective", "bound", "rounds", "cuts", "seconds", "papadakos"))
    for row in rows[::2]:
        recipe = Recipe.load("r.toml").set("model.hubs", int(row["model.hubs"])).set("decomposer.cuts", "classic")
        alone = spokewise.solve(recipe, workers=1)
        assert (float(row["objective"]), float(row["bound"])) == (alone.objective, alone.bound)
        assert (int(row["rounds"]), int(row["cuts"])) == (alone.counts["rounds"], alone.counts["cuts"])
        assert row["hubs"] == ", ".join(alone.hubs)
    assert "hubs=3, cuts=classic" in (tmp_path / "p.svg").read_text()


def test_a_handlers_option_is_swept_and_further_keys_are_shown(compare):
    handler = 'uncertainty={use = "budget", on = "flow", deviation = 0.5}'
    shown = ["--show", "parts.transfer", "--show", "hubs.0", "--show", "prats"]
    _, out, _ = compare("--set", handler, "--vary", "uncertainty.budget.gamma=0,2", *shown, "--csv", "t.csv")
    low, high = read("t.csv")
    nominal = spokewise.solve("r.toml", workers=1)
    assert float(low["objective"]) == pytest.approx(nominal.objective)
    assert float(low["objective"]) < float(high["objective"])
    assert (float(low["parts.transfer"]), low["hubs.0"]) == (pytest.approx(nominal.parts["transfer"]), nominal.hubs[0])
    assert 'no result has "prats"; did you mean "parts"?' in out


def test_a_variant_that_is_refused_or_infeasible_keeps_its_row(compare):
    varied = ["--vary", "decomposer.cuts=flow,knapsack", "--vary", "data.capacity=1e9,0"]
    status, out, _ = compare(*varied, "--csv", "t.csv")
    assert status == 0 and 'the cuts "knapsack" do not fit' in out
    assert [row["status"] for row in read("t.csv")] == ["optimal", "infeasible", "refused", "refused"]
    assert compare("--vary", "data.capacity=0", "--plot", "p.png")[0] == 1
    assert compare("--vary", "decomposer.cuts=flow,clasic")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--vary", "model.hubs"], "KEY=A,B,C"),
        (["--vary", "model.hubs=1,,2"], "KEY=A,B,C"),
        (["--vary", "model.hub=1,2"], 'did you mean "hubs"'),
        (["--vary", "model.hubs=1,many"], "whole number"),
        (["--vary", "seed=1", "--vary", "seed=2"], "varied twice"),
        (["--vary", "seed=" + "1," * 1000 + "1"], "1,001 variants"),
        (["--vary", "seed=1", "--csv", "data.json"], "would replace"),
        (["--vary", "seed=1", "--csv", "nowhere/t.csv"], "cannot be written"),
        (["--vary", "seed=1", "--plot", "p.doc"], "must end in .png"),
    ],
)
def test_mistakes_are_refused_before_solving(compare, arguments, words):
    status, out, err = compare(*arguments)
    assert (status, out) == (2, "") and words in err


def test_an_interrupt_keeps_the_rows_so_far():
    comparison = Comparison(Recipe(network(5), median()), ["model.hubs=1,2,3"], Registry(), None, 1)
    with catching_signals():
        status = comparison.solve(lambda _, fields: interrupt() if "hubs=2" in fields["label"] else None)
    statuses = [variant.status for variant in comparison.variants]
    assert (status, statuses[0], statuses[2]) == (130, "optimal", "not run")


def test_commas_in_brackets_and_quotes_do_not_split():
    assert split_values(r"""O'Hare, "a,\"b", [1, [2, 3]],'x,y'""") == ["O'Hare", r'"a,\"b"', "[1, [2, 3]]", "'x,y'"]


CASES = """
[units]
money = "€"
[cases.peak]
flow = {times = 4, sites = ["A", "B"]}
[cases."shut, for good"]
closed = ["%s"]
"""


def test_cases_are_compared_for_a_planner(tmp_path, capsys):
    path, data = reports.on_disk(tmp_path), reports.instance(0, "ABCDE")
    shut = spokewise.solve(path, workers=1).hubs[0]
    path.write_text(path.read_text() + CASES % shut + '[[uncertainty]]\nuse = "expected"\n', "utf-8")
    files = ["--report", str(tmp_path / "c.html"), "--report", str(tmp_path / "c.xlsx")]
    assert run(["compare", str(path), "--baseline", "C,E", "--workers", "1", "--quiet", *files]) == 0
    book = openpyxl.load_workbook(tmp_path / "c.xlsx")
    rows = [[cell for cell in row if cell is not None] for row in book["Summary"].values]
    names, designs = ["base", "peak", "shut, for good", "all cases"], rows[2:6]
    assert [row[0] for row in designs] == names and rows[1][:3] == ["case", "hubs", "cost (€)"]
    ends = np.arange(5) < 2
    peak = data.replace(flow=data.arrays["flow"] * np.where(ends[:, None] | ends, 4, 1))

    def costs(hubs):
        whole, left = (["ABCDE".index(hub) for hub in hubs.split(", ") if hub != lost] for lost in ("", shut))
        return [reports.median_cost(*pair) for pair in ((data, whole), (peak, whole), (data, left))]

    top = rows.index(["Each design's cost in every case (€)"]) + 2
    for k, (design, elsewhere) in enumerate(zip(designs, rows[top:], strict=False)):
        assert elsewhere[1:4] == pytest.approx(costs(design[1]))
        assert k == 3 or design[4] == pytest.approx(costs("C, E")[k] - design[2])
    common = set.intersection(*(set(row[1].split(", ")) for row in designs))
    assert {row[0] for row in rows if row[1:] == [4, "all"]} == common and shut not in common
    assert {row[0] for row in book["Links"].values} == {"case", *names}
    assert {*names, "Where each hub is chosen"} <= set(reports.Page(tmp_path / "c.html").texts)
    assert capsys.readouterr().out.startswith("Designs")


def test_a_comparison_needs_something_to_vary_and_a_format_that_holds_it(compare):
    assert "nothing to compare" in compare()[2]
    assert "must end in .html or .xlsx" in compare("--vary", "seed=1", "--report", "map.png")[2]
