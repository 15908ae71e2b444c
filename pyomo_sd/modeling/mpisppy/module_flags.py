"""The flags of a model's module and of mpi-sppy's driver, read into the driver's `Config`."""

import argparse
import itertools
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

from pyomo_sd.errors import FileError, OptionError, UnsupportedError, suggestion, warn

_ADMM = "ADMM joins subproblems that are not scenarios. Write them as one model"
_UNPICKLE = "Pickle files are not read. Leave it out, and the creator builds the scenarios"
_PICKLE = "Pickle files are not written. Leave it out"
# Ignoring one of these would answer another question than the one that was asked.
_REFUSED = {
    "cc_indicator_var": "Chance constraints are not supported. Solve it with mpi-sppy's --EF",
    "admm": _ADMM,
    "stoch_admm": _ADMM,
    "unpickle_bundles_dir": _UNPICKLE,
    "unpickle_scenarios_dir": _UNPICKLE,
    "pickle_bundles_dir": _PICKLE,
    "pickle_scenarios_dir": _PICKLE,
    "write_scenario_lp_mps_files_dir": "Write the problem with pyomo-sd convert instead",
}
# Flags that start so describe the problem. One that nothing has read is refused, not ignored.
_OF_THE_PROBLEM = {"cvar_": "--cvar", "cc_": "chance constraints", "num_": "ADMM"}
ETA_BOUNDS = ("cvar_eta_lb", "cvar_eta_ub")
_INSTEAD = {
    "EF": "--method ef",
    "rel_gap": "--gap",
    "solution_base_name": "--first-stage-file",
    "write_xhat_file": "--first-stage-file",
}
_PREFIX = "CONFIGBLOCK."  # of an option's name, where Pyomo hands it to argparse
_COUNT = f"{_PREFIX}num_scens"
_OF_BOTH = ("--seed", "--num-scens")
_SMPS_ONLY = ("--core", "--time", "--stoch", "--sense")


class Flags(NamedTuple):
    """The words of a command line, as a model's module sees them."""

    words: Sequence[str]  # that the command left over
    taken: Mapping[str, Sequence[str]]  # the command's flags that were given, with their words
    known: Iterable[str]  # all of the command's flags


class _Parser(argparse.ArgumentParser):
    own_flags: Sequence[str] = ()

    def error(self, message: str) -> NoReturn:
        listed = ", ".join(self.own_flags) or "none"
        raise OptionError(f"{message.rstrip('.')}. The flags of {self.prog}: {listed}.")


class Configuration:
    """What mpi-sppy's driver would hand to a module's `kw_creator`, as `config`.

    `count` is the value of `--num-scens`, which is in `config` only if the module declares it.
    """

    def __init__(self, module: ModuleType, flags: Flags) -> None:
        from mpisppy.utils.config import Config

        self.config, driver = Config(), _with_driver_options(Config())
        if hasattr(module, "inparser_adder"):
            module.inparser_adder(self.config)
        _with_driver_options(self.config)
        # A module may declare the driver's options itself, as `cfg.multistage()` does.
        self._drivers = {
            name for name in driver if _meaning(driver, name) == _meaning(self.config, name)
        }
        self._parser = self._new_parser(module.__name__)
        self.count: int | None = None
        own = {word.split("=")[0] for word in flags.words}
        self._shared = [
            flag for flag in flags.taken if flag not in own and self._share(flag, flags.taken[flag])
        ]
        self._read(flags)

    def driver_option(self, name: str) -> Any:
        """The value of a driver's option, or None if the module gives the name its own meaning."""
        return self.config[name] if name in self._drivers else None

    def check_unused_flags(self) -> None:
        """Tell of flags that had no effect. Call it last, once the module has read its own."""
        unread = (one.name() for one in self.config.unused_user_values())
        unused = [name for name in unread if name in self._drivers]
        for name, start in itertools.product(unused, _OF_THE_PROBLEM):
            if name.startswith(start):
                raise OptionError(
                    f"{_flag(name)} has no effect here, since it is for {_OF_THE_PROBLEM[start]}. "
                    "Leave it out."
                )
        if ignored := [name for name in unused if _flag(name) not in self._shared]:
            hints = [f" For {_flag(n)}, give {_INSTEAD[n]}." for n in ignored if n in _INSTEAD]
            warn(
                "These flags are for mpi-sppy's own algorithms and output, and are ignored: "
                f"{', '.join(map(_flag, ignored))}.{''.join(hints)}"
            )

    def _new_parser(self, name: str) -> _Parser:
        parser = _Parser(name, add_help=False, conflict_handler="resolve")
        parser.add_argument("--num-scens", type=int, dest=_COUNT, default=argparse.SUPPRESS)
        self.config.initialize_argparse(parser)
        for action in parser._actions:
            # Without a number of scenarios, the creator is a sampler.
            action.required &= action.dest != _COUNT
        drivers = set(map(_flag, self._drivers - {"branching_factors"}))
        parser.own_flags = [flag for flag in parser._option_string_actions if flag not in drivers]
        return parser

    def _share(self, flag: str, words: Sequence[str]) -> bool:
        """Give the module a flag of the command's too, if it has one that means the same."""
        action = self._parser._option_string_actions.get(flag)
        if action is None or (action.nargs == 0) != (len(words) == 1):
            return False
        if flag not in (*_OF_BOTH, *map(_flag, self._drivers)):
            raise OptionError(
                f"{flag} is a flag of both the command and {self._parser.prog}. Put the module's "
                f"after --, as in: -- {' '.join(words)}. To set the command's, give both."
            )
        value = action.const if action.nargs == 0 else words[1]
        try:
            self.config.import_argparse(argparse.Namespace(**{action.dest: value}))
        except ValueError:
            return False
        action.required = False
        return True

    def _read(self, flags: Flags) -> None:
        known = self._parser._option_string_actions
        for flag in (word.split("=")[0] for word in flags.words):
            if flag in _SMPS_ONLY and flag not in known:
                raise OptionError(f"{flag} is for SMPS files. Leave it out.")
        parsed, unknown = self._parser.parse_known_args(flags.words)
        if unknown:
            hint = suggestion(unknown[0].split("=")[0], [*flags.known, *known], closeness=0.8)
            if hint:
                raise OptionError(f"Unknown argument {unknown[0]}.{hint}")
            self._parser.error(f"Unknown argument {unknown[0]}")
        count = vars(parsed).get(_COUNT)
        try:
            self._read_file(vars(parsed).get(f"{_PREFIX}config_file"))
            self.config.import_argparse(parsed)
            self.count = None if count is None else int(count)
        except ValueError as error:
            raise OptionError(" ".join(str(error).split())) from None
        self.driver_option("config_file")  # which counts as its use
        for name, reason in _REFUSED.items():
            if self.driver_option(name):
                raise UnsupportedError(f"mpi-sppy's {_flag(name)} is refused. {reason}.")

    def _read_file(self, path: str | None) -> None:
        if not path or "config_file" not in self._drivers:
            return
        try:
            values = self.config._read_config_file(path)
        except OSError as error:
            raise FileError(path, f"cannot be read ({error.strerror}). Check the path.") from None
        except (LookupError, ValueError):
            raise FileError(path, "is malformed. Write each line as name: value.") from None
        unknown = self.config.import_argparse(argparse.Namespace(**values))
        for name in (key.removeprefix(_PREFIX) for key in vars(unknown)):
            hint = suggestion(name, self.config)
            raise FileError(path, f"there is no option {name!r}. Correct or remove it.{hint}")


def _with_driver_options(config: Any) -> Any:
    """Declare all that `generic_cylinders` does. What is declared already stays as it is."""
    from mpisppy.generic.admm import admm_args
    from mpisppy.generic.parsing import add_decomp_args

    for name in ("module_name", "solution_base_name", "write_scenario_lp_mps_files_dir"):
        config.add_to_config(name, "an option of mpi-sppy's driver", str, None)
    config.proper_bundle_config()
    config.pickle_scenarios_config()
    config.pre_pickle_args()
    config.EF_base()
    config.chance_constraint_args()
    config.mmw_args()
    add_decomp_args(config)
    admm_args(config)
    for name in ETA_BOUNDS:  # which not every version of mpi-sppy has
        config.add_to_config(name, "a bound on the value at risk of --cvar", float, None)
    return config


def _meaning(config: Any, name: str) -> str:
    return str(config._data[name]._description)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
