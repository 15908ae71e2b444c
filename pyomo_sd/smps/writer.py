"""Writing a problem as SMPS, or its extensive form as MPS."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from pyomo_sd.errors import FileError
from pyomo_sd.problem.extensive import extensive_form
from pyomo_sd.problem.linear_model import NamedLinearModel
from pyomo_sd.smps.core_writer import CoreWriter
from pyomo_sd.smps.stoch_writer import StochWriter, period
from pyomo_sd.storage.files import require_writable, write_texts
from pyomo_sd.storage.formats import Format, format_of, is_gzipped
from pyomo_sd.storage.outputs import require_distinct
from pyomo_sd.uncertainty.distributions import JointDistribution

_FORMATS = (Format.SMPS, Format.MPS, Format.SOF)


def targets(given: str, overwrite: bool) -> list[Path]:
    """One MPS or StochOptFormat file; or three SMPS files, by this stem or in this folder."""
    output = Path(given)
    if given.endswith(("/", os.sep)):
        with contextlib.suppress(OSError):  # it is then reported as not writable
            output.mkdir(exist_ok=True)
    stem = output / output.resolve().name if output.is_dir() else output
    is_single = not output.is_dir() and format_of(output, _FORMATS) is not Format.SMPS
    if is_gzipped(output) and not (is_single or output.is_dir()):
        raise FileError(output, "is a stem for three files. Leave out .gz, or end it with .mps.gz.")
    paths = [output] if is_single else [Path(f"{stem}.{end}") for end in ("cor", "tim", "sto")]
    require_distinct(paths, [])
    for path in paths:
        require_writable(path)
        if path.is_file() and not overwrite:
            raise FileError(path, "exists already. Choose another name, or give --force.")
    return paths


def write(model: NamedLinearModel, distribution: JointDistribution, paths: list[Path]) -> None:
    """Write the files that `targets` gave. Every text is made before any file is touched."""
    if len(paths) == 1:
        model, distribution = (extensive_form(model, distribution), JointDistribution((), ()))
    stoch = StochWriter(distribution, model.stages)
    core = CoreWriter(model, stoch.core_number)
    texts = [core.text()]
    if len(paths) > 1:
        time = [f"TIME {core.title}", *_period_lines(model, core), "ENDATA", ""]
        texts += ["\n".join(time), stoch.text(core.title)]
    write_texts(dict(zip(paths, texts, strict=True)))


def _period_lines(model: NamedLinearModel, core: CoreWriter) -> Iterator[str]:
    """The implicit form, which all readers know, unless a stage has no column or no row."""
    stages = range(1, model.stages + 1)
    columns = {name: column.stage for name, column in core.columns.items()}
    rows = {name: model.stage_of(row) for name, row in core.rows.items()}
    first_column = {stage: name for name, stage in reversed(columns.items())}
    first_row = {1: core.objective} | {stage: name for name, stage in reversed(rows.items())}
    if len(first_column) == len(first_row) == len(stages):
        yield "PERIODS IMPLICIT"
        yield from (f"    {first_column[k]}  {first_row[k]}  {period(k)}" for k in stages)
        return
    yield "PERIODS EXPLICIT"
    yield from (f"    {period(stage)}" for stage in stages)
    for header, members in (("ROWS", rows), ("COLUMNS", columns)):
        yield header
        yield from (f"    {name}  {period(stage)}" for name, stage in members.items())
