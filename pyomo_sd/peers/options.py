"""The options that mpi-sppy's methods share."""

from dataclasses import dataclass

from pyomo_sd.methods.option_rules import Rule, option
from pyomo_sd.methods.options import GapOptions, RiskOptions, SampleOptions, StartOptions
from pyomo_sd.methods.trees.generators import TreeOptions


@dataclass(frozen=True)
class PeerOptions(SampleOptions, GapOptions, StartOptions):
    solver: str | None = option(
        None, Rule(str, "the name of a Pyomo solver", bool), "what mpi-sppy solves with"
    )


@dataclass(frozen=True)
class EfOptions(PeerOptions, TreeOptions, RiskOptions):
    pass
