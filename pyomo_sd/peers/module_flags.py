"""The flags that a model's module adds to the command, as mpi-sppy's own driver reads them."""

import argparse
from types import ModuleType
from typing import Any, NoReturn

from pyomo_sd.program.errors import OptionError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}. The flags of {self.prog}: {self.format_usage().strip()}")


def creator_arguments(
    module: ModuleType, flags: list[str], count: int | None
) -> tuple[dict[str, Any], int | None]:
    """The creator's keyword arguments, and the number of scenarios if one is set."""
    from mpisppy.utils.config import Config  # it prints when imported

    config = Config()
    if hasattr(module, "inparser_adder"):
        module.inparser_adder(config)
    if "num_scens" not in config:
        config.num_scens_optional()
    parser = _Parser(
        module.__name__, add_help=False, allow_abbrev=False, conflict_handler="resolve"
    )
    config.initialize_argparse(parser)
    for action in parser._actions:
        # Without a number of scenarios, the creator is a sampler.
        action.required &= not action.dest.endswith(".num_scens")
    parsed = parser.parse_args(flags)
    if count is not None:
        config.num_scens = count
    try:
        config.import_argparse(parsed)
    except ValueError as error:
        raise OptionError(" ".join(str(error).split())) from None
    if count not in (None, config.num_scens):
        raise OptionError("--scenarios and --num-scens are one option, and differ. Give one.")
    arguments = module.kw_creator(config) if hasattr(module, "kw_creator") else {}
    return arguments, config.num_scens
