"""A core file means what it means to HiGHS, and HiGHS reads what we write."""

import highspy
import pyomo.environ as pyo
import pytest

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.smps.writer import targets

CORE = """NAME kiln
{head}ROWS
 N cost
 L fuel
 G heat
COLUMNS
 start 'MARKER' 'INTORG'
 logs cost 1 heat 2
 end 'MARKER' 'INTEND'
 gas cost 1 heat 1
 gas fuel 1
 oil cost 5 heat 1
RHS
 RHS heat 7 fuel {fuel}
{tail}ENDATA
"""
BOXED = "BOUNDS\n UP B oil 9\n"


def highs_optimum(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


def kiln(folder, head="", fuel=4, tail="", edit=lambda text: text):
    (folder / "k.mps").write_text(edit(CORE.format(head=head, fuel=fuel, tail=tail)))
    (folder / "k.tim").write_text("TIME\nPERIODS\n logs fuel A\n oil heat B\nENDATA")
    (folder / "k.sto").write_text("STOCH\nINDEP DISCRETE\n RHS heat 7 1\nENDATA")
    return sd.read_smps(folder)


def continuous(text):
    return "".join(line for line in text.splitlines(True) if "MARKER" not in line)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tail": "BOUNDS\n LO B logs 0\n"},
        {"fuel": "1e30"},
        {"fuel": "Inf"},
        {"tail": "RANGES\n R fuel 1e30\n"},
        {"head": "OBJSENSE\nMAX\nOBJNAME\n cost\n", "tail": BOXED},
        {"fuel": 9, "tail": "BOUNDS\n SC B gas 9\n LO B gas 6.5\n"},
        {"fuel": 9, "tail": "BOUNDS\n SI B gas 9\n LO B gas 6.5\n"},
        {"tail": "BOUNDS\n LO B oil 3\n SC B oil 9\n"},
        {
            "tail": "QMATRIX\n logs logs 2\n logs gas 1\n gas logs 1\n gas gas 2\n",
            "edit": continuous,
        },
        {"tail": "QSECTION cost\n logs logs 2\n logs gas 1\n gas gas 2\n", "edit": continuous},
        {"tail": BOXED, "edit": lambda text: text.replace("\n ", "\n")},
    ],
)
def test_the_optimum_is_that_of_highs(tmp_path, changes):
    found = sd.solve(kiln(tmp_path, **changes), "ef").objective.value
    assert found == pytest.approx(highs_optimum(tmp_path / "k.mps"), rel=1e-5)


def test_the_objective_is_the_row_that_is_named(tmp_path):
    problem = kiln(tmp_path, "OBJNAME cost\n", edit=lambda t: t.replace(" N cost", " N a\n N cost"))
    assert sd.solve(problem, "ef").objective.value == pytest.approx(10)


@pytest.mark.parametrize(
    ("tail", "fault"),
    [
        ("BOUNDS\n UP B gas -1\n", "line 16: gas .* type MI or LO"),
        ("BOUNDS\n UP B gas 1\n FR B gas\n", "upper bound of gas is inf here but 1"),
        ("BOUNDS\n SC B gas 1e30\n LO B gas 1\n", "needs finite bounds"),
        ("QMATRIX\n logs gas 1\n", "lacks gas logs"),
    ],
)
def test_what_solvers_read_differently_is_refused(tmp_path, tail, fault):
    with pytest.raises(sd.Error, match=fault):
        kiln(tmp_path, tail=tail)


def test_highs_reads_variables_that_are_called_as_its_sections_are(tmp_path):
    m = pyo.ConcreteModel()
    m.need = pyo.Param(initialize=1, mutable=True)
    m.NAME, m.objsense, m.QSECTION = (pyo.Var(bounds=(0, 2)) for _ in range(3))
    m.RHS = pyo.Constraint(expr=m.NAME + m.objsense + m.QSECTION >= m.need)
    m.cost = pyo.Objective(expr=m.NAME + 2 * m.objsense + 3 * m.QSECTION)
    sd.first_stage(m, m.NAME, m.objsense, m.QSECTION)
    sd.uncertain(m.need, sd.Discrete([3, 5]))
    convert(m, targets(str(tmp_path / "m.mps"), overwrite=False))
    assert highs_optimum(tmp_path / "m.mps") == pytest.approx(9)
