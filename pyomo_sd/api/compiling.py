"""Compiling the kernels ahead of their use, by solving one tiny problem of each kind."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from pyomo_sd.api.calls import run_without_limits
from pyomo_sd.api.solving import solve
from pyomo_sd.engine.context import Context
from pyomo_sd.engine.evaluation.control import Control
from pyomo_sd.engine.exact.branching.rounding import rounded
from pyomo_sd.engine.exact.pdhg import Pdhg
from pyomo_sd.engine.forms.standard_form import centred_form
from pyomo_sd.engine.strengthening.lifted_rows import with_lifted_rows
from pyomo_sd.errors import OptionError, suggestion
from pyomo_sd.modeling.declared.declarations import first_stage, stages, uncertain
from pyomo_sd.modeling.declared.discrete import Discrete
from pyomo_sd.runtime.compiling.entry_point import using_kernels
from pyomo_sd.runtime.run import Run
from pyomo_sd.uncertainty.sampling import Streams


def compile_kernels(*kinds: str) -> None:
    """Compile the kernels now and keep them on disk, so that no later run waits for that.

    This is for the image of a container, or before a job on a cluster. Each kind takes up to
    a minute, and no time if it is compiled already.

    Args:
        kinds: Any of `"linear"`, `"integer"`, `"large"` and `"multistage"`. The default is all.
    """
    for kind in kinds:
        if kind not in KINDS:
            hint = suggestion(str(kind), KINDS) or f" The kinds are {', '.join(KINDS)}."
            raise OptionError(f"There is no kernel of the kind {kind!r}.{hint}")
    with using_kernels(lambda seconds: None, must_wait=True):
        for kind in kinds or KINDS:
            KINDS[kind]()


def _linear() -> None:
    model = _stock_model()
    solve(model, "sd", tolerance="loose", workers=1)
    solve(model, "compromise", workers=1)
    uncertain(model.price, Discrete([2, 4]))
    solve(model, "compromise", workers=1)
    responses = np.eye(200, dtype=np.float32)  # only many sparse duals have a kernel
    Control(0.0, responses[:1], responses, 1).values(np.zeros((1, len(responses))))


def _integer() -> None:
    model = _stock_model()
    model.bought.domain = pyo.NonNegativeIntegers
    solve(model, "compromise", workers=1)


def _large() -> None:
    """No small problem is given to these solvers, so they are called directly."""

    def call_solvers(program: Any, run: Run) -> None:
        streams = Streams(program.distribution, "iid", 0)
        form = with_lifted_rows(centred_form(program, streams))
        context = Context(form, streams, run, is_sparse=True)
        deviations, weights = context.all_outcomes()
        point = rounded(context, np.append(1.0, form.first.upper / 2), 0.5)
        context.oracle.solve(point, deviations)
        Pdhg(context, deviations, weights, point).advance(run.budget)

    model = _stock_model()
    model.stock.domain = pyo.Binary
    model.limit = pyo.Constraint(expr=model.bought <= 9 + model.stock)
    run_without_limits(model, call_solvers)


def _multistage() -> None:
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([2, 3], initialize=1, mutable=True)
    m.stock, m.bought = pyo.Var([1, 2, 3], bounds=(0, 9)), pyo.Var([1, 2, 3], bounds=(0, 9))
    m.balance = pyo.ConstraintList()
    m.balance.add(m.stock[1] == m.bought[1])
    for t in m.demand:
        m.balance.add(m.stock[t] == m.stock[t - 1] + m.bought[t] - m.demand[t])
    m.cost = pyo.Objective(expr=sum(t * m.bought[t] for t in m.bought))
    stages(m, *([m.stock[t], m.bought[t]] for t in m.stock))
    for t in m.demand:
        uncertain(m.demand[t], Discrete([1, 2, 4]), stage=t)
    solve(m, "sddp", workers=1)


def _stock_model() -> Any:
    m = pyo.ConcreteModel()
    m.demand, m.price = (pyo.Param(initialize=3, mutable=True) for _ in range(2))
    m.stock, m.bought = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.stock + 2 * m.bought >= m.demand)
    m.cost = pyo.Objective(expr=m.stock + m.price * m.bought)
    first_stage(m, m.stock)
    uncertain(m.demand, Discrete([1, 2.5, 4, 7]))
    return m


KINDS: dict[str, Callable[[], None]] = {
    "linear": _linear,
    "integer": _integer,
    "large": _large,
    "multistage": _multistage,
}
