"""The options that the compromise method and SAA share."""

from dataclasses import dataclass

from pyomo_sd.engine.exact.integer_recourse.search import CUTS_ALONE
from pyomo_sd.errors import OptionError
from pyomo_sd.methods.option_rules import POSITIVE, REPLICATION_COUNT, one_of, option
from pyomo_sd.methods.options import GapOptions, ResumableOptions, SampleOptions
from pyomo_sd.problem.risk import SemiDeviation


@dataclass(frozen=True)
class ReplicatedOptions(SampleOptions, GapOptions, ResumableOptions):
    replications: int | None = option(None, REPLICATION_COUNT, "the number of independent samples")
    regret: float | None = option(None, POSITIVE, "stop once no decision is better by this share")
    scheme: str = option(
        "auto", one_of("auto", *CUTS_ALONE, "rm_asd"), "how integer recourse is solved"
    )

    def __post_init__(self) -> None:
        if self.regret is not None and (self.gap or self.abs_gap):
            raise OptionError("regret and gap are two targets. Give one of them.")
        if self.regret is not None and not self.is_certified:
            raise OptionError("regret needs proven bounds. Leave out certify=False.")
        if self.scheme == "rm_asd" and not isinstance(self.risk, SemiDeviation):
            raise OptionError("The scheme rm_asd is for risk=SemiDeviation(weight).")

    @property
    def has_target(self) -> bool:
        return self.regret is not None or super().has_target

    def target(self, value: float, cost_unit: float) -> float:
        return max((self.regret or 0.0) * abs(value), super().target(value, cost_unit))

    @property
    def is_certified(self) -> bool:
        return True

    @property
    def insists_on_sd(self) -> bool:
        """Whether the replications' decisions and cuts must be SD's own, as in Liu's procedure."""
        return False

    @property
    def sd_tolerance(self) -> str | None:
        """The tolerance of SD, in the pilot at least. None if no SD is run."""
        return None

    @property
    def is_extensive(self) -> bool:
        return False
