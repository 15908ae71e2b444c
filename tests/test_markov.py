"""Markov chains: as users give them, as they are fitted, and as the process reveals them."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sd as sd
from pyomo_sd.errors import ModelError

MOVES = np.array([[0.9, 0.1], [0.3, 0.7]])


def purchases(*chains, stages=4, width=1, first=2):
    """One unit is bought at each price, so the optimum is the sum of the prices' means."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param(
        range(len(chains)), range(first, stages + 1), range(width), mutable=True, initialize=0
    )
    m.bought = pyo.Var(range(1, stages + 1), bounds=(1, 2))
    m.cost = pyo.Objective(
        expr=0 * m.bought[1] + sum(m.price[key] * m.bought[key[1]] for key in m.price)
    )
    sd.stages(m, *m.bought.values())
    for number, chain in enumerate(chains):
        sd.uncertain(m.price[number, :, :], chain, stage=first)
    return m


def means(states, initial, steps):
    return sum(initial @ np.linalg.matrix_power(MOVES, k) @ states for k in range(steps))


@pytest.mark.parametrize("method", ["sddp", "ef", "bounding"])
def test_two_chains_are_independent_and_start_where_they_are_told(method):
    chains = sd.Markov([1, 5], MOVES, initial=[0, 1]), sd.Markov([2, 3], MOVES)
    found = sd.solve(purchases(*chains, stages=5, first=3), method)
    assert found.objective.value == pytest.approx(means([1, 5], [0, 1], 3) + 3 * 2.25)


def test_a_step_may_set_several_parameters_and_change_over_time():
    rows = sd.Markov([[1, 10], [5, 20]], MOVES, initial=[1, 0])
    assert sd.solve(purchases(rows, width=2)).objective.value == pytest.approx(
        means([11, 25], [1, 0], 3)
    )
    growing = sd.Markov([[4], [1, 3], [0, 5, 10]], [[[0.5, 0.5]], [[1, 0, 0], [0, 0.2, 0.8]]], [1])
    assert sd.solve(purchases(growing), "sddp").objective.value == pytest.approx(4 + 2 + 4.5)


def test_a_chain_of_one_step_makes_a_two_stage_problem():
    found = sd.solve(purchases(sd.Markov([1, 5], MOVES), stages=2))
    assert (found.method, found.objective.value) == ("compromise", pytest.approx(2))


def test_simulated_paths_follow_the_chain():
    found = sd.simulate(
        purchases(sd.Markov([1, 5], np.eye(2), [0.5, 0.5])), "mean", replications=12
    )
    assert set(np.round(found.rows[0].objectives, 6)) == {3, 15}


def test_states_of_equal_value_are_told_apart_by_node():
    chain = sd.Markov([1, 1, 9], [[1, 0, 0], [0, 0, 1], [0, 0, 1]], [0.5, 0.5, 0])
    m = purchases(chain, stages=3)
    m.total = pyo.Constraint(expr=m.bought[2] + m.bought[3] == 3)
    m.cost.expr += 0.5 * m.bought[2]
    policy = sd.solve(m, "sddp").policy
    with pytest.raises(ModelError, match="node=0 to node=1"):
        policy.decide(2, {}, {"price[0,2,0]": 1})
    assert [policy.decide(2, {}, {"price[0,2,0]": 1}, node=k)["bought[2]"] for k in (0, 1)] == [
        1,
        2,
    ]


def test_a_fit_recovers_a_chain_from_its_noisy_paths_and_keeps_their_means():
    rng, states = np.random.default_rng(0), [np.arange(4000) % 2]
    for _ in range(2):
        states.append((rng.random(4000) < MOVES[states[-1], 1]).astype(int))
    paths = 1 + 4 * np.transpose(states) + rng.normal(0, 0.1, (4000, 3))
    fitted = sd.Markov.fit(paths, states=2)
    assert np.array(fitted._moves) == pytest.approx(np.array([MOVES] * 2), abs=0.04)
    assert sd.solve(purchases(fitted)).objective.value == pytest.approx(paths.mean(axis=0).sum())
    pairs = sd.Markov.fit(np.stack([paths, paths**2], axis=2), states=4)
    total = (paths + paths**2).mean(axis=0).sum()
    assert sd.solve(purchases(pairs, width=2)).objective.value == pytest.approx(total)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sd.Markov([1, 2], [[0.5, 0.1], [0.5, 0.5]]), "row 0 .* sum to 0.6"),
        (lambda: sd.Markov([1, 2, 3], MOVES), r"shape \(2, 2\)"),
        (lambda: sd.Markov([1, np.nan], MOVES), "NaN"),
        (lambda: sd.Markov(["wet", "dry"], MOVES), "array of numbers"),
        (lambda: sd.Markov([1, 2], 0.5), "matrix"),
        (lambda: sd.Markov([1, 2], np.eye(2)), "several stationary"),
        (lambda: sd.Markov([1, 2], MOVES, initial=0), "give row i"),
        (lambda: sd.Markov([1, 2], [MOVES, MOVES]), "needs initial"),
        (lambda: sd.Markov.fit([1, 2, 3], 2), "by path and step"),
        (lambda: sd.Markov.fit(np.eye(3), 0), "whole number"),
        (lambda: purchases(sd.Markov([1, 2], [MOVES], [1, 0])), "3 elements, and its .* sets 2"),
    ],
)
def test_a_bad_chain_is_named(make, message):
    with pytest.raises(ModelError, match=message):
        make()
