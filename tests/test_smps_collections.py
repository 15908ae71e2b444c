"""SMPS files as collections publish them: many problems in one folder, and more than they say."""

import gzip
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_sd as sd

DATA = Path(__file__).parent / "data"
CORE, TIME, STOCH = ((DATA / f"newsvendor.{kind}").read_text() for kind in ("cor", "tim", "sto"))


def core(cost, name="a"):
    """The newsvendor orders 150 at this cost and earns 625, so the optimum tells the core."""
    return renamed(CORE.replace("3.0", str(cost)), name)


def renamed(text, name):
    return text.replace("newsvendor", name)


def cost_in(problem):
    return pytest.approx((sd.solve(problem).objective.value + 625) / 150)


@pytest.fixture
def folder(tmp_path):
    def write(files):
        for name, text in files.items():
            data = text.encode()
            (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
        return tmp_path

    return write


@pytest.fixture
def collection(folder):
    files = {"news-1-4.sto": "a", "news-1-8.sto": "a", "news-12-4.sto": "", "paper.sto": "b"}
    files = {name: renamed(STOCH, cited) for name, cited in files.items()}
    for stem, cost, name in (("news", 1, "c"), ("news-1", 2, "a"), ("news-2", 3, "b")):
        files |= {f"{stem}.cor": core(cost, name), f"{stem}.tim": renamed(TIME, name)}
    return folder(files)


@pytest.mark.parametrize(
    ("given", "taken", "cost"),
    [
        ("news-1-4.sto", "news-1", 2),  # the longest prefix
        ("news-1-4", "news-1", 2),
        ("news-12-4.sto", "news", 1),  # which does not end inside a number
        ("paper.sto", "news-2", 3),  # by the name that it cites
    ],
)
def test_a_companion_is_chosen(collection, given, taken, cost):
    assert cost_in(sd.read_smps(collection / given)) == cost


def test_a_core_finds_the_one_stoch_file_that_cites_it(collection):
    assert cost_in(sd.read_smps(collection / "news-2.cor")) == 3


@pytest.mark.parametrize("given", ["", "news-1.cor"])
def test_no_stoch_file_is_preferred_to_another(collection, given):
    with pytest.raises(sd.Error, match=r"several stoch files: news-1-4.sto, news-1-8.sto.*--stoch"):
        sd.read_smps(collection / given)


def test_cores_that_tie_are_refused(folder):
    files = {"a.cor": core(1), "b.cor": core(2), "a.tim": TIME, "c.sto": renamed(STOCH, "a")}
    with pytest.raises(sd.Error, match=r"several core files: a.cor, b.cor.*--core"):
        sd.read_smps(folder(files) / "c.sto")


def test_files_may_be_named_and_then_nothing_is_said(collection, monkeypatch):
    monkeypatch.chdir(collection)
    names = "news.cor", "news-2.tim", "news-1-4.sto"
    for problem in (
        sd.read_smps(*names),
        sd.read_smps(core=names[0], time=names[1], stoch=names[2]),
        sd.read_smps(names[2], core=names[0], time=names[1]),
        sd.read_smps(path=".", core=names[0], time=names[1], stoch=names[2]),
        sd.read_smps(names[0], stoch=names[2]),
    ):
        assert cost_in(problem) == 1


def test_the_time_file_follows_a_named_core(collection):
    problem = sd.read_smps(collection / "news-1-4.sto", core=collection / "news-2.cor")
    assert cost_in(problem) == 3


def test_a_named_file_may_have_any_extension(folder):
    files = {"a.txt": core(2), "b.txt": TIME, "c.st2": STOCH}
    assert cost_in(sd.read_smps(*(folder(files) / name for name in files))) == 2


@pytest.mark.parametrize(
    ("given", "named", "message"),
    [
        ((), {}, "needs a folder"),
        (("paper.sto", "news.tim", "news.cor"), {}, "both given as the stoch file"),
        (("paper.sto",), {"core": "gone.cor"}, "gone.cor: is not a file"),
        (("gone.cor", "news.tim", "paper.sto"), {}, "gone.cor: does not exist"),
        (("paper.sto",), {"time": 2}, "time must be a path"),
        (("paper.sto",), {"sense": "up"}, "sense must be"),
    ],
)
def test_faulty_arguments_are_named(collection, monkeypatch, given, named, message):
    monkeypatch.chdir(collection)
    with pytest.raises(sd.Error, match=message):
        sd.read_smps(*given, **named)


@pytest.mark.parametrize("mps", ["p-5.mps", "p.mps"])
def test_a_cor_beats_an_mps(folder, mps):
    files = {"p.cor.gz": core(2), mps: core(1), "p.tim": TIME, "p-5.sto": STOCH}
    assert cost_in(sd.read_smps(folder(files) / "p-5.sto")) == 2


def test_an_mps_with_its_own_time_file_is_a_core(folder):
    files = {"p.cor": core(2), "p.tim": TIME, "p-5.mps": core(1), "p-5.tim": TIME, "p-5.sto": STOCH}
    assert cost_in(sd.read_smps(folder(files) / "p-5.sto")) == 1


def test_the_only_companions_are_taken_whatever_their_names(folder):
    path = folder({"a.cor": core(2), "b.tim": TIME, "c.sto": STOCH})
    assert [cost_in(sd.read_smps(given)) for given in (path, path / "c.sto")] == [2, 2]


def test_another_problems_file_is_not_taken_for_a_missing_one(folder):
    files = {"p.cor": core(1), "p.tim": TIME, "p-2.cor": core(2), "p-2.sto": renamed(STOCH, "a")}
    with pytest.raises(sd.Error, match="no stoch file"):
        sd.read_smps(folder(files) / "p.cor")


@pytest.mark.parametrize("method", ["auto", "ef"])
def test_an_unbounded_problem_suggests_the_sense_that_its_file_leaves_out(folder, method):
    profit = core(-3).replace("-5.0", "5.0").replace(" L  budget", " N  budget")
    path = folder({"p.cor": profit, "p.tim": TIME, "p.sto": STOCH})
    solution = sd.solve(sd.read_smps(path), method)
    assert (solution.status, "sense='maximize'" in str(solution)) == ("unbounded", True)
    assert "sense=" not in str(sd.solve(sd.read_smps(path, sense="minimize"), method))
    for sense in ("maximize", pyo.maximize):
        solution = sd.solve(sd.read_smps(path, sense=sense), method)
        assert (solution.sense, solution.objective.value) == ("maximize", pytest.approx(175))


def test_a_sense_that_contradicts_the_file_is_obeyed(folder):
    files = {"p.cor": CORE.replace("ROWS", "OBJSENSE\n MAX\nROWS"), "p.tim": TIME, "p.sto": STOCH}
    assert cost_in(sd.read_smps(folder(files), sense="minimize")) == 3


@pytest.mark.parametrize("name", ["p.dro", "p.DRO", "p.dro.gz"])
def test_a_file_that_changes_the_problem_is_refused(folder, name):
    path = folder({"p.cor": CORE, "p.tim": TIME, "p.sto": STOCH, "q.dro": "", "p.txt": ""})
    sd.read_smps(path)
    sd.read_smps(folder({"p.aux": "\\relax"}))
    with pytest.raises(sd.Error, match=f"(?i){name} makes .* robust.*move it"):
        sd.read_smps(folder({name: "0.1"}))


def test_a_core_is_not_taken_for_its_stem_if_another_is_cited(collection):
    (collection / "news-1-9.sto").write_text((collection / "paper.sto").read_text())
    with pytest.raises(sd.Error, match=r"several core files: news-1.cor, news-2.cor"):
        sd.read_smps(collection / "news-1-9.sto")


@pytest.mark.parametrize(
    ("file", "section", "feature"),
    [
        ("p.sto", "CHANCE\n G cc market 0.95", "line 5: chance constraints"),
        ("p.sto", "icc\n L cc market 4", "line 5: integrated chance constraints"),
        ("p.cor", "INDICATORS\n IF stock order 1", "line 14: indicator constraints"),
    ],
)
def test_a_feature_that_is_not_supported_is_refused_by_name(folder, file, section, feature):
    files = {"p.cor": CORE, "p.tim": TIME, "p.sto": STOCH}
    files[file] = files[file].replace("ENDATA", f"{section}\nENDATA")
    with pytest.raises(sd.Error, match=f"{file}, {feature} .* are not supported"):
        sd.read_smps(folder(files))
