"""StochOptFormat, read against values worked out by hand, and written and read back."""

import copy
import gzip
import json
import tempfile
from pathlib import Path

import pytest
from depth import examples
from hypothesis import given
from hypothesis import strategies as st
from random_graphs import MORE_FEATURES, graph_model, nested_optimum, random_graph_program

import pyomo_sd as sd
from pyomo_sd.api.converting import convert
from pyomo_sd.cli.main import main
from pyomo_sd.errors import FileError

DATA = Path(__file__).parent / "data"
STORE = json.loads((DATA / "store.sof.json").read_text())
CHEAP = ("subproblems", "cheap", "subproblem")


def store(folder, *changes):
    """The sample with each `(*keys, value)` set."""
    document = copy.deepcopy(STORE)
    for *keys, last, value in changes:
        part = document
        for key in keys:
            part = part[key]
        part[last] = value
    (path := folder / "changed.sof.json").write_text(json.dumps(document))
    return path


def store_optimum(discount=1.0, dear_demands=(2, 6)):
    """By dynamic programming over whole stocks."""

    def value(week, price, stock, demand):
        def future(left):
            cheap = {4: 0.5, 2: 0.75, 9: 0.25}[price]
            pairs = [(2, cheap, (2, 6)), (9, 1 - cheap, dear_demands if week == 2 else (2, 6))]
            return sum(p * value(week + 1, c, left, d) / 2 for c, p, own in pairs for d in own)

        return min(
            price * (left + demand - stock)
            + 0.5 * left
            + (discount * future(left) if week < 3 else 0)
            for left in range(max(stock - demand, 0), 11)
        )

    return value(1, 4, 1, 3)


def solved(path, method="sddp"):
    return sd.solve(sd.read_sof(path), method).objective.value


@pytest.mark.parametrize("method", ["sddp", "ef"])
def test_a_markovian_graph_has_its_optimum(method, tmp_path):
    (path := tmp_path / "store.sof.json.gz").write_bytes(gzip.compress(json.dumps(STORE).encode()))
    assert solved(path, method) == pytest.approx(store_optimum())


def test_missing_probability_is_a_discount(tmp_path):
    halved = [
        ("nodes", name, "successors", {k: p / 2 for k, p in node["successors"].items()})
        for name, node in STORE["nodes"].items()
        if "successors" in node
    ]
    assert solved(store(tmp_path, *halved)) == pytest.approx(store_optimum(discount=0.5))


def test_nodes_of_a_stage_may_differ_in_their_realizations(tmp_path):
    listed = [{"probability": 0.5, "support": {"demand": one}} for one in (1, 4)]
    path = store(tmp_path, ("nodes", "3 dear", "realizations", listed))
    assert solved(path) == pytest.approx(store_optimum(dear_demands=(1, 4)))


def test_an_uncertain_first_node_and_a_bound_of_one_node(tmp_path):
    limit = {"type": "Interval", "lower": 7, "upper": 9}
    start = ("root", "successors", {"3 cheap": 0.5, "3 dear": 0.5})
    path = store(tmp_path, start, (*CHEAP, "constraints", 2, "set", limit))
    assert solved(path, "auto") == pytest.approx((2 * 7 + 0.5 * 4) / 2 + 9 * 3 / 2)


SQUARE = {"coefficient": 1, "variable_1": "bought", "variable_2": "stock_in"}
QUADRATIC = {"type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": [SQUARE]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("version", "major", 2), "/version is not"),
        (("nodes", "3 dear", "successors", {"now": 0.9}), "/nodes/now is on a cycle"),
        (("nodes", "now", "successors", {"2 dear": 0.5, "3 dear": 0.5}), "several stages"),
        (("nodes", "now", "successors", {"2 deer": 1}), "no node. Did you mean '2 dear'"),
        (("nodes", "2 dear", "successors", {"3 dear": 0.5}), "one discount factor"),
        (("nodes", "2 dear", "realizations", []), "no realizations of 'demand'"),
        (("nodes", "2 dear", "realizations", 0, "probability", 0.1), "sum to 0.6"),
        (("nodes", "2 dear", "subproblem", 3), "/nodes/2 dear/subproblem is 3"),
        (("root", "state_variables", {}), "differ in the state variable 'stock'"),
        ((*CHEAP, "objective", "sense", "max"), "both minimise and maximise"),
        ((*CHEAP, "objective", "function", QUADRATIC), r"quadratic term bought \* stock_in"),
        ((*CHEAP, "constraints", 1, "set", {"type": "Semicontinuous"}), "set Semicontinuous"),
        ((*CHEAP, "constraints", 0, "function", {"type": "VectorOfVariables"}), "a VectorOfVar"),
        ((*CHEAP, "constraints", 0, "set", "value", "0"), "constraints/0/set/value is '0'"),
        ((*CHEAP, "constraints", 1, "function", "name", "stok_out"), "Did you mean 'stock_out'"),
    ],
)
def test_what_is_not_read_is_refused_with_its_place(change, message, tmp_path):
    with pytest.raises(FileError, match=message):
        sd.read_sof(store(tmp_path, change))


@examples(15)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(MORE_FEATURES)))
def test_a_written_problem_reads_back_with_its_optimum(seed, features):
    program = random_graph_program(seed, features - {"risk", "open"}, stages=3)
    with tempfile.TemporaryDirectory() as folder:
        convert(graph_model(program), [path := Path(folder) / "random.sof.json"])
        found, optimum = sd.solve(sd.read_sof(path), "ef"), nested_optimum(program)
    if isinstance(optimum, str):
        assert found.status == optimum
    else:
        assert found.objective.value == pytest.approx(optimum, rel=1e-5, abs=1e-5)
        assert "v[1,0]" in found.decision


def test_the_command_converts_and_says_what_it_cannot(tmp_path, capsys):
    newsvendor, target = (
        str(DATA.parents[1] / "examples" / "newsvendor.py"),
        tmp_path / "a.sof.json",
    )
    assert main(["convert", newsvendor, str(target)]) == 2
    assert "--samples" in capsys.readouterr().err
    assert main(["convert", str(DATA / "store.sof.json"), str(tmp_path / "store")]) == 2
    assert "only as StochOptFormat" in capsys.readouterr().err
    assert main(["convert", str(DATA / "store.sof.json"), str(target)]) == 0
    assert solved(target) == pytest.approx(store_optimum())


def rain(folder, *nodes):
    """Rain fills a tank, which the next stage pays for. A node is a chance and its rain."""

    def part(rows, paid=(), random=()):
        terms = [{"variable": name, "coefficient": 1.0} for name in paid]
        function = {"type": "ScalarAffineFunction", "terms": terms}
        model = {
            "variables": [{"name": "before"}, {"name": "after"}],
            "objective": {"sense": "min", "function": function},
            "constraints": [
                {"function": {"type": "Variable", "name": name}, "set": region}
                for name, region in rows.items()
            ],
        }
        states = {"tank": {"in": "before", "out": "after"}}
        return {"state_variables": states, "random_variables": list(random), "subproblem": model}

    parts = {"last": part({"before": {"type": "LessThan", "upper": 9}}, ["before"])}
    graph = {"last": {"subproblem": "last"}}
    for k, (_, falls) in enumerate(nodes):
        graph[str(k)] = {"subproblem": str(k), "successors": {"last": 1.0}}
        if isinstance(falls, dict):
            listed = [{"probability": p, "support": {"after": x}} for x, p in falls.items()]
            parts[str(k)], graph[str(k)]["realizations"] = part({}, random=["after"]), listed
        else:
            parts[str(k)] = part({"after": {"type": "EqualTo", "value": falls}})
    edges = {str(k): chance for k, (chance, _) in enumerate(nodes)}
    root = {"state_variables": {"tank": 0}, "successors": edges}
    document = {"version": STORE["version"], "root": root, "nodes": graph, "subproblems": parts}
    (path := folder / "rain.sof.json").write_text(json.dumps(document))
    return sd.solve(sd.read_sof(path), "ef")


def test_a_state_may_be_random_in_some_nodes_or_in_all(tmp_path):
    showers = {2: 0.5, 6: 0.5}
    assert rain(tmp_path, (1, showers)).objective.value == pytest.approx(4)
    thirds = rain(tmp_path, (0.333, 1), (0.333, showers), (0.333, 7))
    assert thirds.objective.value == pytest.approx(4)


def test_what_has_probability_zero_keeps_its_constraints(tmp_path):
    assert rain(tmp_path, (1, {2: 1, 10: 0})).status == "infeasible"
    assert rain(tmp_path, (1, 2), (0, 10)).status == "infeasible"
    assert rain(tmp_path, (1, 2), (0, 8)).objective.value == pytest.approx(2)


def test_a_repeated_key_and_a_graph_past_the_limit_are_refused(tmp_path, monkeypatch):
    path = store(tmp_path)
    monkeypatch.setattr("pyomo_sd.sof.reader.MAX_SIZE", 20)
    with pytest.raises(FileError, match="past the limit of 20 variables"):
        sd.read_sof(path)
    path.write_text(path.read_text().replace('"probability":', '"probability": 0, "probability":'))
    with pytest.raises(FileError, match="'probability' twice"):
        sd.read_sof(path)
