"""The workers of Windows and macOS, which are spawned and sent their tasks, forced on here."""

import contextlib
import functools
import itertools
import os
import pickle
import signal
import threading
import time

import numpy as np
import pytest
from newsvendors import newsvendor
from test_workers import CASES, scenario

import pyomo_sd as sd
from pyomo_sd.engine import tasks
from pyomo_sd.runtime import run, spawned_pool, spawns
from pyomo_sd.runtime.shipping import packed
from pyomo_sd.storage import files

SCALE = 100.0
WORKERS = []  # one serves all these tests, since starting it takes seconds


@pytest.fixture(scope="module", autouse=True)
def _end_workers():
    yield
    for worker in WORKERS:
        worker.end()


@contextlib.contextmanager
def spawning():
    """Every job is offered, and this process leaves its first task to the worker.

    Gives the number of tasks that the worker took, and the reasons why any job was not sent.
    """
    seen, take = {"taken": 0, "reasons": []}, spawns.Offer.take

    def worker():
        if not WORKERS or WORKERS[-1].is_ended:
            WORKERS.append(spawns.Worker())
        return WORKERS[-1]

    def take_second(offer, worker=None):
        deadline = time.monotonic() + 120
        while not (worker or offer.taken or hasattr(offer, "is_begun")) and offer.answers.empty():
            assert time.monotonic() < deadline
            time.sleep(0.001)
        index, offer.is_begun = take(offer, worker), True
        seen["taken"] += worker is not None and index is not None
        return index

    pool = spawned_pool.SpawnedPool
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "CAN_FORK", False)
        patch.setattr(run, "_cores", lambda: 2)
        patch.setattr(tasks, "WORTH_SHARING", 0)
        patch.setattr(spawns.Offer, "take", take_second)
        patch.setattr(spawned_pool, "Worker", worker)
        patch.setattr(pool, "close", lambda _: None)
        patch.setattr(pool, "_is_worthwhile", lambda *_: True)
        patch.setattr(pool, "_explain", lambda _, reason: seen["reasons"].append(reason))
        yield seen


def closure():
    spread = 0.3
    return newsvendor(lambda rng, count: SCALE * rng.lognormal(0, spread, count))


SHARED = {name: CASES[name] for name in ("gap", "feasibility", "rule", "names")} | {
    "closure": (closure, {"method": "saa", "risk": sd.CVaR(0.8, 0.5)})
}


@pytest.mark.parametrize(("problem", "options"), SHARED.values(), ids=SHARED)
def test_a_spawned_worker_gives_the_same_answer(problem, options, monkeypatch):
    monkeypatch.setitem(globals(), "SCALE", 120.0)  # which importing this file again would undo
    with spawning() as seen:
        found = sd.solve(problem(), **options)
    assert (seen["taken"] > 0, seen["reasons"]) == (True, [])
    assert found == sd.solve(problem(), workers=1, **options)


def with_a_lock():
    lock = threading.Lock()
    return newsvendor(lambda rng, count: rng.lognormal(4, 0.3, count) + lock.locked())


def different_elsewhere():
    here = os.getpid()
    return newsvendor(lambda rng, count: rng.lognormal(4, 0.3, count) + (os.getpid() != here))


def with_a_state():
    demands = itertools.count(1)
    return sd.Scenarios(lambda _: scenario(next(demands)), map(str, range(201)))


@pytest.mark.parametrize("problem", [with_a_lock, different_elsewhere, with_a_state])
def test_what_cannot_be_copied_faithfully_runs_here(problem):
    with spawning() as seen:
        found = sd.solve(problem(), "saa")
    assert (seen["taken"], bool(seen["reasons"])) == (0, True)
    assert found == sd.solve(problem(), "saa", workers=1)


def failing(fail):
    """The probes, which are few, pass."""
    here = os.getpid()

    def demand(rng, count):
        if count == 100:
            fail(os.getpid() != here)
        return rng.lognormal(4, 0.3, count)

    return newsvendor(demand)


def test_a_worker_that_dies_is_an_error():
    model = failing(lambda is_worker: is_worker and os._exit(7))
    with spawning(), pytest.raises(sd.Error, match=r"worker process died \(exit status 7\)"):
        sd.solve(model, "saa", samples=100)
    WORKERS.pop().end()


def test_a_cached_function_of_the_users_is_sent_with_its_data():
    offsets = np.arange(3.0)
    cached = functools.lru_cache(maxsize=2)(lambda k: offsets[k])
    copy = pickle.loads(packed(cached))
    assert (copy(2), copy.cache_parameters()["maxsize"]) == (2.0, 2)


def test_ctrl_break_saves_the_checkpoint_and_exits(tmp_path, monkeypatch):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    model = failing(lambda _: signal.raise_signal(signal.SIGUSR1))
    with pytest.raises(SystemExit, match="143"):
        sd.solve(model, "saa", samples=100, workers=1, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").exists()


@pytest.mark.parametrize(("refusals", "content"), [(2, "new"), (3, "old")])
def test_a_file_that_windows_holds_open_is_waited_for(tmp_path, monkeypatch, refusals, content):
    path, left, replace = tmp_path / "result", iter(range(refusals)), files.Path.replace

    def refusing(*paths):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(*paths)

    path.write_text("old")
    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    monkeypatch.setattr(files.Path, "replace", refusing)
    refused = pytest.raises(sd.Error, match="Close any program")
    with refused if content == "old" else contextlib.nullcontext():
        files.write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == [content]
