"""Markov chains as users give them, or fit them to paths."""

import itertools
import numbers
from typing import Any

import numpy as np

from pyomo_sd.arrays import Floats, Ints
from pyomo_sd.errors import ModelError
from pyomo_sd.modeling.declared.conversion import as_numbers, frame_of
from pyomo_sd.modeling.declared.labels import Label, matched, positions
from pyomo_sd.modeling.declared.state_order import StateOrder
from pyomo_sd.uncertainty.chains import Chain
from pyomo_sd.uncertainty.distributions import Factor, Table
from pyomo_sd.uncertainty.probabilities import checked_probabilities

_SWEEPS = 50


class Markov:
    """A Markov chain for parameters across stages: one step a stage, in the parameters' order.

    `states` has a number for each state, or a row of numbers if a step sets several parameters.
    `transition[i][j]` is the probability of moving from state `i` to state `j`. Where it changes
    over time, give a list with a matrix for each move, and then a list with each step's states.
    `initial` has the probabilities of the first step's states; by default the stationary ones.
    Where any of them are pandas objects, the states are matched by their labels.
    """

    def __init__(self, states: Any, transition: Any, initial: Any = None) -> None:
        self._is_homogeneous = _depth(transition) == 2
        matrices = [transition] if self._is_homogeneous else _listed(transition)
        self._moves = [_stochastic(matrix) for matrix in matrices]
        by_step = self._by_step(states)
        self._states = _checked_states(by_step, len(matrices))
        self._columns = [frame.labels if (frame := frame_of(own)) else None for own in by_step]
        self._steps: list[Any] = []  # their labels, in a chain that was fitted to a DataFrame
        sizes = [len(own) for own in self._states]
        for step, move in enumerate(self._moves):
            if move.shape != (wanted := (sizes[step], sizes[step + 1])):
                raise ModelError(
                    f"A transition of Markov has shape {move.shape}, and its states ask for "
                    f"{wanted}. Give a row for each state before, and a column for each after."
                )
        order = StateOrder(by_step, matrices, initial, self._is_homogeneous)
        self._moves = [order.of_move(step, move) for step, move in enumerate(self._moves)]
        self._initial = self._first_probabilities(initial)[order.of_initial()]

    @classmethod
    def fit(cls, paths: Any, states: int) -> "Markov":
        """The chain of simulated or historical paths, with up to `states` states in each step.

        `paths` is an array by path and step, and perhaps by parameter. Each step's values are
        clustered by k-means, and the transitions are the shares of paths that move between them.
        """
        values = _finite(paths, "paths")
        if values.ndim not in (2, 3) or values.shape[1] < 2 or not values.size:
            raise ModelError("Markov.fit takes an array by path and step, with two steps or more.")
        if not isinstance(states, numbers.Integral) or states < 1:
            raise ModelError(f"Markov.fit takes a whole number of states, not {states!r:.40}.")
        steps = values.reshape(*values.shape[:2], -1).transpose(1, 0, 2)
        labels = [_clusters(own, int(states)) for own in steps]
        counts = [np.zeros((a.max() + 1, b.max() + 1)) for a, b in itertools.pairwise(labels)]
        for step, own in enumerate(counts):
            np.add.at(own, (labels[step], labels[step + 1]), 1.0)
        fitted = cls(
            [_means(own, label) for own, label in zip(steps, labels, strict=True)],
            [own / own.sum(axis=1, keepdims=True) for own in counts],
            np.bincount(labels[0]) / len(values),
        )
        fitted._steps = frame.labels if (frame := frame_of(paths)) else []
        return fitted

    def __repr__(self) -> str:
        steps = "" if self._is_homogeneous else f" in {len(self._states):,} steps"
        return f"<Markov: {max(map(len, self._states))} states{steps}>"

    def _by_step(self, states: Any) -> list[Any]:
        if self._is_homogeneous or _depth(states) == 1:
            return [states] * (len(self._moves) + 1)
        return _listed(states)

    def _first_probabilities(self, initial: Any) -> Floats:
        count = len(self._states[0])
        if initial is None and self._is_homogeneous:
            return _stationary(self._moves[0])
        if initial is None or (chances := _finite(initial, "initial")).shape != (count,):
            raise ModelError(
                f"Markov needs initial, with a probability for each of the {count} first states. "
                "To start after state i, give row i of the transition."
            )
        return checked_probabilities(chances, "Markov's initial")


def _checked_states(given: list[Any], moves: int) -> list[Floats]:
    arrays = [_finite(own, "states") for own in given]
    if len(arrays) != moves + 1 or any(own.ndim not in (1, 2) for own in arrays):
        raise ModelError(
            "Markov takes a list of states. With a list of transitions it takes a list of "
            f"each step's states: {moves + 1} for these."
        )
    if not all(own.size for own in arrays) or len({own[0].size for own in arrays}) > 1:
        raise ModelError("Each state of Markov must have the same number of values, and some.")
    return [own.reshape(len(own), -1) for own in arrays]


def chain_of(markov: Markov, elements: list[Label], owner: str) -> Factor:
    """The factor for these parameters, which are in the order of the steps."""
    states, moves, width = markov._states, markov._moves, markov._states[0].shape[1]
    steps, left = divmod(count := len(elements), width)
    if left or not (markov._is_homogeneous or steps == len(states)):
        wanted = f"a multiple of {width}" if markov._is_homogeneous else len(states) * width
        raise ModelError(f"{owner} has {count} elements, and its Markov chain sets {wanted}.")
    if (found := matched(markov._steps, elements, owner)) != sorted(found):
        raise ModelError(
            f"The paths that the chain of {owner} was fitted to have their columns in another "
            "order than its elements. Put both in the order of time."
        )
    columns = markov._columns
    if markov._is_homogeneous:
        states, moves, columns = states[:1] * steps, moves * (steps - 1), columns[:1] * steps
    states = [
        own[:, positions(labels, elements[k * width : (k + 1) * width], owner)] if labels else own
        for k, (own, labels) in enumerate(zip(states, columns, strict=True))
    ]
    if steps == 1:
        return Table(states[0], markov._initial)
    return Chain(tuple(states), (markov._initial[None], *moves))


def _depth(given: Any) -> int:
    """How deeply its first number is nested."""
    is_plain = getattr(given, "dtype", float) != object  # noqa: E721
    if hasattr(given, "ndim") and is_plain:
        return int(given.ndim)
    is_list = isinstance(given, list | tuple | range | np.ndarray) and len(given)
    return 1 + _depth(given[0]) if is_list else 0


def _listed(given: Any) -> list[Any]:
    if not _depth(given):
        raise ModelError("Markov takes a list of states, and a matrix of transition probabilities.")
    return list(np.asarray(given) if hasattr(given, "iloc") else given)


def _finite(given: Any, what: str) -> Floats:
    try:
        values = as_numbers(given)
    except ValueError as error:
        raise ModelError(f"The {what} of Markov must be an array of numbers ({error}).") from error
    if not np.isfinite(values).all():
        raise ModelError(f"The {what} of Markov must hold no masked, NaN or infinite value.")
    return values


def _stochastic(matrix: Any) -> Floats:
    rows = _finite(matrix, "transition")
    if rows.ndim != 2 or not rows.size:
        raise ModelError("The transition of Markov must be a matrix, or a list of matrices.")
    owners = (f"row {k} of Markov's transition" for k in range(len(rows)))
    return np.array(list(map(checked_probabilities, rows, owners)))


def _stationary(move: Floats) -> Floats:
    system = np.vstack([move.T - np.eye(len(move)), np.ones(len(move))])
    found, _, rank, _ = np.linalg.lstsq(system, np.append(np.zeros(len(move)), 1.0), rcond=1e-12)
    if rank < len(move):
        raise ModelError("This Markov chain has several stationary distributions. Give initial.")
    found = np.where(found > 1e-14, found, 0.0)
    return np.asarray(found / found.sum())


def _clusters(points: Floats, count: int) -> Ints:
    """Lloyd's method, from slices of equal size along the first principal axis."""
    distinct, labels = np.unique(points, axis=0, return_inverse=True)
    if len(distinct) <= count:
        return labels.ravel()
    scaled = (points - points.mean(axis=0)) / np.where(
        np.ptp(points, axis=0), points.std(axis=0), 1
    )
    axis = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    ranks = (
        (scaled @ (axis * np.sign(axis[np.abs(axis).argmax()]))).argsort(kind="stable").argsort()
    )
    labels = ranks * count // len(points)
    for _ in range(_SWEEPS):
        centres = _means(scaled, labels)
        nearest = ((centres**2).sum(axis=1) - 2 * scaled @ centres.T).argmin(axis=1)
        before, labels = labels, np.unique(nearest, return_inverse=True)[1]
        if (before == labels).all():
            break
    return labels


def _means(points: Floats, labels: Ints) -> Floats:
    totals = np.column_stack([np.bincount(labels, column) for column in points.T])
    return np.asarray(totals / np.bincount(labels)[:, None])
