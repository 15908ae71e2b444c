"""CVaR and expected excess as the plain expectation of a larger program.

One more variable of the last stage is the cost's excess over a threshold. For CVaR, that threshold
is one more first-stage variable (Rockafellar and Uryasev, 2000).
"""

import math
from dataclasses import replace

from pyomo_sd.errors import ModelError, UnsupportedError
from pyomo_sd.problem.linear_model import Column, Row
from pyomo_sd.problem.multistage import Program, program_of
from pyomo_sd.problem.risk import CVaR, ExpectedExcess
from pyomo_sd.uncertainty.formula import Term, add, is_random, multiply

THRESHOLD, _EXCESS = "the risk's threshold", "the risk's excess"


def as_expectation(program: Program, risk: CVaR | ExpectedExcess) -> Program:
    model, sign = program.linear_model, -1.0 if program.linear_model.maximize else 1.0
    if {THRESHOLD, _EXCESS} & {*model.columns, *model.rows}:
        raise ModelError(f"The names {THRESHOLD!r} and {_EXCESS!r} are needed. Rename yours.")
    columns, constant = dict(model.columns), model.constant
    if isinstance(risk, CVaR):
        # A cost that is certain moves CVaR by just that much, so it stays out of the tail.
        costs = {k: c.cost for k, c in columns.items() if c.stage > 1 or is_random(c.cost)}
        for name, cost in costs.items():
            columns[name] = replace(columns[name], cost=multiply(1 - risk.weight, cost))
        columns[THRESHOLD] = Column(-math.inf, math.inf, risk.weight, stage=1)
        level, constant = constant, multiply(1 - risk.weight, constant)
        costs[THRESHOLD], price = -1.0, risk.weight / (1 - risk.alpha)
    elif model.products:
        raise UnsupportedError("The excess of a quadratic cost needs sd_compromise or sd_saa.")
    else:
        costs = {name: column.cost for name, column in columns.items()}
        level, price = add(constant, -risk.target), risk.weight
    columns[_EXCESS] = Column(cost=sign * price, stage=model.stages)
    terms: dict[str, Term] = {k: multiply(-sign, cost) for k, cost in costs.items() if cost != 0}
    excess = Row(terms | {_EXCESS: 1.0}, multiply(sign, level), upper=math.inf)
    larger = replace(model, columns=columns, rows=model.rows | {_EXCESS: excess}, constant=constant)
    return program_of(larger, program.distribution)
