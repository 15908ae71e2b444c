"""Reading the three files of an SMPS problem."""

import os
from pathlib import Path

from pyomo_sd.program.draft import assemble
from pyomo_sd.program.errors import FileError, ModelError
from pyomo_sd.program.two_stage import TwoStageProgram
from pyomo_sd.smps.core import read_core
from pyomo_sd.smps.locate import locate
from pyomo_sd.smps.periods import read_periods
from pyomo_sd.smps.stoch import read_stoch


def read_smps(path: str | os.PathLike[str]) -> TwoStageProgram:
    """Read a two-stage problem from a folder, a stem, or any one of its three files."""
    files = locate(Path(path))
    core = read_core(files.core)
    periods = read_periods(files.time, core)
    distribution = read_stoch(files.stoch, core, periods)
    try:
        return assemble(core.draft, distribution)
    except ModelError as error:
        raise FileError(files.core, str(error)) from error
