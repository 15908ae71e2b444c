"""The options of SDDP."""

import os
from dataclasses import dataclass
from pathlib import Path

from pyomo_sd.methods.option_rules import Rule, option
from pyomo_sd.methods.options import (
    BranchingOptions,
    GapOptions,
    IteratingOptions,
    ResumableOptions,
)
from pyomo_sd.methods.sddp.policy.policy import Policy, read_policy

_POLICY = Rule(
    object,
    "a Policy, or the path of a saved one",
    lambda value: isinstance(value, Policy | str | os.PathLike),
    str,
)


@dataclass(frozen=True)
class SddpOptions(GapOptions, ResumableOptions, IteratingOptions, BranchingOptions):
    policy: Policy | None = option(None, _POLICY, "a saved policy whose training is to go on")

    def __post_init__(self) -> None:
        if isinstance(self.policy, str | os.PathLike):
            object.__setattr__(self, "policy", read_policy(Path(self.policy)))
