"""SMPS files, as variations on a newsvendor whose optimum is -175 at an order of 150."""

import gzip
import textwrap
from pathlib import Path

import pytest

import pyomo_sd as sd

DATA = Path(__file__).parent / "data"
TEXTS = {kind: (DATA / f"newsvendor.{kind}").read_text() for kind in ("cor", "tim", "sto")}
EXPLICIT_TIME = "TIME p\nPERIODS\n FIRST\n SECOND\nCOLUMNS\n order FIRST\n sold SECOND\nENDATA"


@pytest.fixture
def files(tmp_path):
    def write(encode=str.encode, **changes):
        for kind, text in TEXTS.items():
            change = changes.get(kind, text)
            if isinstance(change, tuple):
                assert change[0] in text
                change = text.replace(*change)
            (tmp_path / f"p.{kind}").write_bytes(encode(change))
        return tmp_path

    return write


def stoch(*lines):
    return "\n".join(["STOCH p", *lines, "ENDATA"])


def optimum(path):
    return sd.solve(sd.read_smps(path)).objective.value


@pytest.mark.parametrize("name", ["", "p", "p.cor", "p.tim", "p.sto"])
def test_a_folder_a_stem_or_any_file(files, name):
    assert optimum(files() / name) == pytest.approx(-175)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("sold", "vendu\xe9").encode("latin-1"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("    ", "\t").encode(),
        lambda text: text.lower().encode(),
        lambda text: textwrap.indent(text, "  ").encode(),
        lambda text: text.replace("\n", "\n\n* remark\n").encode(),
        lambda text: text.replace("150.0", "1.5D+2").rstrip().encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(files, encode):
    assert optimum(files(encode)) == pytest.approx(-175)


@pytest.mark.parametrize(
    ("changes", "value"),
    [
        ({"cor": ("ENDATA", "BOUNDS\n UP B order 100\nENDATA")}, -137.5),
        ({"cor": ("ENDATA", "RANGES\n R budget 1300\nENDATA")}, -25),
        ({"cor": ("ENDATA", " RHS cost 10\nENDATA")}, -185),
        ({"cor": ("ROWS", "OBJSENSE\n MAX\nROWS")}, 4500),
        ({"sto": stoch("INDEP DISCRETE ADD", " RHS market -50 .25", " RHS market 50 .75")}, -175),
        (
            {"sto": stoch("INDEP DISCRETE MULTIPLY", " RHS market .5 .25", " RHS market 1.5 .75")},
            -175,
        ),
        ({"sto": stoch("INDEP DISCRETE", " UP B sold 20 .5", " UP B sold 200 .5")}, -40),
        (
            {
                "sto": stoch(
                    "BLOCKS DISCRETE",
                    " BL b .5",
                    " RHS market 80",
                    " order stock -2",
                    " BL b .5",
                    " order stock -4",
                )
            },
            -280,
        ),
        (
            {
                "sto": stoch(
                    "SCENARIOS",
                    " SC a ROOT .25 SECOND",
                    " RHS market 50",
                    " SC b a .75 SECOND",
                    " RHS market 150",
                )
            },
            -175,
        ),
        (
            {"tim": EXPLICIT_TIME},
            -175,
        ),
    ],
)
def test_each_section_has_its_meaning(files, changes, value):
    assert optimum(files(**changes)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("family", "numbers", "mean"),
    [
        ("UNIFORM", "20 60", 40),
        ("NORMAL", "70 4", 70),
        ("LOGNORM", "3 0.5", 25.790),
        ("GAMMA", "2 9", 18),
    ],
)
def test_continuous_families(files, family, numbers, mean):
    problem = sd.read_smps(files(sto=stoch(f"INDEP {family}", f" RHS market {numbers}")))
    assert sd.evaluate(problem, {"order": 1000}).objective.value == pytest.approx(
        3000 - 5 * mean, abs=0.1
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cor": ("ENDATA\n", "")}, r"p.cor, line 13: .*cut short"),
        ({"cor": ("sold      market", "sold markt")}, r"p.cor, line 11: .*Did you mean 'market'"),
        ({"cor": ("3.0", "3,0")}, r"p.cor, line 8: '3,0' is not a finite number"),
        ({"cor": ("3.0", "nan")}, r"p.cor, line 8"),
        ({"tim": ("sold", "gone")}, r"p.tim, line 4: column 'gone'"),
        ({"sto": ("0.75", "0.5")}, r"p.sto, line 3: .*sum to 0.75"),
        ({"sto": ("ENDATA", "INDEP NORMAL\n RHS market 1 1\nENDATA")}, r"line 6: .*already has"),
        ({"sto": ""}, r"p.sto, line 1"),
    ],
)
def test_a_fault_is_named_by_file_and_line(files, changes, message):
    with pytest.raises(sd.Error, match=message):
        sd.read_smps(files(**changes))


def test_a_normal_may_give_its_standard_deviation(files):
    folder = files(sto=stoch("INDEP NORMAL", " RHS market 100 9"))
    for meaning, deviation in (("variance", 3), ("sd", 9)):
        found = sd.evaluate(sd.read_smps(folder, normal_parameter=meaning), {"order": 200})
        assert found.quantiles[0.95] == pytest.approx(100 + 5 * 1.6449 * deviation, abs=0.1)


def test_a_missing_file_is_named(files):
    folder = files()
    (folder / "p.tim").unlink()
    with pytest.raises(sd.Error, match="no time file"):
        sd.read_smps(folder)


def test_nearly_right_probabilities_are_rescaled(files):
    assert optimum(files(sto=("0.75", "0.74"))) == pytest.approx(450 - 5 * 123.5 / 0.99)


def three_periods(folder, stoch):
    (folder / "a.cor").write_text(
        "NAME A\nROWS\n N OBJ\n L R1\n L R2\n L R3\nCOLUMNS\n X OBJ 1 R1 1\n Y OBJ 1 R2 1\n"
        " Z OBJ 1 R3 1\nRHS\n RHS R1 1 R2 1\n RHS R3 1\nENDATA\n"
    )
    (folder / "a.tim").write_text("TIME A\nPERIODS\n X R1 T1\n Y R2 T2\n Z R3 T3\nENDATA\n")
    (folder / "a.sto").write_text(f"STOCH A\n{stoch}\nENDATA\n")
    return sd.read_smps(folder)


@pytest.mark.parametrize(
    "stoch",
    [
        "INDEP DISCRETE\n Y OBJ -10 {0} 0.5\n Y OBJ 12 {0} 0.5",
        "BLOCKS DISCRETE\n BL B {0} 0.5\n Y OBJ -10\n BL B {0} 0.5\n Y OBJ 12",
        "SCENARIOS DISCRETE\n SC A ROOT 0.5 T2\n Y OBJ -10\n SC B A 0.5 {0}\n Y OBJ 12",
    ],
)
def test_a_number_is_not_known_before_the_period_that_is_stated(tmp_path, stoch):
    assert sd.solve(three_periods(tmp_path, stoch.format("T2")), "ef").upper.value == -5
    late = three_periods(tmp_path, stoch.format("T3"))
    assert sd.solve(late, "ef").upper.value == 0
    assert sd.solve(three_periods(tmp_path, stoch.format("t3")), "ef").upper.value == 0
    with pytest.raises(sd.Error, match="no period 'T4'"):
        three_periods(tmp_path, stoch.format("T4"))
    with pytest.raises(sd.Error, match=r"line \d: 'RHS R2' is of period T2"):
        three_periods(tmp_path, stoch.format("T3").replace("Y OBJ", "RHS R2"))


def test_a_scenario_of_probability_zero_keeps_its_constraints(files):
    lines = ["SCENARIOS", " SC a ROOT 1", " RHS market 50", " SC b ROOT 0", " RHS market -1"]
    assert sd.solve(sd.read_smps(files(sto=stoch(*lines)))).status == "infeasible"


@pytest.mark.parametrize("more", ["INDEP DISCRETE\n sold profit -1 1\nENDATA", " RHS market 9 0.5"])
def test_only_notes_may_follow_the_end(files, more):
    assert optimum(files(sto=TEXTS["sto"] + "\nName of the author: A. N. Other\n\x1a")) < 0
    with pytest.raises(sd.Error, match="follows the ENDATA"):
        sd.read_smps(files(sto=TEXTS["sto"] + more))


def test_input_past_a_limit_is_refused(files, monkeypatch):
    with pytest.raises(sd.Error, match="5,000,000 lines"):
        sd.read_smps(files(lambda text: gzip.compress(text.encode(), 1), tim="\n" * 6_000_000))
    for digits, fault in ((100_000, "10,000 characters"), (9_000, "not a finite number")):
        with pytest.raises(sd.Error, match=fault):
            sd.read_smps(files(cor=("1.5E+3", "1" * digits + "x")))
    monkeypatch.setattr("pyomo_sd.smps.stoch.MAX_NUMBERS", 50)
    heirs = [f" SC s{k} a 0" for k in range(30)]
    with pytest.raises(sd.Error, match=r"line \d+: is past the limit of 50 numbers"):
        sd.read_smps(files(sto=stoch("SCENARIOS", " SC a ROOT 1", " RHS market 50", *heirs)))
