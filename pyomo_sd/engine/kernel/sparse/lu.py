"""The sparse LU factorisation of a basis (Suhl and Suhl, 1990): singletons, and then the rest."""

from pyomo_sd.arrays import Ints
from pyomo_sd.engine.kernel.inverse import fill
from pyomo_sd.engine.kernel.jit import inlined, subroutine
from pyomo_sd.engine.kernel.sparse.markowitz import SINGULAR, append, eliminate, record_pivot
from pyomo_sd.engine.kernel.sparse.state import Factors, Lines, Nucleus
from pyomo_sd.engine.kernel.state import AT_LOWER, BASIC, Basis, Lp


@inlined
def _pivot_on_column_singletons(lp: Lp, factors: Factors, nucleus: Nucleus, basis: Basis) -> int:
    lengths, stack, waiting, done = nucleus.columns.length, nucleus.stack, 0, 0
    fill(nucleus.is_row_open, True)
    for j in range(len(lp.cost)):
        nucleus.is_column_open[j] = basis.status[j] == BASIC
        lengths[j], stack[waiting] = lp.column_start[j + 1] - lp.column_start[j], j
        waiting += (basis.status[j] == BASIC) & (lengths[j] == 1)
    while waiting:
        waiting -= 1
        column = stack[waiting]
        for k in range(lp.column_start[column], lp.column_start[column + 1]):
            row = lp.column_row[k]
            if nucleus.is_row_open[row] and abs(lp.column_value[k]) > SINGULAR:
                record_pivot(factors, nucleus, basis, done, row, column, lp.column_value[k])
                for entry in range(lp.row_start[row], lp.row_start[row + 1]):
                    other = lp.row_column[entry]
                    if nucleus.is_column_open[other]:
                        append(factors.upper_rows, done, other, lp.row_value[entry])
                        lengths[other] -= 1
                        stack[waiting] = other
                        waiting += lengths[other] == 1
                done += 1
                break
    return done


@inlined
def _pivot_on_row_singletons(
    lp: Lp, factors: Factors, nucleus: Nucleus, basis: Basis, done: int
) -> int:
    lengths, stack, waiting = nucleus.rows.length, nucleus.stack, 0
    for i in range(len(lengths)):
        if nucleus.is_row_open[i]:
            lengths[i], stack[waiting] = 0, i
            for k in range(lp.row_start[i], lp.row_start[i + 1]):
                lengths[i] += nucleus.is_column_open[lp.row_column[k]]
            waiting += lengths[i] == 1
    while waiting:
        waiting -= 1
        row = stack[waiting]
        for k in range(lp.row_start[row], lp.row_start[row + 1]):
            column = lp.row_column[k]
            if nucleus.is_column_open[column] and abs(lp.row_value[k]) > SINGULAR:
                record_pivot(factors, nucleus, basis, done, row, column, lp.row_value[k])
                for entry in range(lp.column_start[column], lp.column_start[column + 1]):
                    other, value = lp.column_row[entry], lp.column_value[entry]
                    if nucleus.is_row_open[other]:
                        append(factors.lower_columns, done, other, value * factors.scale[done])
                        lengths[other] -= 1
                        stack[waiting] = other
                        waiting += lengths[other] == 1
                done += 1
                break
    return done


@inlined
def _renumber_and_transpose(lines: Lines, position: Ints, size: int, target: Lines) -> None:
    for line in range(size + 2):
        target.start[line] = 0
    for k in range(lines.start[size]):
        lines.indices[k] = position[lines.indices[k]]
        target.start[lines.indices[k] + 2] += 1
    for line in range(size):
        target.start[line + 2] += target.start[line + 1]
    for line in range(size):
        for k in range(lines.start[line], lines.start[line + 1]):
            append(target, lines.indices[k], line, lines.value[k])


@inlined
def _replace_dependent_columns(lp: Lp, nucleus: Nucleus, basis: Basis) -> None:
    first_slack = len(lp.cost) - len(basis.duals)
    for j in range(len(lp.cost)):
        if nucleus.is_column_open[j]:
            basis.status[j] = AT_LOWER
    for i in range(len(basis.duals)):
        if nucleus.is_row_open[i]:
            basis.status[first_slack + i] = BASIC


@subroutine
def factorize(lp: Lp, factors: Factors, nucleus: Nucleus, basis: Basis) -> bool:
    """Set the factors and `head` from the statuses. False if there is no room for them.

    Any statuses will do: dependent columns leave the basis, and slacks make up the number.
    """
    size = len(basis.duals)
    while True:
        factors.lower_columns.start[0] = factors.upper_rows.start[0] = 0
        done = _pivot_on_column_singletons(lp, factors, nucleus, basis)
        done = _pivot_on_row_singletons(lp, factors, nucleus, basis, done)
        done = eliminate(lp, factors, nucleus, basis, done)
        if done < 0:
            return False
        left = 0
        for j in range(len(lp.cost)):
            left += nucleus.is_column_open[j]
        if done == size and not left:
            break
        _replace_dependent_columns(lp, nucleus, basis)
    _renumber_and_transpose(factors.lower_columns, factors.position, size, factors.lower_rows)
    _renumber_and_transpose(factors.upper_rows, nucleus.position, size, factors.upper_columns)
    return True
