"""What a run has done so far, on disk.

A method is deterministic, so it resumes by running again and finding each task's result here under
its label. It may also `keep` states: to resume within one long task, or for a run with another goal
to start from, which then finds them `inherited`. All that is a cache, in the engine's terms. It is
filed by the scaled form of the program, and is read only by the code that wrote it.

What a method will `hand_on` is plain data in the user's units. It is `received` by a run on another
form, or of another release. Only that and the run's identity are part of the stored format.
"""

import functools
import hashlib
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_sd.arrays import Floats
from pyomo_sd.errors import FileError
from pyomo_sd.runtime.worker_pool import WorkerPool
from pyomo_sd.storage.archive import (
    MAX_BYTES,
    Damaged,
    is_too_large,
    pack,
    storable,
    unpack,
    with_records,
)
from pyomo_sd.storage.files import require_writable, write_bytes

FORMAT = 2
# Saving takes no more than this share of the time, and no more than this share is ever unsaved.
_SHARE = 0.05
_LEAST_SECONDS, _MOST_SECONDS = 0.1, 60.0
_LAYOUT = {"problems": list, "identity": dict, "handed_on": dict, "code": str, "cache": dict}
_CACHE = ("goal", "results", "kept", "inherited", "received", "draws")

# From the data of format 1, the `problems`, `identity` and `handed_on` of this format.
Migration = Callable[[Any], dict[str, Any]]


@storable("Draws")
@dataclass(frozen=True)
class Draws:
    """Successive draws from one stream of outcomes, and a hash of what they gave."""

    key: tuple[int, ...]
    counts: tuple[int, ...]
    axis: Floats | None
    outcomes: str = ""


class Journal:
    """A run's record of finished tasks. This base keeps nothing; `Checkpoint` keeps a file."""

    is_on = is_due = False
    notes: tuple[str, ...] = ()

    def begin(
        self, problem: str, identity: Mapping[str, Any], goal: Mapping[str, Any], migrate: Migration
    ) -> None:
        """Open a problem's record. Runs of one `identity` continue each other, whatever `goal`."""

    def results(self, form: str, label: str) -> dict[int, Any]:
        """A job's known results, by task. What the caller adds to them is remembered."""
        return {}

    def keep(self, form: str, name: str, state: Any) -> None:
        """Remember a state, which must not be changed afterwards."""

    def kept(self, form: str, name: str) -> Any:
        return None

    def inherited(self, form: str, name: str) -> Any:
        return None

    def hand_on(self, form: str, name: str, state: Any) -> None:
        """Remember plain data in the user's units, which must not be changed afterwards."""

    def received(self, form: str, name: str) -> Any:
        """What had been handed on when this form was first met. So a restart gets the same."""
        return None

    def note_draws(self, draws: Iterable[Draws]) -> None:
        """Remember outcomes on which the cache depends, for a later run to compare with its own."""

    def covers(self, draws: Draws) -> bool:
        return False

    def draws(self) -> list[Draws]:
        return []

    def refuse_as_of_other_data(self) -> None: ...

    def save_if_due(self) -> None: ...

    def save(self) -> None: ...


class Checkpoint(Journal):
    """A journal that is saved to a file from time to time."""

    is_on = True

    def __init__(self, path: Path, worker_pool: WorkerPool) -> None:
        self._path, self._is_writer = path, worker_pool.is_leader
        self._data: dict[str, Any] = {name: kind() for name, kind in _LAYOUT.items()}
        self._cache: dict[str, Any] = {name: {} for name in _CACHE}
        self._unmigrated: Any = None
        if (archive := worker_pool.from_leader(self._read)) is not None:
            self._open(archive)
        self._problem = self._form = ""
        self._started = time.monotonic()
        self._next_save = self._started + _LEAST_SECONDS
        self._changes = self._saved_size = 0

    @property
    def is_due(self) -> bool:  # type: ignore[override]
        return time.monotonic() >= self._next_save

    def begin(
        self, problem: str, identity: Mapping[str, Any], goal: Mapping[str, Any], migrate: Migration
    ) -> None:
        """Open the record, as is done again when a sampled scenario enlarges the program."""
        data, cache = self._data, self._cache
        if self._unmigrated is not None:
            try:
                data.update(migrate(self._unmigrated))
            except Damaged:
                raise self._refusal("is damaged, or is not a checkpoint") from None
            self._unmigrated = None
        if data["problems"] and not self._problem:
            self._require_same(problem, identity)
        if problem not in data["problems"]:
            data["problems"].append(problem)
        if cache["goal"] != goal and cache["kept"]:
            cache.update(inherited=cache["inherited"] | cache["kept"], kept={}, results={})
        is_new = not data["identity"]
        data["identity"], cache["goal"] = dict(identity), dict(goal)
        self._problem, self._form, self._saved_size = problem, "", self._size
        if is_new:
            self._write()

    def results(self, form: str, label: str) -> dict[int, Any]:
        known: dict[int, Any] = self._cache["results"].setdefault((self._problem, form, label), {})
        return known

    def keep(self, form: str, name: str, state: Any) -> None:
        self._cache["kept"][self._problem, form, name] = state
        self._changes += 1
        self.save_if_due()

    def kept(self, form: str, name: str) -> Any:
        return self._cache["kept"].get((self._problem, form, name))

    def inherited(self, form: str, name: str) -> Any:
        return self._cache["inherited"].get((self._problem, form, name))

    def hand_on(self, form: str, name: str, state: Any) -> None:
        self._meet(form)
        self._data["handed_on"].setdefault(self._problem, {})[name] = state
        self._changes += 1

    def received(self, form: str, name: str) -> Any:
        return self._meet(form).get(name)

    def note_draws(self, draws: Iterable[Draws]) -> None:
        for one in draws:
            if not self.covers(one):
                self._own_draws[one.key, one.counts[0]] = one

    def covers(self, draws: Draws) -> bool:
        known = self._own_draws.get((draws.key, draws.counts[0]))
        return known is not None and sum(known.counts) >= sum(draws.counts)

    def draws(self) -> list[Draws]:
        return list(self._own_draws.values())

    def refuse_as_of_other_data(self) -> None:
        self._problem = ""  # so that nothing is saved over it
        raise self._refusal("is the checkpoint of another problem, or of other data")

    def save_if_due(self) -> None:
        if self.is_due:
            self.save()

    def save(self) -> None:
        """Write the file. A failure leaves the last checkpoint whole, and the run goes on."""
        if not self._problem or self._size == self._saved_size:
            return
        before = time.monotonic()
        try:
            self._write()
            self.notes = ()
        except FileError as error:
            self.notes = (f"The checkpoint is out of date: {error}",)
        now = time.monotonic()
        pause = min(max(_SHARE * (now - self._started), _LEAST_SECONDS), _MOST_SECONDS)
        self._next_save = now + max(pause, (now - before) / _SHARE)

    @property
    def _size(self) -> int:
        return self._changes + sum(map(len, self._cache["results"].values()))

    @property
    def _own_draws(self) -> dict[Any, Draws]:
        known: dict[Any, Draws] = self._cache["draws"].setdefault(self._problem, {})
        return known

    def _meet(self, form: str) -> dict[str, Any]:
        """All that the form receives. A run leaves a form that has failed, so nothing of that."""
        if self._form not in ("", form):
            self._data["handed_on"].pop(self._problem, None)
        self._form, handed_on = form, self._data["handed_on"].get(self._problem, {})
        return dict(self._cache["received"].setdefault((self._problem, form), dict(handed_on)))

    def _write(self) -> None:
        if self._is_writer:
            archive = pack(FORMAT, self._data | {"code": _code_digest(), "cache": self._cache})
            if len(archive) > MAX_BYTES:
                raise FileError(self._path, f"would be over {MAX_BYTES >> 30} GB.")
            write_bytes(self._path, archive)
        self._saved_size = self._size

    def _read(self) -> bytes | None:
        require_writable(self._path)
        if not self._path.exists():
            return None
        if not self._path.is_file():
            raise self._refusal("is not a checkpoint")
        try:
            if is_too_large(self._path):
                raise self._refusal(f"is over the limit of {MAX_BYTES >> 30} GB")
            return self._path.read_bytes()
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error

    def _open(self, archive: bytes) -> None:
        try:
            version, data = unpack(archive, FORMAT)
            if version > FORMAT:
                raise FileError(self._path, f"has format {version}. Upgrade pyomo-sd to read it.")
            if not isinstance(data, dict) or "problems" not in data:
                raise Damaged
            if version < FORMAT:
                self._unmigrated = data
                return
            if {name: type(value) for name, value in data.items()} != _LAYOUT:
                raise Damaged
            if data["code"] == _code_digest():
                self._cache |= with_records(data["cache"])
            self._data = data | {"cache": {}}
        except Damaged:
            raise self._refusal("is damaged, or is not a checkpoint") from None

    def _require_same(self, problem: str, identity: Mapping[str, Any]) -> None:
        if problem not in self._data["problems"]:
            self.refuse_as_of_other_data()
        for name, value in identity.items():
            if (saved := self._data["identity"].get(name, value)) != value:
                raise self._refusal(f"is of a run with {name}={saved!r}, and not {value!r}")

    def _refusal(self, why: str) -> FileError:
        return FileError(self._path, f"{why}. It was left as it is. Name another file.")


@functools.cache
def _code_digest() -> str:
    """A hash of the package's source. Other code may mean something else by a cached result."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:32]
