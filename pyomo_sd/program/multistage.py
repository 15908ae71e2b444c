"""A program of more than two stages. It can be described and converted, but not solved."""

from dataclasses import dataclass

from pyomo_sd.program.distributions import JointDistribution
from pyomo_sd.program.draft import Draft
from pyomo_sd.program.two_stage import TwoStageProgram


@dataclass(frozen=True, eq=False, repr=False)
class MultistageProgram:
    """Its attributes are not part of the public interface."""

    draft: Draft
    distribution: JointDistribution

    def __repr__(self) -> str:
        return f"<{self.draft.stages}-stage program {self.draft.name!r}>"


Program = TwoStageProgram | MultistageProgram
