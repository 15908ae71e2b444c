"""A model's Python module as a problem, by the protocol of mpi-sppy's driver."""

import dis
import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

from pyomo_sd.errors import Error, FileError, OptionError, warn
from pyomo_sd.modeling.creators.scenarios import MAX_SCENARIOS, Scenarios
from pyomo_sd.modeling.mpisppy.module_flags import ETA_BOUNDS, Configuration, Flags

_CONFIGURED = ("inparser_adder", "kw_creator", "get_mpisppy_helper_object")
# The driver calls these with its solved models, or with the setup of its algorithms.
_CALLBACKS = (
    "scenario_denouement",
    "custom_writer",
    "ef_dict_callback",
    "hub_and_spoke_dict_callback",
)


def scenarios_of(module: ModuleType, flags: Flags, count: int | None) -> tuple[Scenarios, Any]:
    """The problem, and the module or the helper object that stands in for it."""
    if not flags.words and not any(hasattr(module, name) for name in _CONFIGURED):
        return Scenarios(_creator(module, module), _names(module, count)), module
    configuration = Configuration(module, flags)
    if count is not None and configuration.count not in (None, count):
        raise OptionError("--scenarios and --num-scens are one option, and differ. Give one.")
    count = configuration.count if count is None else count
    if "num_scens" in configuration.config:
        source, kwargs = _prepared(module, configuration.config, count)
    else:
        configuration, source, kwargs = _prepared_without_num_scens(
            module, configuration, flags, count
        )
    creator = _with_cvar(_creator(module, source), configuration)
    names = _names(source, _scenario_count(configuration.config, count))
    configuration.check_unused_flags()
    return Scenarios(creator, names, kwargs), source


def warn_of_callbacks(source: Any) -> None:
    """Name the functions that mpi-sppy's driver would call in a solve, and that we do not."""
    if names := [name for name in _CALLBACKS if _does_something(getattr(source, name, None))]:
        warn(
            f"Not called: the module's {', '.join(names)}. To see each scenario's variables, use "
            "pyomo-sd evaluate --variable."
        )


def _prepared(module: ModuleType, config: Any, count: int | None) -> tuple[Any, Any]:
    if count is not None:
        _check_count(count)
        config.quick_assign("num_scens", int, count)
    helper = getattr(module, "get_mpisppy_helper_object", None)
    source = helper(config) if helper else module
    return source, source.kw_creator(config) if hasattr(source, "kw_creator") else {}


def _prepared_without_num_scens(
    module: ModuleType, first: Configuration, flags: Flags, count: int | None
) -> tuple[Configuration, Any, Any]:
    """For a module that declares no `num_scens`. It may read one anyway, or object to one."""
    try:
        return first, *_prepared(module, first.config, count)
    except Error:
        raise
    except Exception as error:
        objection = error
    second = Configuration(module, flags)
    if count is None:
        second.config.num_scens_optional()
    try:
        source, kwargs = _prepared(module, second.config, None)
    except Exception:
        raise objection from None
    own = _scenario_count(second.config, None)
    if count not in (None, own):
        raise OptionError(
            f"{module.__name__} objects to {count} scenarios ({objection}), and settles their "
            "number itself. Leave out --scenarios and --num-scens."
        )
    return second, source, kwargs


def _scenario_count(config: Any, asked: int | None) -> int | None:
    """The number of scenarios. As in the driver, branching factors come before `num_scens`."""
    factors, count = config.get("branching_factors"), config.get("num_scens")
    if factors is not None:
        count = math.prod(map(int, factors))
    if count is None:
        return asked
    if asked not in (None, count):
        cause = "The module gives" if factors is None else "The branching factors give"
        raise OptionError(
            f"{cause} {count:,} scenarios, not {asked:,}. Leave out --scenarios and --num-scens."
        )
    return int(count)


def _creator(module: ModuleType, source: Any) -> Callable[..., Any]:
    if not callable(creator := getattr(source, "scenario_creator", None)):
        owner = "" if source is module else "gives a helper object that "
        problem = (
            f"{owner}has no scenario_creator. If your model m declares what is uncertain, add: "
            "def scenario_creator(name): return m"
        )
        raise FileError(getattr(module, "__file__", None) or module.__name__, problem)
    return creator


def _with_cvar(creator: Callable[..., Any], configuration: Configuration) -> Callable[..., Any]:
    """The driver's `--cvar` changes the objective, so its own transformation is applied."""
    if not configuration.driver_option("cvar"):
        return creator
    from mpisppy.utils.cvar import cvar_scenario_creator

    names = ("cvar_weight", "cvar_alpha", "cvar_mean_weight")
    weight, alpha, mean_weight = values = [configuration.config[name] for name in names]
    if not (0 < alpha < 1 and 0 <= weight < math.inf and 0 <= mean_weight < math.inf):
        raise OptionError(
            "--cvar-alpha must be between 0 and 1, and --cvar-weight and --cvar-mean-weight must "
            "be 0 or more."
        )
    averse = cvar_scenario_creator(creator, **dict(zip(names, values, strict=True)))
    low, high = map(configuration.driver_option, ETA_BOUNDS)

    @functools.wraps(creator)
    def bounded(name: str, **kwargs: Any) -> Any:
        eta = (model := averse(name, **kwargs))._mpisppy_cvar_eta
        eta.bounds = eta.lower if low is None else low, eta.upper if high is None else high
        return model

    return bounded


def _names(source: Any, count: int | None) -> list[str] | None:
    namer = getattr(source, "scenario_names_creator", None)
    if count is not None:
        _check_count(count)
        return namer(count) if namer else [f"scen{number}" for number in range(count)]
    try:
        return namer(None) if namer else None  # a module with a fixed set then lists it all
    except (TypeError, ValueError, RuntimeError, AssertionError):
        return None


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_SCENARIOS:
        raise OptionError(f"The number of scenarios must be from 1 to {MAX_SCENARIOS:,}.")


def _does_something(function: Any) -> bool:
    """Whether a function is more than the bare `pass` that most denouements are."""
    if not hasattr(function, "__code__"):
        return callable(function)
    idle = ("RESUME", "NOP", "LOAD_CONST", "RETURN_VALUE", "RETURN_CONST")
    return any(step.opname not in idle for step in dis.get_instructions(function))
