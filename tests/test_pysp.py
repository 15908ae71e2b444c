"""PySP folders, with data by node and by scenario."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st

import pyomo_sd as sd

NURSERY = Path(__file__).parent / "data" / "nursery"
STRUCTURE, MODEL = "nodedata/ScenarioStructure.dat", "models/ReferenceModel.py"
PATHS = {"Poor": ("Cold", "ColdWet"), "Fair": ("Cold", "ColdDry"), "Good": ("Warm", "WarmDry")}
SAGE, MINT = (10, 20, 0, 5, 10), (4, 6, 1, 3, 2)  # Cold, Warm, ColdWet, ColdDry, WarmDry


def least_cost(cold, warm, wet, dry, hot):
    """For one plant, by trying every whole quantity."""

    def from_spring(sown, early, lates):
        stocks = range(max(sown, early), 61)
        return min(
            3 * (stock - sown) + sum(4 * p * max(early + late - stock, 0) for p, late in lates)
            for stock in stocks
        )

    return min(
        2 * sown
        + 0.75 * from_spring(sown, cold, [(0.6, wet), (0.4, dry)])
        + 0.25 * from_spring(sown, warm, [(1, hot)])
        for sown in range(61)
    )


OPTIMUM = least_cost(*SAGE) + least_cost(*MINT)


def value(path, **arguments):
    return pytest.approx(sd.solve(sd.read_pysp(path, **arguments), "ef").upper.value)


def edit(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


def by_scenario(folder):
    data = folder / "scenariodata"
    data.mkdir()
    shutil.copy(folder / STRUCTURE, data)
    edit(data / "ScenarioStructure.dat", "False", "True")
    for name, nodes in PATHS.items():
        parts = [(folder / "nodedata" / f"{node}.dat").read_text() for node in ("Start", *nodes)]
        (data / f"{name}.dat").write_text("".join(parts))
    return data


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(NURSERY, tmp_path / "nursery")


@pytest.mark.parametrize("part", [".", "nodedata", STRUCTURE])
def test_each_way_to_name_a_folder(folder, part, capsys, caplog):
    assert value(folder / part) == OPTIMUM
    assert (capsys.readouterr().out, caplog.text) == ("", "")


@examples(3)
@given(st.tuples(*[st.integers(0, 30)] * 5))
def test_both_kinds_of_data_give_the_optimum(sage):
    with tempfile.TemporaryDirectory() as place:
        folder = shutil.copytree(NURSERY, Path(place) / "nursery")
        nodes = ("Cold", "Warm", "ColdWet", "ColdDry", "WarmDry")
        for node, old, new in zip(nodes, SAGE, sage, strict=True):
            edit(folder / "nodedata" / f"{node}.dat", f"sage {old} ", f"sage {new} ")
        best = least_cost(*sage) + least_cost(*MINT)
        assert value(folder / "nodedata") == best
        assert value(by_scenario(folder)) == best


def test_two_structures_need_a_choice(folder):
    by_scenario(folder)
    with pytest.raises(sd.Error, match=r"nodedata, .*scenariodata\. Give one"):
        sd.read_pysp(folder)


def test_a_nodes_variables_add_to_its_stages(folder):
    edit(folder / STRUCTURE, "added[*,1] ;", "added[sage,1] ;\n")
    edit(folder / STRUCTURE, "set Scen", "set NodeVariables[Start] := added[mint,1] ;\nset Scen")
    assert value(folder) == OPTIMUM


def test_the_models_own_objective_and_another_file(folder):
    own = "\nmodel.gain = pyo.Objective(rule=lambda m: -sum(m.cost.values()), sense=-1)\n"
    (folder / "gain.py").write_text((folder / MODEL).read_text() + own)
    assert value(folder, model=folder / "gain.py") == -OPTIMUM


def test_a_callback_builds_the_instances(folder):
    data = by_scenario(folder).rename(folder / "elsewhere")
    callback = f"""
def pysp_instance_creation_callback(tree, name, nodes):
    return model.create_instance({str(data)!r} + f"/{{name}}.dat")
"""
    (folder / MODEL).write_text((folder / MODEL).read_text() + callback)
    (folder / "nodedata" / "Cold.dat").unlink()
    assert value(folder / "nodedata") == OPTIMUM


def test_the_models_file_may_hold_the_tree(tmp_path):
    (tmp_path / "ReferenceModel.py").write_text("""
import pyomo.environ as pyo
from mpisppy.utils.pysp_model import tree_structure_model as trees

def pysp_scenario_tree_model_callback():
    tree = trees.CreateConcreteTwoStageScenarioTreeModel(2)
    tree.StageVariables["Stage1"].add("x")
    tree.StageCost["Stage1"], tree.StageCost["Stage2"] = "x", "penalty"
    return tree

def pysp_instance_creation_callback(name, nodes):
    m = pyo.ConcreteModel()
    m.x, m.penalty = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.short = pyo.Constraint(expr=m.penalty >= 1.5 * (int(name[-1]) - m.x))
    return m
""")
    assert value(tmp_path) == 1 + 1.5 / 2


def test_mpisppy_can_take_the_scenarios():
    problem = sd.read_pysp(NURSERY)
    model = problem.creator("Good")
    assert [node.name for node in model._mpisppy_node_list] == ["ROOT", "ROOT_1"]
    chances = [problem.creator(name)._mpisppy_probability for name in problem.names]
    assert np.allclose(chances, [0.45, 0.3, 0.25])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (STRUCTURE, "added[*,1]", "aded[*,1]", "Structure.dat: .*Did you mean 'added'"),
        (STRUCTURE, "added[*,1]", "added[*,7]", r"added\[\*,7\] matches nothing"),
        (STRUCTURE, "added[*,1]", "price[*]", "no variable"),
        (STRUCTURE, "ColdWet 0.6", "ColdWet 0.9", "children of 'Cold' .* 1.3"),
        (STRUCTURE, "Good WarmDry", "Good Warm", "'Good' does not pass"),
        (STRUCTURE, "set Stages :=", "set Stages", r"Structure.dat, line \d: cannot be read"),
        ("nodedata/Cold.dat", "param", "\n\nparm", "Cold.dat, line 3: cannot be read"),
        (STRUCTURE, "False", "True", "Poor.dat: does not exist"),
        ("nodedata/Cold.dat", "sage", "rose", "rose"),
        (MODEL, "pyo.Set()", "1 / 0", "ReferenceModel.py raised ZeroDivisionError"),
        (MODEL, "pyo.Set()", "(", "ReferenceModel.py raised SyntaxError"),
    ],
)
def test_a_fault_is_named(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(sd.Error, match=message):
        sd.read_pysp(folder)


def test_missing_files_are_named(folder):
    (folder / MODEL).unlink()
    with pytest.raises(sd.Error, match="has no ReferenceModel"):
        sd.read_pysp(folder)
    with pytest.raises(sd.Error, match="does not exist"):
        sd.read_pysp(folder / "nowhere")


def test_a_fault_in_a_later_scenario_names_its_file_and_line(folder):
    edit(folder / "nodedata/Warm.dat", "param", "\ufeffparam")
    with pytest.raises(sd.Error, match=r"Warm\.dat, line 1: .* byte-order mark"):
        value(folder)


@pytest.mark.parametrize("package", ["pysp", "pyomo.pysp"])
def test_a_model_may_import_the_tree_from_pysp(tmp_path, package):
    (tmp_path / "ReferenceModel.py").write_text(f"""
from pyomo.environ import *
from {package}.scenariotree.tree_structure_model import CreateConcreteTwoStageScenarioTreeModel

def pysp_scenario_tree_model_callback():
    tree = CreateConcreteTwoStageScenarioTreeModel(3)
    for stage in tree.Stages:
        tree.StageCost[stage] = "cost"
    tree.StageVariables[tree.Stages.first()].add("pots")
    return tree

def pysp_instance_creation_callback(name, nodes):
    m = ConcreteModel()
    m.pots = Var(bounds=(int(name[-1]), 9))
    m.cost = Objective(expr=m.pots)
    return m
""")
    assert value(tmp_path) == 3
    assert package not in sys.modules


def test_a_concrete_model_that_would_ignore_the_data_is_refused(tmp_path):
    folder = shutil.copytree(NURSERY, tmp_path / "nursery")
    (folder / MODEL).write_text("from pyomo.environ import *\nmodel = ConcreteModel()")
    with pytest.raises(sd.Error, match=r"Write model = AbstractModel\(\)"):
        sd.read_pysp(folder)
