"""What the results that are tables have in common."""

import dataclasses
import json
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

from pyomo_sd.results.rendering import RENDERER
from pyomo_sd.results.tables import aligned, csv_of_records, html_table
from pyomo_sd.storage.formats import Format
from pyomo_sd.storage.outputs import save, whole


class Saveable(ABC):
    """A dataclass that saves as JSON or CSV. `content` and `version` name its stored format."""

    content: ClassVar[str]
    version: ClassVar[int]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @abstractmethod
    def records(self) -> list[list[tuple[str, Any]]]:
        """For each row of a CSV file, its titles and values."""

    @property
    def has_answer(self) -> bool:
        """Whether the run found anything."""
        return bool(self.records())

    def to_csv(self) -> str:
        return csv_of_records(self.records())

    def to_json(self) -> str:
        fields = {"format": self.version, "content": self.content, **dataclasses.asdict(self)}
        return json.dumps(fields, indent=2, allow_nan=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Atomically: as CSV if the name ends in `.csv`, and otherwise as JSON for `load`."""
        save(Path(path), whole(self) | {Format.CSV: self.to_csv}, whole(self), self.has_answer)


class Tabulated(Saveable):
    """A result that prints as tables, and has a report and plots."""

    @abstractmethod
    def tables(self) -> list[list[list[str]]]:
        """The tables to print, each with its header."""

    @abstractmethod
    def remark(self) -> str:
        """A line that says how to read the tables."""

    def report(self, path: str | os.PathLike[str] | None = None) -> str:
        """One self-contained HTML page, which is also written if a path is given."""
        return RENDERER.report([self], path)

    def plots(self) -> dict[str, Any]:
        """The report's matplotlib figures, by name."""
        return RENDERER.plots(self)

    def __repr__(self) -> str:
        return "\n\n".join([*map(aligned, self.tables()), self.remark()])

    def _repr_html_(self) -> str:
        return "".join(map(html_table, [*self.tables(), [[""], [self.remark()]]]))
