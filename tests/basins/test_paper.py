"""The reference flow, fidelity, the paper's tables and the measures of chaos."""

import numpy as np
import pytest
import scipy.integrate
from paper import tables

from adaptive_newton_fem import (
    CorrectedPrediction,
    NewtonFlow,
    Status,
    chaos,
    fidelity,
    guesses,
    problems,
    sweep,
    trajectories,
)


@pytest.mark.parametrize(
    ("system", "reach"), [(problems.complex_cubic(), 5), (problems.exp_sin(), 1.5)]
)
def test_the_flow_agrees_with_an_ode_integrator(system, reach):
    def field(_, x):
        return -np.linalg.solve(system.jac(x), system.f(x))

    def singular(_, x):
        return 1e4 - np.linalg.norm(field(_, x))

    singular.terminal = True
    starts = np.random.default_rng(0).uniform(-reach, reach, (60, 2))
    paths = list(trajectories(system, guesses.Points.at(starts), step=NewtonFlow()))
    for start, path in zip(starts, paths, strict=True):
        ode = scipy.integrate.solve_ivp(
            field, (0, 25), start, rtol=1e-9, atol=1e-11, events=singular
        )
        assert path.status is (Status.SINGULAR_JACOBIAN if ode.status else Status.CONVERGED)
        np.testing.assert_allclose(path.values[-1], ode.y[:, -1], atol=5e-3 if ode.status else 1e-6)
        # On the path, F keeps the direction that it had at the start.
        values = np.transpose(system.f(path.values.T))
        values = values[np.linalg.norm(values, axis=1) > 1e-2 * np.linalg.norm(values[0])]
        assert np.ptp(np.unwrap(np.arctan2(*values.T))) < 2e-3


@pytest.mark.parametrize(
    ("table", "fidelities", "counts"),
    [
        (tables.COMPLEX_CUBIC, [87.7, 91.5, 96.5], None),
        (tables.EXP_SIN, [82.6, 87.3, 97.4], None),
        (tables.CUBIC_INTERVAL, [74.3, 99.4], [6556, 1672, 1672]),
        (tables.BRATU, [90.6, 99.6], [6292, 3608]),
    ],
)
def test_the_four_tables(table, fidelities, counts):
    flow = sweep(table.problem, table.guesses, step=NewtonFlow())
    if counts:
        assert [solution.count for solution in flow.solutions] == pytest.approx(counts, abs=5)
    for (rule, _), expected in zip(table.columns.values(), fidelities, strict=True):
        result = sweep(table.problem, table.guesses, step=rule)
        assert 100 * fidelity(result, flow).share == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize("table", [tables.CUBIC_INTERVAL, tables.BRATU, tables.square(16, 1200)])
def test_the_corrected_rule_is_faithful_and_cheap(table):
    flow = sweep(table.problem, table.guesses, step=NewtonFlow())
    for rule, share, most in [
        (CorrectedPrediction(), 0.993, 6.5),
        (CorrectedPrediction(0.1), 0.998, 10.5),
    ]:
        result = sweep(table.problem, table.guesses, step=rule)
        found = fidelity(result, flow)
        assert found.share >= share
        assert result.iterations[found.faithful].mean() <= most
        assert (found.faithful ^ found.left_basin == flow.converged).all()


def test_fidelity_needs_the_same_guesses():
    one, other = (sweep(problems.exp_sin(), guesses.Points.at([(x, -1)])) for x in (1, 0.5))
    with pytest.raises(ValueError, match="same guesses"):
        fidelity(one, other)


@pytest.mark.parametrize("order", [1, 1.5, 2])
def test_the_fitted_rate(order):
    errors = [0.5]
    for _ in range(12):
        errors.append(0.7 * errors[-1] ** order)
    assert tables.rate(np.array(errors)) == pytest.approx(order)


def test_chaos_of_a_straight_boundary():
    labels = np.broadcast_to(np.arange(500) >= 202, (500, 500)).astype(int)
    found = chaos(labels)
    mixed = -(0.4 * np.log(0.4) + 0.6 * np.log(0.6))
    assert found.fractions == pytest.approx({0: 0.404, 1: 0.596})
    assert found.boundary_entropy == pytest.approx(mixed)
    assert found.basin_entropy == pytest.approx(mixed / 100)
    assert found.uncertainty_exponent == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("ratio", [3, 4, 5])
def test_chaos_of_a_cantor_boundary(ratio):
    """The devil's staircase is flat on each gap of a Cantor set of dimension ln 2 / ln ratio."""
    x = np.random.default_rng(0).random() / 10**6 + np.arange(10**6) / 10**6
    stair, inside = np.zeros(x.size, int), np.ones(x.size, bool)
    for level in range(20):
        stair += inside * (x > 1 / ratio) * 2 ** (19 - level)
        inside &= (x <= 1 / ratio) | (x >= 1 - 1 / ratio)
        x = np.where(x < 0.5, x * ratio, (x - 1) * ratio + 1).clip(0, 1)
    dimension = 1 - chaos(stair).uncertainty_exponent
    assert dimension == pytest.approx(np.log(2) / np.log(ratio), abs=0.03)


def test_chaos_of_noise():
    found = chaos(np.random.default_rng(0).integers(0, 3, (300, 300)), box=20)
    assert found.basin_entropy == pytest.approx(np.log(3), abs=0.01)
    assert found.uncertainty_exponent == pytest.approx(0, abs=0.01)
