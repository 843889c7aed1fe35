"""The step rules on arrays, against formulas and the paper's single runs."""

import math

import numpy as np
import pytest
import scipy.sparse

from adaptive_newton_fem import (
    CorrectedPrediction,
    FixedStep,
    NewtonFlow,
    Prediction,
    Status,
    find_root,
)

RULES = [FixedStep(1.0), FixedStep(0.6), Prediction(0.1), CorrectedPrediction(), NewtonFlow()]


def steps(result):
    return np.array([entry.step_size for entry in result.history])


@pytest.mark.parametrize(
    ("rule", "root"),
    [
        (FixedStep(1.0), -1 - 1j),
        (Prediction(0.05), -1 + 1j),
        (NewtonFlow(), -1 + 1j),
        (None, -1 + 1j),
    ],
)
def test_the_papers_guess_for_the_complex_cubic(rule, root):
    found = find_root(
        lambda z: z**3 - 2 * z - 4, 0.08 + 0.55j, jac=lambda z: 3 * z**2 - 2, step=rule
    )
    assert found.converged
    assert found.x == pytest.approx(root)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, scipy.sparse.coo_matrix, None])
def test_every_kind_of_jacobian(rule, form):
    matrix, root = np.array([[3.0, -1, 0], [-1, 3, -1], [0, -1, 3]]), np.array([1.0, -2, 0.5])
    load = matrix @ root + root**3
    jac = form and (lambda x: form(matrix + np.diag(3 * x**2)))
    found = find_root(lambda x: matrix @ x + x**3 - load, [0, 0, 0], jac=jac, step=rule)
    assert found.converged
    assert found.iterations == len(found.history)
    np.testing.assert_allclose(found.x, root, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_a_linear_problem_of_any_size_takes_one_iteration(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(5, 5)) * 10.0 ** random.uniform(-30, 30)
    root = random.normal(size=5) * 10.0 ** random.uniform(-30, 30)
    found = find_root(lambda x: matrix @ (x - root), np.zeros(5), jac=lambda x: matrix)
    assert (found.converged, found.iterations) == (True, 1)
    np.testing.assert_allclose(found.x, root, rtol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_steps_do_not_depend_on_units_or_on_mixing_the_equations(seed):
    random = np.random.default_rng(seed)
    coupling, guess = np.eye(3) + 0.2 * random.normal(size=(3, 3)), 6 * random.normal(size=3)

    def run(unit, mixing):
        return find_root(
            lambda x: mixing @ (np.sinh(coupling @ x / unit) - 1),
            guess * unit,
            jac=lambda x: mixing @ (np.cosh(coupling @ x / unit)[:, None] * coupling) / unit,
        )

    plain = run(1.0, np.eye(3))
    scaled = run(10 ** random.uniform(-20, 20), np.diag(10 ** random.uniform(-2, 2, 3)) * 1e15)
    assert plain.converged
    np.testing.assert_allclose(steps(scaled), steps(plain), rtol=1e-6)


@pytest.mark.parametrize(
    ("f", "guess", "root"),
    [
        (np.log, 100.0, 1),
        (lambda x: math.exp(x) - 2, -30.0, math.log(2)),
        (lambda x: x**2 - 1e-40, 1.0, 1e-20),
        (lambda x: x**3 - 1, 1e12, 1),
        (lambda x: np.maximum(x, 1000 * x) - 5, -3.0, 0.005),
    ],
)
def test_nan_overflow_kinks_and_far_guesses(f, guess, root):
    found = find_root(f, guess)
    assert found.converged
    assert found.x == pytest.approx(root, rel=1e-7, abs=0)


def test_a_large_offset_does_not_pass_for_convergence():
    found = find_root(
        lambda x: np.arctan(x - 1e10), 1e10 + 5, jac=lambda x: 1 / (1 + (x - 1e10) ** 2)
    )
    assert found.converged
    assert abs(found.x - 1e10) < 0.02


@pytest.mark.parametrize("factor", [0.3, 0.6, 2.5])
def test_an_inexact_jacobian_still_converges(factor):
    found = find_root(lambda x: x + x**3 - 2, 3.0, jac=lambda x: factor * (1 + 3 * x**2))
    assert found.converged
    assert found.x == pytest.approx(1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(8))
def test_a_function_without_a_root_never_converges(rule, seed):
    random = np.random.default_rng(seed)
    floor, guess = 10 ** random.uniform(-6, 2), random.normal() * 10
    for f, jac in [(lambda x: x**2 + floor, lambda x: 2 * x), (np.cosh, np.sinh), (np.exp, np.exp)]:
        assert not find_root(f, guess, jac=jac, step=rule, max_iterations=100).converged


def test_each_failure_has_its_status_and_a_remedy():
    newton = FixedStep(1.0)
    results = {
        Status.SINGULAR_JACOBIAN: find_root(lambda x: x**2 + 1, 3.0, rescue=False),
        Status.LINEAR_SOLVE_FAILED: find_root(lambda x: x**2 + 1, 0.0, jac=lambda x: 2 * x),
        Status.NON_FINITE: find_root(np.log, 100.0, step=newton),
        Status.ITERATION_LIMIT: find_root(
            lambda x: x - 1, 0.0, step=FixedStep(1e-12), max_iterations=5
        ),
    }
    for status, result in results.items():
        assert result.status is status
        assert status.message in str(result)
    assert results[Status.SINGULAR_JACOBIAN].iterations < 25
    assert abs(results[Status.SINGULAR_JACOBIAN].x) < 1e-3


@pytest.mark.parametrize("rule", [Prediction, FixedStep, CorrectedPrediction, NewtonFlow])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "0.1", None, True])
def test_bad_parameters_are_named(rule, value):
    with pytest.raises(ValueError, match=r"^(tau|t|theta|curvature) must be a positive"):
        rule(value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": []}, "at least one"),
        ({"x0": [np.nan]}, "finite"),
        ({"f": lambda x: [1, 2]}, "must return 1 values"),
        ({"f": lambda x: x + 1j}, "complex x0"),
        ({"jac": lambda x: np.eye(2)}, "jac must return shape"),
        ({"x0": np.ones(10_001)}, "Pass jac="),
        ({"step": Prediction}, "must be a rule"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        find_root(**{"f": np.sin, "x0": [1.0]} | arguments)
