"""SMPS, MPS and LP files: what they mean, how they come in the wild, and what a bad one is told."""

import random
from collections import Counter

import numpy as np
import pytest

import spokewise
from spokewise import INF, InputError, Recipe, Study
from spokewise.running import context_for
from spokewise.twostage import Family, StochasticProgram, numbers_of
from support.fuzzing import damaged
from support.programs import FARMER

FILES = {suffix: (FARMER / f"farmer.{suffix}").read_text() for suffix in ("cor", "tim", "sto")}
CORE = """NAME
OBJSENSE
    MAX
ROWS
 N obj
 L first
 G g
 E e
 L l
COLUMNS
 M 'MARKER' 'INTORG'
 x obj -1 first 1
 x g 2
 M 'MARKER' 'INTEND'
 y obj -3 g 1
 y e 1 l 1
 z e 1
RHS
 B first 9 g 4
 B e 5 l 6
 B obj 7
RANGES
 R e -2 l 1.5D0
BOUNDS
 UP BND y 8
 FR BND z
ENDATA
"""
TIME = "TIME\nPERIODS\n x obj one\n y g stage two\nENDATA"
STOCH = """STOCH
INDEP DISCRETE
 B e 1 stage two 0.25
 B e 2 0.75
BLOCKS DISCRETE ADD
 BL b two 0.5
  x g 1
  z l 4
 UP BND y 2
 BL b two 0.5
  x g 3
INDEP DISCRETE MULTIPLY
 y obj 2 1
INDEP DISCRETE
 R l 3 1
ENDATA
"""
MIXED = {"cor": CORE, "tim": TIME, "sto": STOCH}


def read(folder, files, main="cor", **keys):
    for suffix, content in files.items():
        (folder / f"p.{suffix}").write_bytes(content if isinstance(content, bytes) else content.encode("latin-1"))
    recipe = Recipe({"file": str(folder / f"p.{main}"), **keys}, "two-stage")
    return Study.read(recipe, context_for(recipe))


def members(instance):
    program = StochasticProgram.of(instance)
    chances, values = program.outcomes()
    return chances.tolist(), [Family(program.program, program.positions, values).member(s) for s in range(len(values))]


def test_every_kind_of_random_number_lands_in_its_place(tmp_path):
    chances, programs = members(read(tmp_path, MIXED))
    assert chances == [0.125, 0.125, 0.375, 0.375]
    one = programs[1]
    assert (one.cost.tolist(), one.constant, one.integer.tolist()) == ([1, 6, 0], 7, [True, False, False])
    assert (one.lower.tolist(), one.upper.tolist()) == ([0, 0, -INF], [INF, 10, INF])
    assert (one.rows.lower.tolist(), one.rows.upper.tolist()) == ([-INF, 4, -1, 3], [9, INF, 1, 6])
    assert one.rows.values.tolist() == [1, 5, 1, 1, 1, 1, 4] and programs[2].rows.values[1] == 3


def test_a_scenario_inherits_from_its_parent_and_probabilities_are_scaled(tmp_path):
    stoch = "STOCH\nSCENARIOS\n SC a 'ROOT' .49998 one\n B g 1 l 2\n SC b a .5 two\n B l 3\nENDATA"
    instance = read(tmp_path, MIXED | {"sto": stoch})
    chances, (_, child) = members(instance)
    assert sum(chances) == pytest.approx(1, abs=1e-15) and "summed to 0.99998" in instance.notes[0]
    assert (child.rows.lower[1], child.rows.upper[3]) == (1, 3)
    assert [one.label for one in instance.scenarios["scenarios"]] == ["a", "b"]


def test_normal_takes_a_variance_and_uniform_two_ends(tmp_path):
    stoch = "STOCH\nINDEP NORMAL\n B l 10 two 4\nINDEP UNIFORM\n y obj 1 3\nENDATA"
    program = StochasticProgram.of(read(tmp_path, MIXED | {"sto": stoch}))
    assert program.drawn(lambda n: np.array([[0.841344746, 0.25]]))[0] == pytest.approx([10.5, 12, -1.5])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").replace("  ", "\t"),
        lambda text: "* caf\xe9\n\n" + text.replace("STOCH         FARMER", "  STOCH").replace("IMPLICIT", "LP"),
        lambda text: text.replace("ROOT", "'ROOT'").replace("\nRHS", "\nRHS  RHS").replace("LAND    SPRING", "COST S"),
        lambda text: text.replace("BUY_CORN", "BUY_" + "CORN" * 40).replace("\n    ", "\n").rstrip(),
    ],
)
def test_files_from_the_wild_hold_the_same_program(tmp_path, change):
    plain, wild = (members(read(tmp_path, files)) for files in (FILES, {k: change(v) for k, v in FILES.items()}))
    assert plain[0] == wild[0] and np.array_equal(*([numbers_of(one) for one in some[1]] for some in (plain, wild)))


def test_an_explicit_time_file_may_interleave_the_stages(tmp_path):
    time = "TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n first B\n g B\n e B\n l B\nCOLUMNS\n x B\n y A\n z B\nENDATA"
    program = StochasticProgram.of(read(tmp_path, {"mps": CORE, "tim": time}, "mps"))
    assert (program.columns, program.width, program.height) == (["y", "x", "z"], 1, 0)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("cor", "CORN      3", "CORM      3", r'p.cor: line 13: there is no row "CORM"; did you mean "CORN"'),
        ("cor", "  238", "  2,38", r'p.cor: line 16: "2,38" is not a number'),
        ("cor", "  238", "  nan", r'line 16: "nan" is not a number'),
        ("cor", "ENDATA", "", "ends without ENDATA"),
        ("cor", "ENDATA", "QUADOBJ\nENDATA", r'line 27: "QUADOBJ" is not a section'),
        ("cor", " UP BOUND", " SC BOUND", r'line 26: the bound "SC" is not supported'),
        ("cor", "238   WHEAT", "238   LAND", 'the first-stage row "LAND" holds the second-stage column "BUY_WHEAT"'),
        ("tim", "ENDATA", " SELL_CORN CORN WINTER\nENDATA", "p.tim: line 5: has more than two stages"),
        ("sto", "0.3333333333333", "0.3", "p.sto: line 3: the probabilities of the scenarios sum to 0.9,"),
        ("sto", "WHEAT   3", "LAND 3", "line 4: this number belongs to the first stage"),
        ("sto", "PLANT_CORN ", "PLANT_KORN ", r'line 5: there is no column "PLANT_KORN" in p.cor'),
        ("sto", "fair      ROOT", "fair  fine", r'line 7: the parent "fine"'),
        ("sto", "ENDATA", "INDEP DISCRETE\n PLANT_CORN CORN 1 1\nENDATA", "line 13: .* already random, from line 5"),
        ("sto", "SCENARIOS     DISCRETE", "INDEP GAMMA", r'line 2: "GAMMA" is not supported'),
    ],
)
def test_a_bad_file_is_told_its_line_and_the_cause(tmp_path, suffix, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, FILES | {suffix: FILES[suffix].replace(old, new)})


def test_too_many_outcomes_are_refused_where_the_limit_is_passed(tmp_path, monkeypatch):
    monkeypatch.setattr("spokewise_plugins.readers.smps.stoch.MOST_SCENARIOS", 2)
    with pytest.raises(spokewise.Refusal, match=r"line 8: .* more than 2 outcomes"):
        read(tmp_path, FILES)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_a_plain_file_with_a_named_first_stage_is_solved_by_benders(tmp_path, suffix):
    if suffix == "lp":
        pytest.importorskip("highspy")
    whole = spokewise.solve(Recipe({"file": str(FARMER / "farmer.cor")}, "two-stage"), workers=1)
    spokewise.write_report(whole, path := tmp_path / f"whole.{suffix}")
    result = spokewise.solve(Recipe({"file": str(path), "first_stage": ["x"]}, "two-stage"), workers=1)
    assert result.method == "benders"
    assert (result.status, result.objective) == ("optimal", pytest.approx(-108390))
    assert result.first_stage == pytest.approx({"x_1": 170, "x_2": 80, "x_3": 250})
    with pytest.raises(InputError, match=r"set data.time_file or data.first_stage"):
        spokewise.solve(Recipe({"file": str(path)}, "two-stage"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", FILES)
def test_a_damaged_file_gives_a_sound_program_or_an_input_error(tmp_path, suffix):
    outcomes, rng = Counter(), random.Random(0)
    words = [*CORE.split(), *STOCH.split(), "1e30", "-1e30", "0", "NORMAL", "UNIFORM", "SC", "FX", "ROWS"]
    for files in (FILES, MIXED):
        for content in damaged([files[suffix].encode()], 60):
            swapped = [line.split(" ") for line in files[suffix].split("\n")]
            (line := rng.choice(swapped))[rng.randrange(len(line))] = rng.choice(words)
            for text in (content, "\n".join(map(" ".join, swapped))):
                try:
                    program = StochasticProgram.of(read(tmp_path, files | {suffix: text}))
                    assert not np.isnan(program.drawn(lambda n: np.full((1, n), 0.3))).any()
                    outcomes["read"] += 1
                except InputError as error:
                    assert error.file and len(str(error)) < 1000 and "do not make a two-stage" not in str(error)
                    outcomes["refused"] += 1
    assert outcomes["read"] and outcomes["refused"]
