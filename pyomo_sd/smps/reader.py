"""Reading the three files of an SMPS problem."""

import os
from pathlib import Path

from pyomo_sd.errors import FileError, ModelError, OptionError
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.runtime.garbage import gc_paused
from pyomo_sd.smps.core import read_core
from pyomo_sd.smps.locate import Files, locate
from pyomo_sd.smps.periods import read_periods
from pyomo_sd.smps.stoch import read_stoch
from pyomo_sd.storage.inputs import protect


def read_smps(
    path: str | os.PathLike[str] | None = None,
    time: str | os.PathLike[str] | None = None,
    stoch: str | os.PathLike[str] | None = None,
    *,
    core: str | os.PathLike[str] | None = None,
    sense: str | None = None,
    normal_parameter: str = "variance",
) -> Program:
    """Read a problem from a folder, a stem, any one of its three files, or all three.

    `read_smps(core, time, stoch)` names all three. As keywords, each names one companion of `path`.
    `sense` is `"minimize"` or `"maximize"`, in place of what the core file says.
    The second number of NORMAL and LOGNORM is a variance, or with `normal_parameter="sd"` a
    standard deviation.
    """
    if normal_parameter not in ("variance", "sd"):
        raise OptionError(f"normal_parameter must be variance or sd, not {normal_parameter!r}.")
    sense = getattr(sense, "name", sense)  # Pyomo's own minimize and maximize
    if sense not in (None, "minimize", "maximize"):
        raise OptionError(f"sense must be minimize or maximize, not {sense!r}.")
    files = _files(path=path, core=core, time=time, stoch=stoch)
    protect(files.core, files.time, files.stoch)
    with gc_paused():
        return _read(files, sense, normal_parameter == "sd")


def _read(files: Files, sense: str | None, gives_deviations: bool) -> Program:
    scenario = read_core(files.core)
    if sense is not None:
        scenario.model.maximize, scenario.model.is_sense_assumed = sense == "maximize", False
    periods = read_periods(files.time, scenario)
    distribution = read_stoch(files.stoch, scenario, periods, gives_deviations)
    scenario.finish()
    try:
        return program_of(scenario.model, distribution)
    except ModelError as error:
        raise FileError(files.core, str(error)) from error


def _files(**arguments: object) -> Files:
    given = {}
    for name, value in arguments.items():
        if isinstance(value, str | os.PathLike):
            given[name] = Path(value)
        elif value is not None:
            raise OptionError(f"{name} must be a path, not {value!r}.")
    if not given:
        raise OptionError("read_smps needs a folder, a stem, or the core, time and stoch files.")
    return locate(given.pop("path", None), given)
