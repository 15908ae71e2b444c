"""What a run has done so far, on disk.

A method is deterministic, so it resumes by running again and finding each task's result here under
its label. It may also `keep` states: to resume within one long task, or for a run with another goal
to start from, which then finds them `inherited`.
"""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo_sd.errors import FileError
from pyomo_sd.runtime.worker_pool import WorkerPool
from pyomo_sd.storage.archive import Damaged, pack, unpack
from pyomo_sd.storage.files import require_writable, write_bytes

FORMAT = 1
MAX_BYTES = 2**32
# Saving takes no more than this share of the time, and no more than this share is ever unsaved.
_SHARE = 0.05
_LEAST_SECONDS, _MOST_SECONDS = 0.1, 60.0
_LAYOUT = {
    "problems": list,
    "identity": dict,
    "goal": dict,
    "results": dict,
    "kept": dict,
    "inherited": dict,
}


class Journal:
    """A run's record of finished tasks. This base keeps nothing; `Checkpoint` keeps a file."""

    is_on = is_due = False
    notes: tuple[str, ...] = ()

    def begin(self, problem: str, identity: Mapping[str, Any], goal: Mapping[str, Any]) -> None:
        """Open a problem's record. Runs of one `identity` continue each other, whatever `goal`."""

    def results(self, label: str) -> dict[int, Any]:
        """A job's known results, by task. What the caller adds to them is remembered."""
        return {}

    def keep(self, name: str, state: Any) -> None:
        """Remember a state, which must not be changed afterwards."""

    def kept(self, name: str) -> Any:
        return None

    def inherited(self, name: str) -> Any:
        return None

    def refuse_as_of_other_data(self) -> None: ...

    def save_if_due(self) -> None: ...

    def save(self) -> None: ...


class Checkpoint(Journal):
    """A journal that is saved to a file from time to time."""

    is_on = True

    def __init__(self, path: Path, worker_pool: WorkerPool) -> None:
        self._path, self._is_writer = path, worker_pool.is_leader
        self._data = self._opened(worker_pool.from_leader(self._read))
        self._problem = ""
        self._started = time.monotonic()
        self._next_save = self._started + _LEAST_SECONDS
        self._changes = self._saved_size = 0

    @property
    def is_due(self) -> bool:  # type: ignore[override]
        return time.monotonic() >= self._next_save

    def begin(self, problem: str, identity: Mapping[str, Any], goal: Mapping[str, Any]) -> None:
        """Open the record, as is done again when a sampled scenario enlarges the program."""
        data = self._data
        if data["problems"] and not self._problem:
            self._require_same(problem, identity)
        if problem not in data["problems"]:
            data["problems"].append(problem)
        if data["goal"] != goal and data["kept"]:
            data.update(inherited=data["inherited"] | data["kept"], kept={}, results={})
        is_new = not data["identity"]
        data.update(identity=dict(identity), goal=dict(goal))
        self._problem, self._saved_size = problem, self._size
        if is_new:
            self._write()

    def results(self, label: str) -> dict[int, Any]:
        known: dict[int, Any] = self._data["results"].setdefault((self._problem, label), {})
        return known

    def keep(self, name: str, state: Any) -> None:
        self._data["kept"][self._problem, name] = state
        self._changes += 1
        self.save_if_due()

    def kept(self, name: str) -> Any:
        return self._data["kept"].get((self._problem, name))

    def inherited(self, name: str) -> Any:
        return self._data["inherited"].get((self._problem, name))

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
        return self._changes + sum(map(len, self._data["results"].values()))

    def _write(self) -> None:
        if self._is_writer:
            if len(archive := pack(FORMAT, self._data)) > MAX_BYTES:
                raise FileError(self._path, f"would be over {MAX_BYTES >> 30} GB.")
            write_bytes(self._path, archive)
        self._saved_size = self._size

    def _read(self) -> bytes | None:
        require_writable(self._path)
        if not self._path.exists():
            return None
        if not self._path.is_file() or self._path.stat().st_size > MAX_BYTES:
            raise self._refusal("is not a checkpoint")
        try:
            return self._path.read_bytes()
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error

    def _opened(self, archive: bytes | None) -> dict[str, Any]:
        if archive is None:
            return {name: kind() for name, kind in _LAYOUT.items()}
        try:
            version, data = unpack(archive, FORMAT)
            if version > FORMAT:
                raise FileError(self._path, f"has format {version}. Upgrade pyomo-sd to read it.")
            if not isinstance(data, dict) or {k: type(v) for k, v in data.items()} != _LAYOUT:
                raise Damaged
        except Damaged:
            raise self._refusal("is damaged, or is not a checkpoint") from None
        return data

    def _require_same(self, problem: str, identity: Mapping[str, Any]) -> None:
        if problem not in self._data["problems"]:
            self.refuse_as_of_other_data()
        for name, value in identity.items():
            if (saved := self._data["identity"].get(name, value)) != value:
                raise self._refusal(f"is of a run with {name}={saved!r}, and not {value!r}")

    def _refusal(self, why: str) -> FileError:
        return FileError(self._path, f"{why}. It was left as it is. Name another file.")
