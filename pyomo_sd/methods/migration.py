"""Going on from checkpoints and policies of format 1.

They hold numbers in the units that the engine chose at the time, and do not say which those were.
So this module has frozen copies of that scaling and of that format's hashes, which must not change.
Their cuts and bounds came from duals that nothing checked. Only the decision and SDDP's trial
states are taken over: as a start, and as places at which to make cuts again.
"""

import hashlib
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pyomo_sd.arrays import Floats
from pyomo_sd.engine.forms.periods import Periods
from pyomo_sd.engine.forms.scaling import Units
from pyomo_sd.engine.forms.standard_form import centring_sample
from pyomo_sd.methods.options import CommonOptions, risk_label
from pyomo_sd.methods.sddp.graph.building import Graph, build_graph
from pyomo_sd.methods.sddp.graph.stage import Stage
from pyomo_sd.methods.sddp.options import SddpOptions
from pyomo_sd.methods.sddp.policy.policy import Policy, parts_of
from pyomo_sd.methods.sddp.policy.stored import Origin, learned
from pyomo_sd.methods.sddp.training.resuming import problem_digest
from pyomo_sd.problem.multistage import Program, flat, program_of
from pyomo_sd.problem.two_stage import Place, TwoStageProgram
from pyomo_sd.runtime.budget import Budget
from pyomo_sd.storage.archive import Damaged
from pyomo_sd.uncertainty.distributions import Table
from pyomo_sd.uncertainty.sampling import Streams

Options = TypeVar("Options", bound=CommonOptions)

_STAGE_FIELDS = "columns cost lower upper integer rows matrix rhs row_lower row_upper"
_WITH_SD = " with algorithm sd"


def migrated_checkpoint(
    problem: str, program: TwoStageProgram, options: CommonOptions, data: Any
) -> dict[str, Any]:
    """What format 2 has in its place. `problem` is the program's fingerprint in that format."""
    own = _fingerprint(program)
    try:
        identity = _identity(data["identity"])
        if own not in data["problems"]:
            return {"problems": ["another"], "identity": identity}
        kept = data["inherited"] | data["kept"]
        states = {name: state for (owner, name), state in kept.items() if owner == own}
        jobs = (job for (owner, _), job in data["results"].items() if owner == own)
        results = [traced["result"] for job in jobs for traced in job.values()]
        if "sddp" in states and isinstance(options, SddpOptions):
            handed_on = _trial_states(states["sddp"], program, options)
        else:
            handed_on = _decision(states, results, program, options)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise Damaged from error
    return {"problems": [problem], "identity": identity, "handed_on": {problem: handed_on}}


def with_migrated_policy(options: Options, program: Program) -> Options:
    """A policy of format 1 that is of this program becomes one that training can go on from."""
    if not isinstance(options, SddpOptions) or options.policy is None:
        return options
    stages, cuts, origin = parts_of(options.policy)
    if origin.cost_unit is not None:
        return options
    graph = _graph(program, options)
    # A seed may give another sample by now, so a sampled graph is known by its stages alone.
    if graph.is_sampled:
        is_own = _digest(_stage_numbers(graph.stages)) == _digest(_stage_numbers(stages))
    else:
        is_own = _graph_fingerprint(graph) == origin.graph
    if not is_own:
        return options
    origin = replace(origin, graph="", problem=problem_digest(flat(program), graph, options))
    return replace(options, policy=Policy(graph.stages, cuts, origin))


def _identity(old: dict[str, Any]) -> dict[str, Any]:
    """The algorithm was part of the method's name, and was left out where it made no difference."""
    method = old["method"].removesuffix(_WITH_SD)
    if method != "compromise" or not old["certify"]:
        return dict(old)
    return old | {"method": method, "algorithm": "auto" if method == old["method"] else "sd"}


def _decision(
    states: dict[str, Any], results: list[Any], program: TwoStageProgram, options: CommonOptions
) -> dict[str, Any]:
    """The decision of the latest state, or else that of the latest task."""
    points: list[Any] = [one.get("point") for one in results if isinstance(one, dict)]
    for name, state in states.items():
        if name == "enumeration":
            points.append(state["point"])
        elif name == "sd":
            points.append(state[1]["point"])
        elif name in ("round", "regret"):
            points.append(state[0][0] if name == "round" else state[0])
    shape = (1 + len(program.first.columns),)
    if not (points := [one for one in points if np.shape(one) == shape and np.isfinite(one).all()]):
        return {}
    streams = Streams(program.distribution, options.sampling, options.seed)
    values = points[-1][1:] * _by_means(streams, program).decision
    return {"decision": dict(zip(program.first.columns, values.tolist(), strict=True))}


def _trial_states(state: Any, program: TwoStageProgram, options: SddpOptions) -> dict[str, Any]:
    graph = _graph(program_of(program.linear_model, program.distribution), options)
    cuts, counts = state[1], (state[2]["iterations"], state[2]["paths"])
    if [own[3].shape[1] - 1 for own in cuts] != [len(stage.lp.state) for stage in graph.stages]:
        return {}
    origin = Origin("", problem_digest(program, graph, options), risk_label(options), *counts, None)
    return {"sddp": learned(graph.stages, cuts, origin)}


def _graph(program: Program, options: SddpOptions) -> Graph:
    scaling = partial(_by_means, Streams(program.distribution, "iid", 0))
    return build_graph(Periods(program, scaling), options, Budget())


def _stage_numbers(stages: list[Stage]) -> Floats:
    lps = [stage.lp for stage in stages]
    own: list[Any] = [
        (lp.row, lp.column, lp.value, lp.lower, lp.upper, lp.spacing, lp.state) for lp in lps
    ]
    own += [(lp.row_lower, lp.row_upper) for lp in lps]
    return np.concatenate([array for arrays in own for array in arrays])


def _graph_fingerprint(graph: Graph) -> str:
    outcomes = (np.concatenate([o.values.ravel(), o.target, *o.arcs]) for o in graph.outcomes)
    return _digest(np.concatenate([_stage_numbers(graph.stages), *outcomes]), len(graph))


def _fingerprint(program: TwoStageProgram) -> str:
    distribution, first, second = program.distribution, program.first, program.second
    tables = [one for one in distribution.factors if isinstance(one, Table)]
    decided = [column.stage for column in program.linear_model.columns.values()]
    staging = decided, distribution.stages, *(table.paths for table in tables)
    fields = _STAGE_FIELDS.split()
    helpers = ["is_helper", "sign"] * (first.own_columns != first.columns)
    return _digest(
        program.maximize,
        np.array([program.constant]),
        *(getattr(first, name) for name in fields + helpers),
        *(getattr(second, name) for name in fields),
        _hessian_as_written(program),
        program.technology,
        [(entry.place.name, entry.row, entry.column) for entry in program.entries],
        _probed(program),
        *(array for table in tables for array in (table.values, table.probabilities)),
        *(staging if program.linear_model.stages > 2 else ()),
    )


def _digest(*parts: Any) -> str:
    total = hashlib.sha256()
    for part in parts:
        if sparse.issparse(part):
            part = np.concatenate([part.shape, part.indptr, part.indices, part.data])
        if isinstance(part, np.ndarray):
            bits = (np.ascontiguousarray(part, float) + 0.0).view(np.int64)
            total.update(((bits + 2048) >> 12).tobytes())
            part = part.shape
        total.update(repr(part).encode("utf-8", "backslashreplace"))
    return total.hexdigest()[:32]


def _hessian_as_written(program: TwoStageProgram) -> sparse.csr_array:
    """With each row's entries in the order in which the objective has them."""
    position = {name: index for index, name in enumerate(program.first.columns)}
    rows: list[dict[int, Any]] = [{} for _ in position]
    for (left, right), term in program.linear_model.products.items():
        one, other = position[left], position[right]
        rows[one][other] = rows[one].get(other, 0.0) + term
        rows[other][one] = rows[other].get(one, 0.0) + term
    values = np.array([value for row in rows for value in row.values()], float)
    indices = np.array([column for row in rows for column in row], np.int32)
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    hessian = sparse.csr_array((values, indices, starts), shape=program.hessian.shape)
    hessian.eliminate_zeros()
    return hessian


def _probed(program: TwoStageProgram) -> Floats:
    """A checksum of the random entries in some fixed outcomes."""
    distribution = program.distribution
    affordable = 2**22 // (len(program.entries) + len(distribution.names) + 1)
    count = max(min(2**16 if distribution.has_sampler else 256, affordable), 16)
    levels = np.append([1e-9, 1e-5, 1 - 1e-5, 1 - 1e-9], np.linspace(1e-3, 1 - 1e-3, count - 4))
    steps = np.outer(np.arange(count), 2 * np.arange(distribution.dimension) + 1)
    outcomes = distribution.draw(levels[steps % count], np.random.default_rng(0))
    values = program.entry_values(outcomes)
    sizes = np.abs(values).mean(axis=0) + np.finfo(float).tiny
    terms = np.vstack([values / sizes + 2, np.log(sizes) + 1000])
    return np.array([(terms.ravel() * (2 + np.sin(np.arange(terms.size)))).sum()])


def _by_means(streams: Streams, program: TwoStageProgram, _: Floats | None = None) -> Units:
    """Version 1 took each random entry's mean absolute value for its size."""
    parameters, weights = centring_sample(program, streams)
    return _units(program, weights @ np.abs(program.entry_values(parameters)))


def _units(program: TwoStageProgram, sizes: Floats) -> Units:
    """The scaling by geometric means."""
    first, second = program.first, program.second
    rhs = np.abs(np.concatenate([first.rhs, second.rhs]))
    cost = np.abs(np.concatenate([first.cost, second.cost]))
    entries, random_rhs = program.entry_arrays, np.zeros_like(rhs)
    row = len(first.rows) + entries.row
    column = entries.column + len(first.columns) * entries.at(Place.COST, Place.RECOURSE)
    in_rhs, in_cost = entries.at(Place.RHS), entries.at(Place.FIRST_COST, Place.COST)
    random_rhs[row[in_rhs]], cost[column[in_cost]] = sizes[in_rhs], sizes[in_cost]
    inside = entries.at(Place.TECHNOLOGY, Place.RECOURSE)
    fixed = sparse.block_array([[first.matrix, None], [program.technology, second.matrix]])
    random = sparse.csr_array((sizes[inside], (row[inside], column[inside])), fixed.shape)
    row_factor, unit = _equilibrated((abs(fixed) + random).tocoo())
    bounds = np.abs(np.concatenate([first.lower, second.lower, first.upper, second.upper]))
    ranges = np.abs(np.concatenate([first.row_lower, second.row_lower]))
    quantity = _typical(
        random_rhs * row_factor, rhs * row_factor, ranges * row_factor, bounds / np.tile(unit, 2)
    )
    row_factor, unit = row_factor / quantity, unit * quantity
    squares = np.abs(program.hessian.diagonal()) * unit[: len(first.columns)] ** 2
    return Units(
        _typical(np.append(cost * unit, squares)) * (-1 if program.maximize else 1),
        *np.split(unit, [len(first.columns)]),
        *np.split(row_factor, [len(first.rows)]),
    )


def _equilibrated(matrix: sparse.coo_array) -> tuple[Floats, Floats]:
    logs, (rows, columns) = np.log2(matrix.data), matrix.shape
    row_logs, column_logs = np.zeros(rows), np.zeros(columns)
    in_row = np.maximum(np.bincount(matrix.row, minlength=rows), 1)
    in_column = np.maximum(np.bincount(matrix.col, minlength=columns), 1)
    for _ in range(12):
        row_logs = -np.bincount(matrix.row, logs + column_logs[matrix.col], rows) / in_row
        column_logs = -np.bincount(matrix.col, logs + row_logs[matrix.row], columns) / in_column
    return np.exp2(np.round(row_logs)), np.exp2(np.round(column_logs))


def _typical(*candidates: Floats) -> float:
    for values in candidates:
        if len(usable := values[(values > 0) & np.isfinite(values)]):
            return float(2.0 ** np.round(np.log2(usable).mean()))
    return 1.0
