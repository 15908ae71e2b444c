"""A program of more than two stages."""

from dataclasses import dataclass
from functools import cached_property

from pyomo_sd.problem.assembly import assemble
from pyomo_sd.problem.linear_model import NamedLinearModel, check_numbers
from pyomo_sd.problem.two_stage import TwoStageProgram
from pyomo_sd.uncertainty.distributions import JointDistribution


@dataclass(frozen=True, eq=False, repr=False)
class MultistageProgram:
    """A multistage problem. Its attributes are not part of the public interface."""

    linear_model: NamedLinearModel
    distribution: JointDistribution

    @cached_property
    def flat(self) -> TwoStageProgram:
        """The two-stage relaxation that merges all later stages. It serves only for its arrays."""
        return assemble(self.linear_model, self.distribution)

    def __repr__(self) -> str:
        return f"<{self.linear_model.stages}-stage program {self.linear_model.name!r}>"


Program = TwoStageProgram | MultistageProgram


def program_of(linear_model: NamedLinearModel, distribution: JointDistribution) -> Program:
    if linear_model.stages == 2:
        return assemble(linear_model, distribution)
    check_numbers(linear_model)
    return MultistageProgram(linear_model, distribution)


def flat(program: Program) -> TwoStageProgram:
    return program.flat if isinstance(program, MultistageProgram) else program
