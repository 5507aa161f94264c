import tomllib
from pathlib import Path

import pytest

import spokewise
from spokewise import Context, Result, Study
from spokewise.cli import run
from spokewise_plugins.commands._papers import PAPERS, risk
from spokewise_plugins.commands._papers.table import Solved, same_data, settings

TABLES = {table.name: table for paper in PAPERS.values() for table in paper.TABLES}


def printed_rows(capsys):
    heading, _, *rows = (line[2:-2].split(" | ") for line in capsys.readouterr().out.splitlines() if line[:1] == "|")
    return [dict(zip(heading, row, strict=True)) for row in rows]


def test_every_printed_file_is_a_listed_table(capsys):
    assert {path.stem for path in (Path(risk.__file__).parent / "printed").iterdir()} == set(TABLES)
    assert run(["reproduce"]) == 0
    listing = capsys.readouterr().out
    assert all(table.title in listing for table in TABLES.values())


@pytest.mark.parametrize("name", TABLES)
def test_rows_have_distinct_settings_and_numbers_for_figures(name):
    rows = TABLES[name].rows()
    assert len({tuple(settings(row).values()) for row in rows}) == len(rows)
    figures = [cell for row in rows for key, cell in row.items() if key not in {*settings(row), "printed hubs"}]
    assert not any(isinstance(cell, str) for cell in figures)


@pytest.mark.parametrize("cuts", ["single", "multi", "pareto", "multi-pareto"])
def test_the_risk_methods_are_those_of_the_examples(cuts):
    example = tomllib.loads((Path(__file__).parents[3] / "examples" / "risk" / f"{cuts}.toml").read_text("utf-8"))
    assert risk.lagrangian(cuts, "zero") == {**example["decomposer"], "start": "zero"}


@pytest.mark.parametrize(
    ("sign", "printed", "bound", "words"),
    [
        (1, 100.4, 100, "agrees"),
        (1, 110, 90, "10.000% worse, so not optimal"),
        (1, 95, 100, "beyond the proven bound"),
        (1, 95, 90, "better than our unproven one"),
        (1, 95, None, "better than our unproven one"),
        (-1, 95, 100, "5.000% worse"),
        (-1, 105, 100, "beyond the proven bound"),
        (-1, 105, 110, "better than our unproven one"),
    ],
)
def test_a_printed_value_is_called_unattainable_only_beyond_a_bound(sign, printed, bound, words):
    assert words in same_data(0.5, sign)(Solved({}, None, Result({"bound": bound}), printed, 100, spokewise.solve))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["balance"], 'did you mean "balanced"'),
        (["balanced", "1"], "its tables are 2, 3"),
        (["balanced", "4"], "--data: is needed"),
        (["balanced", "4", "--data", "nowhere"], '"nowhere" is not a folder'),
        (["balanced", "4", "--data", "."], "25.3"),
        (["profit", "3.6", "--data", "."], "40.3"),
        (["balanced", "4", "--only", "budget"], "is not COLUMN=VALUE"),
        (["balanced", "4", "--only", "buget=0.1"], 'did you mean "budget"'),
        (["balanced", "4", "--only", "budget=7"], "the values are 0.1, 0.2"),
        (["balanced", "4", "--data", ".", "--time-limit", "nan"], "--time-limit"),
    ],
)
def test_bad_input_is_named(words, said, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("SPOKEWISE_DATA", raising=False)
    monkeypatch.chdir(tmp_path)
    assert run(["reproduce", *words]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("name", TABLES)
def test_the_first_row_of_every_table_is_a_valid_recipe(name, data):
    row = TABLES[name].rows()[0]
    study = Study.of(TABLES[name].recipe(data, **settings(row)), Context())
    assert study.instance.n == row.get("nodes", study.instance.n) >= 6


@pytest.mark.parametrize(
    ("words", "cells"),
    [
        ("balanced 4 transfer=0.2 budget=0.3", {"our cost": "23,832.85", "our hubs": "2 4 7", "difference": "agrees"}),
        ("balanced 7 transfer=0.3 budget=0.1 candidates=reduced", {"status": "feasible", "difference": "agrees"}),
        ("profit 3.6 revenue=20 hub_cost=FcostL.40 allocation=multiple", {"our hubs": "28", "difference": "agrees"}),
        ("profit 3.2 revenue=2000 hub_cost=100 transfer=0.8 allocation=multiple", {"our profit": "690.90"}),
        ("covering 4 nodes=10", {"printed points": "12", "status": "optimal"}),
        ("reliable 3 failure=0.1 hubs=2 transfer=0.5", {"difference": "the printed design costs 6.42% more"}),
    ],
)
def test_a_row_is_printed_beside_ours(words, cells, data, capsys):
    paper, table, *only = words.split()
    assert run(["reproduce", paper, table, "--data", str(data), "--workers=1", *(f"--only={o}" for o in only)]) == 0
    (row,) = printed_rows(capsys)
    assert all(row[column].startswith(cell) for column, cell in cells.items()), row


@pytest.mark.parametrize("words", ["balanced 5 cuts=classic", "covering 4", "reliable 3 hubs=2", "risk 2 nodes=6"])
def test_a_row_without_time_claims_nothing(words, data, capsys):
    paper, table, *only = words.split()
    assert run(["reproduce", paper, table, "--data", str(data), "--time-limit=0", *(f"--only={o}" for o in only)]) == 0
    rows = printed_rows(capsys)
    assert rows and not any(row["status"] == "optimal" or row["difference"] == "agrees" for row in rows)
