"""Small random programs with big-M rows, costs of all sizes and loose bounds, and their optima.

A number is whole or a fraction. One that is random is a list, with a value for each outcome of its
stage. The stages' outcomes are independent.
"""

import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import rational
from rational import FAR

import pyomo_sd as sd

# By how much of the optimum, or of 1 if that is more, a bound may be wrong.
TOLERANCE = 1e-7


@dataclass
class Column:
    stage: int
    lower: int
    upper: int
    cost: object
    is_integer: bool = False


@dataclass
class Row:
    stage: int
    coefficients: dict
    side: object
    below: int  # how far the activity may be below the side
    above: int


@dataclass
class BigMProgram:
    sign: int
    chances: list  # by stage from zero, of its outcomes
    columns: list = field(default_factory=list)
    rows: list = field(default_factory=list)

    def add(self, *column):
        self.columns.append(Column(*column))
        return len(self.columns) - 1


def big_m_program(seed, stages=2, integer_stages=0, is_binary=False):
    """The first `integer_stages` have integer variables. `is_binary` is of the first stage."""
    rng = np.random.default_rng([seed, stages, integer_stages])
    program = BigMProgram(int(rng.choice([1, -1])), [[Fraction(1)]])
    program.chances += [_chances(rng, 5 - stages + 1) for _ in range(stages - 1)]
    has_spread, is_loose, has_random_data = rng.random(3) < [0.6, 0.5, 0.3]

    def whole(low, high):
        return int(rng.integers(low, high + 1))

    def price(low, high):
        return whole(1, 9) * Fraction(10) ** (whole(low, high) if has_spread else 0)

    def varied(stage, draw, chance):
        return [draw() for _ in program.chances[stage]] if rng.random() < chance else draw()

    decisions = []
    for stage in range(stages):
        own = []
        for k in range(whole(2, 3) + (0 < stage < stages - 1 or stages == 2) * whole(0, stage)):
            is_integer = stage < integer_stages and (k == 0 or rng.random() < 0.4)
            upper, sign = whole(1, 3 if is_integer else 9), int(rng.choice([1, -1]))
            if is_binary and not stage:
                is_integer, upper = True, 1
            cost = varied(stage, lambda s=sign: s * price(-4, 4), 0.3 * (stage and has_random_data))
            own.append(program.add(stage, 0, upper, cost, is_integer))
            if is_loose and not is_integer and rng.random() < 0.5:
                # The true limit is a row, and the bound only stands for none.
                program.columns[-1].upper = FAR if rng.random() < 0.3 else 10 ** whole(6, 9)
                tied = {own[-1]: 1} | ({int(rng.choice(own[:-1])): 1} if k else {})
                program.rows.append(Row(stage, tied, upper + whole(0, 3), FAR, 0))
        decisions += own
        for _ in range(whole(1, 5 - stages) if stage else 0):
            used = {int(rng.choice(own)), *(j for j in decisions if rng.random() < 0.5)}
            chance = 0.2 * has_random_data
            terms = {j: varied(stage, lambda: whole(-3, 3), chance) for j in sorted(used)}
            for direction in (1, -1):
                if rng.random() < 0.93:
                    terms[program.add(stage, 0, FAR, 10 * price(0, 5))] = direction
            below, above = [(0, 0), (0, FAR), (FAR, 0), (1, 2)][whole(0, 3)]
            side = varied(stage, lambda: whole(-6, 15), 1.0)
            program.rows.append(Row(stage, terms, side, below, above))
    _add_big_m_rows(rng, program, decisions)
    if rng.random() < 0.25:
        _add_huge_outcomes(rng, program)
    return program


def _chances(rng, most):
    weights = [Fraction(int(one)) for one in rng.integers(1, 6, rng.integers(2, most + 1))]
    weights[0] /= 10 ** int(rng.integers(6, 14)) if rng.random() < 0.1 else 1
    return [one / sum(weights) for one in weights]


def _add_big_m_rows(rng, program, decisions):
    """Each variable is switched on by the one before it in a chain, or by any earlier one."""
    count = min(int(rng.integers(2, 5)), len(decisions))
    linked = [0, *sorted(rng.choice(decisions[1:], count - 1, replace=False).tolist())]
    is_chain, big = rng.random() < 0.5, 10 ** int(rng.integers(3, 9))
    for before, j in itertools.pairwise(linked):
        switch = before if is_chain else int(rng.choice([k for k in decisions if k < j]))
        own, stage = program.columns[switch], program.columns[j].stage
        if own.is_integer and own.upper == 1 and rng.random() < 0.3:
            program.rows.append(Row(stage, {j: 1, switch: big}, big + 1, FAR, 0))
        else:
            program.rows.append(Row(stage, {j: 1, switch: -big}, 0, FAR, 0))


def _add_huge_outcomes(rng, program):
    """In one outcome a limit is none, a price is prohibitive, or a big-M is all that it was."""
    huge = 10 ** int(rng.integers(8, 16))

    def but_one(stage, value, usual):
        values = [usual(k) for k in range(len(program.chances[stage]))]
        values[int(rng.integers(len(values)))] = value
        return values

    for row in (row for row in program.rows if row.stage and row.below == FAR):
        if isinstance(row.side, list) and rng.random() < 0.7:
            row.side = but_one(row.stage, huge, lambda k, own=row.side: own[k] + Fraction(3, 10))
        for j, value in row.coefficients.items():
            if not isinstance(value, list) and value <= -1000 and rng.random() < 0.5:
                small = -rng.integers(0, 30, len(program.chances[row.stage]))
                row.coefficients[j] = but_one(
                    row.stage, value, lambda k, own=small: Fraction(int(own[k]), 10)
                )
    # Not a penalty, which may have to be paid.
    for column in (one for one in program.columns if one.stage and one.upper != FAR):
        if not isinstance(column.cost, list) and rng.random() < 0.3:
            column.cost = but_one(column.stage, huge, lambda k, own=column.cost: own)


def exact_optimum(program, decision=None):
    """As a minimum, with the first stage at the decision if one is given. None if infeasible.

    A decision is made of doubles, so it may move in its last digit; or, if it then misses a row,
    in its ninth.
    """
    for slack in (Fraction(1, 10**15), Fraction(1, 10**9))[: 2 if decision else 1]:
        if (found := rational.minimum(*_extensive_form(program, decision, slack))) is not None:
            return found
    return None


def _extensive_form(program, decision, slack):
    places, cost, lower, upper, rows, integer = {}, [], [], [], [], []
    for stage in range(len(program.chances)):
        for path in itertools.product(*(range(len(one)) for one in program.chances[: stage + 1])):
            chance = math.prod(program.chances[t][k] for t, k in enumerate(path))

            def number(value, outcome=path[-1]):
                return value[outcome] if isinstance(value, list) else value

            for j, column in enumerate(program.columns):
                if column.stage == stage:
                    places[j, path] = len(cost)
                    integer += [len(cost)] * column.is_integer
                    cost.append(chance * number(column.cost))
                    lower.append(column.lower)
                    upper.append(column.upper)
                if decision and column.stage == stage == 0:
                    value = Fraction(decision[f"v[{j}]"])
                    lower[-1] = max(lower[-1], value - slack * abs(value))
                    upper[-1] = min(upper[-1], value + slack * abs(value))
            for row in (row for row in program.rows if row.stage == stage):
                terms = {
                    places[j, path[: program.columns[j].stage + 1]]: number(value)
                    for j, value in row.coefficients.items()
                }
                unit = math.lcm(*(Fraction(one).denominator for one in terms.values()))
                limits = (unit * (number(row.side) + end) for end in (-row.below, row.above))
                rows.append(({j: unit * one for j, one in terms.items()}, *limits))
    return cost, lower, upper, rows, integer


def big_m_model(program):
    m, stages = pyo.ConcreteModel(), range(len(program.chances))
    m.p, tables = pyo.Param(pyo.Any, mutable=True), [{} for _ in stages]
    m.v, m.rows = pyo.Var(range(len(program.columns))), pyo.ConstraintList()

    def number(value, stage):
        if not isinstance(value, list):
            return float(value)
        m.p[key := len(m.p)] = 1.0
        tables[stage][key] = list(map(float, value))
        return m.p[key]

    for variable, column in zip(m.v.values(), program.columns, strict=True):
        variable.domain = pyo.Integers if column.is_integer else pyo.Reals
        variable.bounds = column.lower, None if column.upper == FAR else column.upper
    for row in program.rows:
        body = sum(number(value, row.stage) * m.v[j] for j, value in row.coefficients.items())
        side = number(row.side, row.stage)
        low = None if row.below == FAR else side - row.below
        high = None if row.above == FAR else side + row.above
        m.rows.add(body == side if row.below == row.above else (low, body, high))
    total = sum(number(one.cost, one.stage) * m.v[j] for j, one in enumerate(program.columns))
    m.cost = pyo.Objective(expr=program.sign * total, sense=program.sign)
    by_stage = ([m.v[j] for j, one in enumerate(program.columns) if one.stage == t] for t in stages)
    sd.stages(m, *by_stage)
    for t in stages[1:]:
        law = sd.Discrete(np.transpose([*tables[t].values()]), list(map(float, program.chances[t])))
        sd.uncertain([m.p[key] for key in tables[t]], law, stage=t + 1)
    return m


def faults(program, solution):
    """Each thing that the solution says for certain, and that is not so."""
    optimum = exact_optimum(program)
    if optimum is None:
        if solution.status == "unbounded" or _is_certain(solution.objective):
            yield f"it is infeasible, and not {solution.status}"
        return
    if solution.status in ("infeasible", "unbounded"):
        yield f"the optimum is {float(optimum)}, and not {solution.status}"
    room = TOLERANCE * max(abs(optimum), 1)
    for known in (*solution.history, solution):
        lower, upper = (known.lower, known.upper)[:: program.sign]
        if _is_certain(lower) and program.sign * lower.value > optimum + room:
            yield f"the bound {lower.value} is past the optimum {float(program.sign * optimum)}"
        if _is_certain(upper) and program.sign * upper.value < optimum - room:
            yield f"the cost {upper.value} is past the optimum {float(program.sign * optimum)}"
    if _is_certain(said := solution.objective):
        cost = exact_optimum(program, solution.decision)
        if cost is None or program.sign * said.value < cost - TOLERANCE * max(abs(cost), 1):
            yield f"the decision costs {cost and float(program.sign * cost)}, and not {said.value}"
    if solution.status == "converged" and solution.method not in ("sd", "sqg"):  # with no bound
        is_certain = _is_certain(solution.lower) and _is_certain(solution.upper)
        if not (is_certain and solution.gap <= 1e-3 * max(abs(optimum), 1)):
            yield f"it has converged from {solution.lower} to {solution.upper}"


def _is_certain(bound):
    return bound is not None and bound.kind == "deterministic"
